// The four products with a design that every contraction reduces to.
//
// An element of a design is a double, which all lanes share, or a Pack. Rows go eight at a time, which gives the
// fused multiply-adds eight independent chains at any number of columns. The number of rows must be even.
#pragma once

#include "adjscore/simd/pack.hpp"

namespace adjscore {

template <class Element>
struct Columns {
  const Element* data;
  Index stride, count;

  const Element* operator[](Index column) const { return data + column * stride; }
};

#if defined(__GNUC__)
#define ADJSCORE_LAMBDA __attribute__((always_inline))
#else
#define ADJSCORE_LAMBDA
#endif

namespace detail {
template <class Panel>
ADJSCORE_INLINE void in_panels(Index rows, Panel panel) {
  Index i = 0;
  for (; i + 8 <= rows; i += 8) panel(i, std::integral_constant<int, 8>());
  for (; i < rows; i += 2) panel(i, std::integral_constant<int, 2>());
}

// sum + the sum over u of a[u] x[u]
template <int U, class Element>
ADJSCORE_INLINE Pack add_panel(Pack sum, const Pack (&a)[U], const Element* x) {
  for (int u = 0; u < U; ++u) sum = mul_add(a[u], x[u], sum);
  return sum;
}
}  // namespace detail

// out_i += sum_s x_is coefficient_s
template <class Element>
void add_product(Columns<Element> x, Index rows, const Pack* coefficient, Pack* out) {
  detail::in_panels(rows, [&](Index i, auto U) ADJSCORE_LAMBDA {
    Pack sum[U()];
    for (int u = 0; u < U; ++u) sum[u] = out[i + u];
    for (Index s = 0; s < x.count; ++s)
      for (int u = 0; u < U; ++u) sum[u] = mul_add(coefficient[s], x[s][i + u], sum[u]);
    for (int u = 0; u < U; ++u) out[i + u] = sum[u];
  });
}

// out_s += sum_i x_is value_i
template <class Element>
void add_projection(Columns<Element> x, Index rows, const Pack* value, Pack* out) {
  detail::in_panels(rows, [&](Index i, auto U) ADJSCORE_LAMBDA {
    Pack a[U()];
    for (int u = 0; u < U; ++u) a[u] = value[i + u];
    for (Index s = 0; s < x.count; ++s) out[s] = detail::add_panel(out[s], a, x[s] + i);
  });
}

// out_rs += sum_i weight_i x_ir z_is, for s <= r alone if `same`.
template <class Left, class Right>
void add_gram(Columns<Left> x, Columns<Right> z, bool same, Index rows, const Pack* weight, Pack* out, Index stride) {
  detail::in_panels(rows, [&](Index i, auto U) ADJSCORE_LAMBDA {
    for (Index r = 0; r < x.count; ++r) {
      Pack a[U()];
      for (int u = 0; u < U; ++u) a[u] = weight[i + u] * x[r][i + u];
      Pack* row = out + r * stride;
      for (Index s = 0, end = same ? r + 1 : z.count; s < end; ++s) row[s] = detail::add_panel(row[s], a, z[s] + i);
    }
  });
}

// out_i += sum_rs x_ir matrix_rs z_is, over s <= r alone if `same`.
template <class Left, class Right>
void add_bilinear(Columns<Left> x, Columns<Right> z, bool same, Index rows, const Pack* matrix, Index stride,
                  Pack* out) {
  detail::in_panels(rows, [&](Index i, auto U) ADJSCORE_LAMBDA {
    Pack total[U()];
    for (int u = 0; u < U; ++u) total[u] = out[i + u];
    for (Index r = 0; r < x.count; ++r) {
      const Pack* row = matrix + r * stride;
      Pack sum[U()];
      for (int u = 0; u < U; ++u) sum[u] = row[0] * z[0][i + u];
      for (Index s = 1, end = same ? r + 1 : z.count; s < end; ++s)
        for (int u = 0; u < U; ++u) sum[u] = mul_add(row[s], z[s][i + u], sum[u]);
      for (int u = 0; u < U; ++u) total[u] = mul_add(sum[u], x[r][i + u], total[u]);
    }
    for (int u = 0; u < U; ++u) out[i + u] = total[u];
  });
}

#undef ADJSCORE_LAMBDA

}  // namespace adjscore
