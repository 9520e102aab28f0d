// The log gamma function and its first four derivatives, for x > 0.
//
// Families need them less their leading terms, which cancel in every cumulant of a precision. So the remainders are
// what is computed, and the usual functions are built from them.
#pragma once

#include <array>

#include "adjscore/special/elementary.hpp"

namespace adjscore {
namespace detail {

// Arguments below this are raised by it, and the asymptotic series is used from there on.
inline constexpr double gamma_shift = 9;

// Coefficients of the series in 1/x^2 for derivative `order` of log gamma: B_2k (2k + order - 2)!/(2k)!, unsigned.
struct GammaSeries {
  double c[11] = {1. / 6, -1. / 30,     1. / 42,      -1. / 30,       5. / 66,      -691. / 2730,
                  7. / 6, -3617. / 510, 43867. / 798, -174611. / 330, 854513. / 138};

  constexpr explicit GammaSeries(int order) {
    for (int k = 1; k <= 11; ++k) {
      for (int i = order - 1; i <= 0; ++i) c[k - 1] /= 2 * k + i;
      for (int i = 1; i <= order - 2; ++i) c[k - 1] *= 2 * k + i;
    }
  }
};
inline constexpr GammaSeries gamma_series[] = {GammaSeries(0), GammaSeries(1), GammaSeries(2), GammaSeries(3),
                                               GammaSeries(4)};
}  // namespace detail

// log Gamma(x) - {(x - 1/2) log x - x + log(2 pi)/2}.
template <class T>
T stirling_error(T x) {
  const auto small = x < detail::gamma_shift;
  const T raised = select(small, x + detail::gamma_shift, x), r = 1.0 / raised;
  const T series = r * polynomial(r * r, detail::gamma_series[0].c);
  if (!any(small)) return series;
  const T q = x * (x + 9.0);  // (x + j)(x + 9 - j) = q + j(9 - j)
  const T product = (q + 8.0) * (q + 14.0) * (q + 18.0) * (q + 20.0) * square(square(r * r));
  return series + select(small, -(x + 0.5) * log(x * r) - log(product) - 9.0, T(0.0));
}

// log(y!) - (y log y - y), for y >= 0.
template <class T>
T log_factorial_excess(T y) {
  const auto many = y > 1.0;
  if (!any(many)) return y;
  const T x = at_least(y, T(1.0));
  return select(many, half_log_two_pi + 0.5 * log(x) + stirling_error(x), y);
}

// The first `Count` of these, in one pass. At large x they tend to -1/2, 1/2, -1 and 3.
//   x (psi(x) - log x),   x^2 psi'(x) - x,   x^3 psi''(x) + x,   x^4 psi'''(x) - 2x
template <int Count, class T>
ADJSCORE_INLINE std::array<T, Count> polygamma_remainders(T x) {
  const auto small = x < detail::gamma_shift;
  const T raised = select(small, x + detail::gamma_shift, x), r = 1.0 / raised, r2 = r * r;
  std::array<T, Count> rho;
  rho[0] = -0.5 - r * polynomial(r2, detail::gamma_series[1].c);
  if constexpr (Count > 1) rho[1] = 0.5 + r * polynomial(r2, detail::gamma_series[2].c);
  if constexpr (Count > 2) rho[2] = -1.0 - r * polynomial(r2, detail::gamma_series[3].c);
  if constexpr (Count > 3) rho[3] = 3.0 + r * polynomial(r2, detail::gamma_series[4].c);
  if (!any(small)) return rho;

  // Power sums of x/(x + j), j = 1..8, from the sum and product of each pair (j, 9 - j): four divisions, not eight.
  // The term j = 0 is exactly 1, so nothing overflows at tiny x.
  const T base = x * raised, numerator = x * (x + raised), x2 = x * x;
  T powers[4] = {1.0, 1.0, 1.0, 1.0};
  for (const double offset : {8.0, 14.0, 18.0, 20.0}) {
    const T inverse = 1.0 / (base + offset), sum = numerator * inverse, product = x2 * inverse;
    const T squares = sum * sum - 2.0 * product;
    powers[0] += sum;
    powers[1] += squares;
    powers[2] += sum * (squares - product);
    powers[3] += squares * squares - 2.0 * product * product;
  }
  const T t = x * r, t2 = t * t;
  rho[0] = select(small, t * rho[0] - x * log(t) - powers[0], rho[0]);
  if constexpr (Count > 1) rho[1] = select(small, t2 * (rho[1] + raised) + powers[1] - x, rho[1]);
  if constexpr (Count > 2) rho[2] = select(small, t2 * t * (rho[2] - raised) - 2.0 * powers[2] + x, rho[2]);
  if constexpr (Count > 3)
    rho[3] = select(small, t2 * t2 * (rho[3] + 2.0 * raised) + 6.0 * powers[3] - 2.0 * x, rho[3]);
  return rho;
}

// psi and its first three derivatives.
template <class T>
std::array<T, 4> polygamma(T x) {
  const auto rho = polygamma_remainders<4>(x);
  const T r = 1.0 / x, r2 = r * r;
  return {log(x) + rho[0] * r, (rho[1] + x) * r2, (rho[2] - x) * r2 * r, (rho[3] + 2.0 * x) * r2 * r2};
}

// The Stirling error at 1/e, with its first two derivatives in e. Smooth at e = 0, where counts become Poisson.
template <class T>
struct InverseStirling {
  T value, first, second;

  explicit InverseStirling(T e) {
    static constexpr double curvature[] = {-1. / 60, 1. / 63,        -1. / 40,       2. / 33,         -691. / 3276,
                                           1.0,      -25319. / 4080, 175468. / 3591, -523833. / 1100, 388415. / 69};
    const auto large = e > 1 / detail::gamma_shift;
    const T e2 = e * e;
    value = e * polynomial(e2, detail::gamma_series[0].c);
    first = polynomial(e2, detail::gamma_series[1].c);
    second = e * polynomial(e2, curvature);
    if (!any(large)) return;
    const T x = 1.0 / at_least(e, T(1 / detail::gamma_shift));
    const auto rho = polygamma_remainders<2>(x);
    value = select(large, stirling_error(x), value);
    first = select(large, -x * (rho[0] + 0.5), first);
    second = select(large, x * x * (2.0 * rho[0] + rho[1] + 0.5), second);
  }
};

}  // namespace adjscore
