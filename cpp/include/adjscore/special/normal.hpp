// The standard normal distribution, with full relative accuracy in the tails.
#pragma once

#include "adjscore/special/elementary.hpp"

namespace adjscore {

template <class T>
ADJSCORE_INLINE T normal_density(T z) {
  return 0.398942280401432677940 * exp_negative(-0.5 * z * z);
}

// (1 - Phi(z))/phi(z) for z >= 0: the scaled complementary error function, which never underflows.
// It comes as a fraction, so that a caller can share one division. Beyond 1e15 it is held, lest products overflow.
template <class T>
struct MillsRatio {
  T numerator, denominator;

  ADJSCORE_INLINE explicit MillsRatio(T z)
      : numerator(horner<0, 1>(at_most(z, T(1e15)), coefficients::mills_numerator)),
        denominator(horner<0, 1>(at_most(z, T(1e15)), coefficients::mills_denominator)) {}
  ADJSCORE_INLINE T value() const { return numerator / denominator; }
};

// The upper quantile for a tail of at most one half, to 3e-3 (Abramowitz and Stegun 26.2.22). For starts only.
template <class T>
ADJSCORE_INLINE T rough_normal_quantile(T tail) {
  const T t = sqrt(-2.0 * log(tail));
  return t - (2.30753 + 0.27061 * t) / (1.0 + t * (0.99229 + 0.04481 * t));
}

}  // namespace adjscore
