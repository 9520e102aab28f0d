// Pack: SIMD lanes that read like a double. Each function has a twin for double, so one template serves both.
//
// A lane's result never depends on the other lanes. Code may skip work with `if (any(...))`, but only work whose
// result `select` would discard. That is why a response gets the same bits in any batch and on any number of threads.
#pragma once

#include <cstddef>
#include <limits>
#include <type_traits>
#include <utility>
#include <vector>

#include "adjscore/simd/native.hpp"

namespace adjscore {

using Index = std::ptrdiff_t;
inline constexpr int lanes = native::width;
inline constexpr double infinity = std::numeric_limits<double>::infinity();
inline constexpr double not_a_number = std::numeric_limits<double>::quiet_NaN();
inline constexpr double epsilon = std::numeric_limits<double>::epsilon();

struct Pack {
  native::Register v;
  Pack() = default;
  ADJSCORE_INLINE Pack(double x) : v(native::broadcast(x)) {}
  ADJSCORE_INLINE explicit Pack(native::Register x) : v(x) {}
  ADJSCORE_INLINE static Pack load(const double* from) { return Pack(native::load(from)); }
  ADJSCORE_INLINE void store(double* to) const { native::store(to, v); }
};
using Packs = std::vector<Pack>;

struct Mask {
  native::Flags v;
};

ADJSCORE_INLINE Pack operator+(Pack a, Pack b) { return Pack(native::add(a.v, b.v)); }
ADJSCORE_INLINE Pack operator-(Pack a, Pack b) { return Pack(native::subtract(a.v, b.v)); }
ADJSCORE_INLINE Pack operator*(Pack a, Pack b) { return Pack(native::multiply(a.v, b.v)); }
ADJSCORE_INLINE Pack operator/(Pack a, Pack b) { return Pack(native::divide(a.v, b.v)); }
ADJSCORE_INLINE Pack operator-(Pack a) { return Pack(-0.0) - a; }
ADJSCORE_INLINE Pack& operator+=(Pack& a, Pack b) { return a = a + b; }
ADJSCORE_INLINE Pack& operator-=(Pack& a, Pack b) { return a = a - b; }
ADJSCORE_INLINE Pack& operator*=(Pack& a, Pack b) { return a = a * b; }

ADJSCORE_INLINE Mask operator<(Pack a, Pack b) { return {native::less(a.v, b.v)}; }
ADJSCORE_INLINE Mask operator<=(Pack a, Pack b) { return {native::less_equal(a.v, b.v)}; }
ADJSCORE_INLINE Mask operator>(Pack a, Pack b) { return b < a; }
ADJSCORE_INLINE Mask operator>=(Pack a, Pack b) { return b <= a; }
ADJSCORE_INLINE Mask operator==(Pack a, Pack b) { return {native::equal(a.v, b.v)}; }
ADJSCORE_INLINE Mask operator&&(Mask a, Mask b) { return {native::both(a.v, b.v)}; }
ADJSCORE_INLINE Mask operator||(Mask a, Mask b) { return {native::either(a.v, b.v)}; }
ADJSCORE_INLINE Mask operator!(Mask a) { return {native::negate(a.v)}; }

ADJSCORE_INLINE bool any(Mask m) { return native::any(m.v); }
ADJSCORE_INLINE bool any(bool m) { return m; }
ADJSCORE_INLINE Pack select(Mask m, Pack a, Pack b) { return Pack(native::select(m.v, a.v, b.v)); }
ADJSCORE_INLINE double select(bool m, double a, double b) { return m ? a : b; }
ADJSCORE_INLINE Pack mul_add(Pack a, Pack b, Pack c) { return Pack(native::fma(a.v, b.v, c.v)); }
ADJSCORE_INLINE double mul_add(double a, double b, double c) { return a * b + c; }
ADJSCORE_INLINE Pack sqrt(Pack a) { return Pack(native::sqrt(a.v)); }
using std::abs;
using std::sqrt;

// Both keep a NaN in `a`.
ADJSCORE_INLINE Pack at_most(Pack a, Pack bound) { return Pack(native::at_most(a.v, bound.v)); }
ADJSCORE_INLINE Pack at_least(Pack a, Pack bound) { return Pack(native::at_least(a.v, bound.v)); }
ADJSCORE_INLINE double at_most(double a, double bound) { return bound < a ? bound : a; }
ADJSCORE_INLINE double at_least(double a, double bound) { return a < bound ? bound : a; }

namespace bits {
ADJSCORE_INLINE double to_double(std::uint64_t pattern) {
  double x;
  std::memcpy(&x, &pattern, sizeof x);
  return x;
}
ADJSCORE_INLINE std::uint64_t of(double x) {
  std::uint64_t pattern;
  std::memcpy(&pattern, &x, sizeof x);
  return pattern;
}
ADJSCORE_INLINE Pack keep(Pack a, std::uint64_t m) { return Pack(native::bit_and(a.v, Pack(to_double(m)).v)); }
ADJSCORE_INLINE double keep(double a, std::uint64_t m) { return to_double(of(a) & m); }
ADJSCORE_INLINE Pack merge(Pack a, double b) { return Pack(native::bit_or(a.v, Pack(b).v)); }
ADJSCORE_INLINE double merge(double a, double b) { return to_double(of(a) | of(b)); }
// Move the low bits into the exponent field, and back.
ADJSCORE_INLINE Pack shift_up(Pack a) { return Pack(native::shift_up(a.v)); }
ADJSCORE_INLINE double shift_up(double a) { return to_double(of(a) << 52); }
ADJSCORE_INLINE Pack shift_down(Pack a) { return Pack(native::shift_down(a.v)); }
ADJSCORE_INLINE double shift_down(double a) { return to_double(of(a) >> 52); }
}  // namespace bits

ADJSCORE_INLINE Pack abs(Pack a) { return bits::keep(a, ~std::uint64_t{0} >> 1); }

template <class T>
ADJSCORE_INLINE T square(T x) {
  return x * x;
}

template <class Body, int... I>
ADJSCORE_INLINE void unrolled(Body body, std::integer_sequence<int, I...>) {
  (body(std::integral_constant<int, I>()), ...);
}

// body(0), ..., body(N - 1), each with a compile-time constant, so that arrays indexed by it can live in registers.
template <int N, class Body>
ADJSCORE_INLINE void unrolled(Body body) {
  unrolled(body, std::make_integer_sequence<int, N>());
}

// body(value), with 1 <= value <= Most as a compile-time constant.
template <int Most, class Body>
ADJSCORE_INLINE void with_constant(Index value, Body body) {
  unrolled<Most>([&](auto i) ADJSCORE_LAMBDA {
    if (value == i + 1) body(std::integral_constant<int, decltype(i)::value + 1>());
  });
}

template <class T>
inline constexpr int lanes_of = std::is_same_v<T, Pack> ? lanes : 1;

inline double lane(double a, int) { return a; }
inline double lane(Pack a, int which) {
  double values[lanes];
  a.store(values);
  return values[which];
}

// The T whose lane i is `value(i)`.
template <class T, class Value>
T from_lanes(Value value) {
  double values[lanes_of<T>];
  for (int i = 0; i < lanes_of<T>; ++i) values[i] = value(i);
  if constexpr (std::is_same_v<T, Pack>) {
    return Pack::load(values);
  } else {
    return values[0];
  }
}

inline double sum_of_lanes(Pack a) {
  double values[lanes];
  a.store(values);
  for (int half = lanes / 2; half > 0; half /= 2)
    for (int i = 0; i < half; ++i) values[i] += values[i + half];
  return values[0];
}

}  // namespace adjscore
