// The four products with a design that every contraction reduces to.
//
// An element of a design is a double, which all lanes share, or a Pack. Each product is cut into blocks whose sums fit
// in the registers, with enough of them independent to hide the latency of a multiply-add. Rows come in even numbers.
#pragma once

#include <algorithm>

#include "adjscore/simd/pack.hpp"

namespace adjscore {

template <class Element>
struct Columns {
  const Element* data;
  std::int32_t stride, count;  // short, so that the whole is passed in two registers

  Columns(const Element* first, Index step, Index columns)
      : data(first), stride(static_cast<std::int32_t>(step)), count(static_cast<std::int32_t>(columns)) {}
  const Element* operator[](Index column) const { return data + column * stride; }
  Columns from(Index column) const { return {data + column * stride, stride, count - column}; }
  Columns before(Index column) const { return {data, stride, std::min<Index>(count, column)}; }
};

// How many coefficient vectors `add_products` can take at once.
inline constexpr int most_products = 3;

namespace detail {
inline constexpr int block_columns = native::registers == 32 ? 7 : 4;

template <int J, class Panel>
ADJSCORE_INLINE void in_panels(Index rows, Panel panel) {
  constexpr int height = J == 1 || native::registers == 32 ? 8 : 4;
  Index i = 0;
  for (; i + height <= rows; i += height) panel(i, std::integral_constant<int, height>());
  for (; i < rows; i += 2) panel(i, std::integral_constant<int, 2>());
}

// body(first, size) over blocks of columns, with the size as a compile-time constant.
template <class Body>
ADJSCORE_INLINE void in_blocks(Index count, Body body) {
  for (Index first = 0; first < count; first += block_columns)
    with_constant<block_columns>(std::min<Index>(block_columns, count - first), [&](auto size) { body(first, size); });
}

// sums[j][u] += the sum over s < count of coefficients[j][s] x[s][first + u]
template <int J, int U, class Element>
ADJSCORE_INLINE void add_panel(Columns<Element> x, Index first, Index count, const Pack* coefficients, Index stride,
                               Pack (&sums)[J][U]) {
  const Element* column = x.data + first;
  for (Index s = 0; s < count; ++s, column += x.stride) {
    Pack c[J];
    for (int j = 0; j < J; ++j) c[j] = coefficients[j * stride + s];
    for (int u = 0; u < U; ++u) {
      const Pack element = column[u];
      for (int j = 0; j < J; ++j) sums[j][u] = mul_add(c[j], element, sums[j][u]);
    }
  }
}

// out_rs += sum_i weight_i x_ir z_is for an R x C block; of a `Triangle`, for s <= r.
template <int R, int C, bool Triangle, class Left, class Right>
void add_block(Columns<Left> x, Columns<Right> z, Index rows, const Pack* weight, Pack* out, Index stride) {
  Pack sums[R][C];
  const auto each = [](auto body) ADJSCORE_LAMBDA {
    unrolled<R * C>([&](int k) ADJSCORE_LAMBDA {
      if (!Triangle) body(k % R, k / R);
      if (Triangle && k % C <= k / C) body(k / C, k % C);
    });
  };
  each([&](int r, int s) ADJSCORE_LAMBDA { sums[r][s] = out[r * stride + s]; });
  for (Index i = 0; i < rows; ++i) {
    Pack a[R] = {};
    each([&](int r, int s) ADJSCORE_LAMBDA {
      if (s == 0) a[r] = weight[i] * x[r][i];
      sums[r][s] = mul_add(a[r], Triangle ? Pack(x[s][i]) : Pack(z[s][i]), sums[r][s]);
    });
  }
  each([&](int r, int s) ADJSCORE_LAMBDA { out[r * stride + s] = sums[r][s]; });
}

// out_i += sum over s <= r of x_ir matrix_rs x_is, for C columns, whose row of x fits in the registers.
template <int C, class Element>
void add_quadratic(Columns<Element> x, Index rows, const Pack* matrix, Index stride, Pack* out) {
  Pack triangle[C][C];
  unrolled<C * C>([&](int k) ADJSCORE_LAMBDA {
    if (k % C <= k / C) triangle[k / C][k % C] = matrix[k / C * stride + k % C];
  });
  for (Index i = 0; i < rows; ++i) {
    Pack row[C], total = out[i], sum = 0.0;
    unrolled<C>([&](int s) ADJSCORE_LAMBDA { row[s] = x[s][i]; });
    unrolled<C * C>([&](int k) ADJSCORE_LAMBDA {
      const int r = k / C, s = k % C;
      if (s <= r) sum = s == 0 ? triangle[r][0] * row[0] : mul_add(triangle[r][s], row[s], sum);
      if (s == r) total = mul_add(sum, row[r], total);
    });
    out[i] = total;
  }
}
}  // namespace detail

// out[j][i] += sum_s x_is coefficients[j][s], for j < J. The strides are those between values of j.
template <int J, class Element>
void add_products(Columns<Element> x, Index rows, const Pack* coefficients, Index stride, Pack* out, Index out_stride) {
  detail::in_panels<J>(rows, [&](Index i, auto height) ADJSCORE_LAMBDA {
    constexpr int U = decltype(height)::value;
    Pack sums[J][U];
    unrolled<J * U>([&](auto k) ADJSCORE_LAMBDA { sums[k / U][k % U] = out[k / U * out_stride + i + k % U]; });
    detail::add_panel(x, i, x.count, coefficients, stride, sums);
    unrolled<J * U>([&](auto k) ADJSCORE_LAMBDA { out[k / U * out_stride + i + k % U] = sums[k / U][k % U]; });
  });
}

// out_s += sum_i x_is value_i
template <class Element>
void add_projection(Columns<Element> x, Index rows, const Pack* value, Pack* out) {
  detail::in_blocks(x.count, [&](Index first, auto size) {
    constexpr int C = decltype(size)::value;
    Pack sums[2][C] = {};
    for (Index i = 0; i < rows; i += 2)
      unrolled<2 * C>([&](auto k) ADJSCORE_LAMBDA {
        sums[k / C][k % C] = mul_add(value[i + k / C], x[first + k % C][i + k / C], sums[k / C][k % C]);
      });
    unrolled<C>([&](auto s) ADJSCORE_LAMBDA { out[first + s] += sums[0][s] + sums[1][s]; });
  });
}

// out_rs += sum_i weight_i x_ir z_is, for s <= r alone if `same`.
template <class Left, class Right>
void add_gram(Columns<Left> x, Columns<Right> z, bool same, Index rows, const Pack* weight, Pack* out, Index stride) {
  detail::in_blocks(z.count, [&](Index s, auto size) {
    constexpr int C = decltype(size)::value;
    if constexpr (std::is_same_v<Left, Right>)
      if (same) detail::add_block<C, C, true>(x.from(s), x.from(s), rows, weight, out + s * stride + s, stride);
    Index r = same ? s + C : 0;
    for (; r + 3 <= x.count; r += 3)
      detail::add_block<3, C, false>(x.from(r), z.from(s), rows, weight, out + r * stride + s, stride);
    for (; r < x.count; ++r)
      detail::add_block<1, C, false>(x.from(r), z.from(s), rows, weight, out + r * stride + s, stride);
  });
}

// out_i += sum_rs x_ir matrix_rs z_is. If `same`, the matrix must be zero above its diagonal.
template <class Left, class Right>
void add_bilinear(Columns<Left> x, Columns<Right> z, bool same, Index rows, const Pack* matrix, Index stride,
                  Pack* out) {
  if (same && x.count <= 8)
    return with_constant<8>(
        x.count, [&](auto size) { detail::add_quadratic<decltype(size)::value>(x, rows, matrix, stride, out); });
  const auto add_rows = [&](Index first, Index last, auto at_once) ADJSCORE_LAMBDA {
    constexpr int J = decltype(at_once)::value;
    detail::in_panels<J>(rows, [&](Index i, auto height) ADJSCORE_LAMBDA {
      constexpr int U = decltype(height)::value;
      for (Index r = first; r < last; r += J) {
        Pack sums[J][U];
        unrolled<J * U>([&](auto k) ADJSCORE_LAMBDA { sums[k / U][k % U] = 0.0; });
        detail::add_panel(z, i, same ? r + J : z.count, matrix + r * stride, stride, sums);
        unrolled<U>([&](auto u) ADJSCORE_LAMBDA {
          Pack total = out[i + u];
          for (int j = 0; j < J; ++j) total = mul_add(sums[j][u], x[r + j][i + u], total);
          out[i + u] = total;
        });
      }
    });
  };
  // The short rows at the top of a triangle are the ones to take singly.
  const Index single = x.count % most_products;
  add_rows(0, single, std::integral_constant<int, 1>());
  add_rows(single, x.count, std::integral_constant<int, most_products>());
}

}  // namespace adjscore
