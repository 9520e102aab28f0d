// The standard normal distribution, with full relative accuracy in the tails.
#pragma once

#include "adjscore/special/elementary.hpp"

namespace adjscore {

template <class T>
ADJSCORE_INLINE T normal_density(T z) {
  return 0.398942280401432677940 * exp_negative(-0.5 * z * z);
}

// (1 - Phi(z))/phi(z) for z >= 0: the scaled complementary error function, which never underflows.
template <class T>
ADJSCORE_INLINE T mills_ratio(T z) {
  const T r = 1.0 / (z + 5.0);
  return r * polynomial((z - 5.0) * r, coefficients::mills);
}

// The upper quantile for a tail of at most one half, to 3e-3 (Abramowitz and Stegun 26.2.22). For starts only.
template <class T>
ADJSCORE_INLINE T rough_normal_quantile(T tail) {
  const T t = sqrt(-2.0 * log(tail));
  return t - (2.30753 + 0.27061 * t) / (1.0 + t * (0.99229 + 0.04481 * t));
}

}  // namespace adjscore
