// Elementary functions on lanes, to a few units in the last place.
#pragma once

#include "adjscore/simd/several.hpp"
#include "adjscore/special/coefficients.hpp"

namespace adjscore {

inline constexpr double pi = 3.14159265358979323846;
inline constexpr double log_two = 0.693147180559945309417;
inline constexpr double half_log_two_pi = 0.918938533204672741780;

// c[First] + c[First + Step] x + c[First + 2 Step] x^2 + ...
template <std::size_t First, std::size_t Step, class T, std::size_t N>
ADJSCORE_INLINE T horner(T x, const double (&c)[N]) {
  if constexpr (First + Step >= N) {
    return c[First];
  } else {
    return mul_add(horner<First + Step, Step>(x, c), x, T(c[First]));
  }
}

// Lowest power first. Even and odd terms run as two chains, which halves the latency.
template <class T, std::size_t N>
ADJSCORE_INLINE T polynomial(T x, const double (&c)[N]) {
  const T x2 = x * x;
  return mul_add(horner<1, 2>(x2, c), x, horner<0, 2>(x2, c));
}

namespace detail {
// log 2 in two parts; the first times any exponent is exact.
inline constexpr double log_two_head = 0.693145751953125, log_two_tail = 1.42860682030941723212e-6;

// e^x = power (1 + rest), for |x| < 708.
template <class T>
ADJSCORE_INLINE void split_exp(T x, T& power, T& rest) {
  constexpr double rounder = 0x1.8p52 + 1023;  // leaves the biased exponent in the low bits
  const T shifted = mul_add(x, T(1 / log_two), T(rounder));
  const T n = shifted - rounder;
  const T r = mul_add(n, T(-log_two_tail), mul_add(n, T(-log_two_head), x));
  power = bits::shift_up(shifted);
  rest = r * polynomial(r, coefficients::expm1);
}
}  // namespace detail

// For x <= 0. Results that would be subnormal are 0.
template <class T>
ADJSCORE_INLINE T exp_negative(T x) {
  T power, rest;
  detail::split_exp(x, power, rest);
  return select(x < -708.0, T(0.0), mul_add(power, rest, power));
}

template <class T>
ADJSCORE_INLINE T exp(T x) {
  return select(x > 709.0, T(infinity), exp_negative(x));
}

// For x <= 709.
template <class T>
ADJSCORE_INLINE T expm1(T x) {
  T power, rest;
  detail::split_exp(at_least(x, T(-100.0)), power, rest);
  return mul_add(power, rest, power - 1.0);
}

template <class T>
ADJSCORE_INLINE T log(T x) {
  const auto tiny = x < 0x1p-1000;
  const T normal = select(tiny, x * 0x1p100, x);
  const T mantissa = bits::merge(bits::keep(normal, (std::uint64_t{1} << 52) - 1), 1.0);
  const auto high = mantissa > 1.4142135623730951;
  const T exponent = bits::merge(bits::shift_down(normal), 0x1p52) - select(tiny, T(0x1p52 + 1123), T(0x1p52 + 1023));
  const T n = select(high, exponent + 1.0, exponent);
  const T f = select(high, mantissa * 0.5, mantissa) - 1.0;
  // log(1 + f) = 2 atanh(s) with s = f/(2 + f), and 2s = f - sf keeps the leading term exact.
  const T s = f / (2.0 + f), s2 = s * s;
  const T rest = s * mul_add(2.0 * s2, polynomial(s2, coefficients::atanh), -f);
  const T result = mul_add(n, T(detail::log_two_head), f + mul_add(n, T(detail::log_two_tail), rest));
  return select(x > 0.0, select(x < infinity, result, x), select(x == 0.0, T(-infinity), T(not_a_number)));
}

// log(1 + t) where both t and 1 + t are known: the first carries the digits near 0, the second near -1.
template <class T>
ADJSCORE_INLINE T log1p(T t, T one_plus_t) {
  const auto near = abs(t) < 0.5;
  const T u = select(near, 1.0 + t, one_plus_t);
  // What rounding u lost, times roughly 1/u.
  return log(u) + select(near, (t - (u - 1.0)) * (1.0 - t), T(0.0));
}

template <class T>
ADJSCORE_INLINE T log1p(T t) {
  return log1p(t, 1.0 + t);
}

// The same for -1/2 <= t <= 1, at half the cost: log c + 2 atanh(s), where c is the power of 2 nearest 1 + t.
template <class T>
ADJSCORE_INLINE T log1p_near(T t) {
  const auto high = t > 0.41421356237309503, low = t < -0.29289321881345248;
  const T c = select(high, T(2.0), select(low, T(0.5), T(1.0))), s = (t + (1.0 - c)) / (t + (1.0 + c)), s2 = s * s;
  const T log_c = select(high, T(log_two), select(low, T(-log_two), T(0.0)));
  return mul_add(2.0 * s, mul_add(s2, polynomial(s2, coefficients::atanh), T(1.0)), log_c);
}

// count * log_value, with 0 log 0 = 0.
template <class T>
ADJSCORE_INLINE T times_log(T count, T log_value) {
  return select(count == 0.0, T(0.0), count * log_value);
}

// The arc cotangent of x >= 0.
template <class T>
ADJSCORE_INLINE T acot(T x) {
  const auto large = x > 1.0;
  const T r = select(large, 1.0 / x, x);
  const T angle = r * polynomial(r * r, coefficients::atan);
  return select(large, angle, pi / 2 - angle);
}

// What is left of log(1 + t) after its first terms, in forms that stay exact at t = 0.
template <class T>
struct LogRemainders {
  T log;     // log(1 + t)
  T first;   // log(1 + t)/t
  T second;  // (t - log(1 + t))/t^2
  T third;   // minus the derivative of `second`

  ADJSCORE_INLINE LogRemainders(T t, T one_plus_t) {
    static constexpr double series[] = {1. / 3,  1. / 4,  1. / 5,  1. / 6,  1. / 7,  1. / 8,  1. / 9,  1. / 10,
                                        1. / 11, 1. / 12, 1. / 13, 1. / 14, 1. / 15, 1. / 16, 1. / 17, 1. / 18};
    const auto small = abs(t) < 0.1;
    const T tail = polynomial(-t, series), over_t = 1.0 / t, over_sum = 1.0 / one_plus_t;
    log = log1p(t, one_plus_t);
    second = select(small, 0.5 - t * tail, (1.0 - log * over_t) * over_t);
    first = select(small, 1.0 - t * second, log * over_t);
    third = select(small, over_sum - 2.0 * tail, (2.0 * second - over_sum) * over_t);
  }
};

}  // namespace adjscore
