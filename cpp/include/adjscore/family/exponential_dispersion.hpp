// What the families with variance phi V(mu)/m have in common.
#pragma once

#include "adjscore/family/contract.hpp"

namespace adjscore::family {

// The joint cumulants of the mean and log phi, from those of each alone. The information on the mean is proportional
// to 1/phi and the two are orthogonal, which fixes every mixed term.
template <class T>
ADJSCORE_INLINE Cumulants<2, T> join_dispersion(Cumulants<1, T> mean, Cumulants<1, T> dispersion) {
  Cumulants<2, T> c;
  c.u(0) = mean.u(0), c.w(0) = mean.w(0), c.P(0) = mean.P(0), c.Q(0, 0) = mean.Q(0, 0), c.R(0) = mean.R(0);
  c.u(1) = dispersion.u(0), c.w(2) = dispersion.w(0), c.P(3) = dispersion.P(0);
  c.Q(1, 2) = dispersion.Q(0, 0), c.R(4) = dispersion.R(0);
  c.P(1) = mean.w(0);
  c.Q(0, 1) = -mean.w(0);
  c.R(1) = 2.0 * mean.P(0);
  c.R(2) = 2.0 * mean.w(0);
  return c;
}

// log phi, where the scaled deviance is exactly chi-square on one degree of freedom.
template <class T>
ADJSCORE_INLINE Cumulants<1, T> chi_square_dispersion(T scaled_deviance) {
  Cumulants<1, T> c;
  c.u(0) = 0.5 * (scaled_deviance - 1.0);
  c.w(0) = 0.5, c.P(0) = 1.0, c.Q(0, 0) = -0.5, c.R(0) = 3.0;
  return c;
}

}  // namespace adjscore::family
