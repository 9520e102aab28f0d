// Several Packs worked in step. A special function is one long chain of dependent operations, and interleaving a few
// such chains is what keeps the arithmetic units busy. It has the operations that the links need.
#pragma once

#include <utility>

#include "adjscore/simd/pack.hpp"

namespace adjscore {

// As many as the registers hold.
inline constexpr int interleaved = native::registers == 32 ? 4 : 2;

template <class Element, int N>
struct Several {
  Element part[N];

  Several() = default;
  ADJSCORE_INLINE Several(double x) {
    for (Element& element : part) element = x;
  }

  template <class Operation, class... Others>
  ADJSCORE_INLINE auto map(Operation operation, const Others&... others) const {
    return map_parts(std::make_integer_sequence<int, N>(), operation, others...);
  }

#define ADJSCORE_EACH(name, expression)                                         \
  ADJSCORE_INLINE friend auto name(const Several& x, const Several& y) {        \
    return x.map([](auto a, auto b) ADJSCORE_LAMBDA { return expression; }, y); \
  }
  ADJSCORE_EACH(operator+, a + b)
  ADJSCORE_EACH(operator-, a - b)
  ADJSCORE_EACH(operator*, a* b)
  ADJSCORE_EACH(operator/, a / b)
  ADJSCORE_EACH(operator<, a < b)
  ADJSCORE_EACH(operator>, a > b)
  ADJSCORE_EACH(at_most, at_most(a, b))
  ADJSCORE_EACH(at_least, at_least(a, b))
#undef ADJSCORE_EACH

  ADJSCORE_INLINE friend auto operator-(const Several& x) { return Several(-0.0) - x; }
  ADJSCORE_INLINE friend auto abs(const Several& x) {
    return x.map([](auto a) ADJSCORE_LAMBDA { return abs(a); });
  }
  ADJSCORE_INLINE friend auto mul_add(const Several& x, const Several& y, const Several& z) {
    return x.map([](auto a, auto b, auto c) ADJSCORE_LAMBDA { return mul_add(a, b, c); }, y, z);
  }
  ADJSCORE_INLINE friend auto select(const Several<Mask, N>& mask, const Several& x, const Several& y) {
    return x.map([](auto a, auto b, auto m) ADJSCORE_LAMBDA { return select(m, a, b); }, y, mask);
  }

 private:
  template <int... I, class Operation, class... Others>
  ADJSCORE_INLINE auto map_parts(std::integer_sequence<int, I...>, Operation operation, const Others&... others) const {
    const auto at = [&](int i) ADJSCORE_LAMBDA { return operation(part[i], others.part[i]...); };
    Several<decltype(at(0)), N> result;
    ((result.part[I] = at(I)), ...);
    return result;
  }
};

namespace bits {
template <int N>
ADJSCORE_INLINE Several<Pack, N> shift_up(const Several<Pack, N>& x) {
  return x.map([](Pack a) ADJSCORE_LAMBDA { return shift_up(a); });
}
}  // namespace bits

}  // namespace adjscore
