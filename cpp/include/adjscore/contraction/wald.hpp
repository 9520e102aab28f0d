// The location-adjusted Wald statistic t* = scale T - shift (Di Caterina and Kosmidis, 2019). For parameter j,
// with c = D_i v_j, kappa^2 = V_jj and b the first-order bias of the estimator:
//
//   N = sum_i w'_abc c^b D_i[a]' D_i[c]       g = -N'v_j, the gradient of V_jj
//   tau = 2 tr(V N V N') - sum_i w''_abcd c^a c^b H_i[c,d]
//   scale = 1 + b'g/(2 kappa^2) + tau/(4 kappa^2) - 3 g'Vg/(8 kappa^4)
//   shift = b_j/kappa - (Vg)_j/(2 kappa^3)
#pragma once

#include "adjscore/contraction/adjustment.hpp"

namespace adjscore {

template <int K>
class WaldAdjustment {
 public:
  using S = Slot<K>;

  WaldAdjustment(const Model& model, const Batch& batch)
      : at_(model, batch, Order::third),
        adjustment_(at_),
        p_(model.parameters),
        bias_(p_),
        variances_(p_),
        g_(p_),
        sum_(p_),
        directions_(p_),
        curvature_(p_),
        N_(p_),
        left_(p_),
        right_(p_) {}

  // `scale` and `shift` are (tasks, count), for the user's parameters `which`.
  void run(const double* thetas, Method method, const std::int64_t* which, Index count, double* scale, double* shift) {
    Packs scales(count), shifts(count);
    if (K == 1 && p_ <= widest_tensor && 2 * count > p_) {
      for (Index r = 0; r < p_; ++r) slices_.emplace_back(r + 1);
      tensor_.resize(p_ * (p_ + 1) / 2 * p_);
    }
    at_.data.for_each_task(thetas, [&] {
      at_.compute();
      find_bias(method);
      find_curvature();
      if (!slices_.empty()) find_tensor();
      at_.user_directions(directions_, variances_);
      for (Index k = 0; k < count; ++k) adjust(which[k], scales[k], shifts[k]);
      at_.data.group.write(scales.data(), count, scale);
      at_.data.group.write(shifts.data(), count, shift);
    });
  }

 private:
  static constexpr Index widest_tensor = 16;

  // -VA for ml, 0 for mean, -F for median and mixed, V(J - A) for jeffreys.
  void find_bias(Method method) {
    if (method == Method::mean) return;
    adjustment_.compute(method, method != Method::median && method != Method::mixed);
    for (Index s = 0; s < p_; ++s) g_[s] = adjustment_.J[s] - adjustment_.A[s];
    for (Index s = 0; s < p_; ++s) bias_[s] = dot(at_.V[s], g_.data(), p_) - adjustment_.F[s];
  }

  // The second term of tau is v_j' curvature v_j, with one matrix for all j.
  void find_curvature() {
    Design<K>& design = at_.data.design;
    design.set_hat(at_.V);
    design.for_each_tile([&](Tile tile) {
      TileArrays<S::pairs> H, weights;
      design.hat(tile, H);
      at_.data.evaluate(tile);
      at_.data.information_curvature(H, weights);
      design.gram(tile, weights.values, sum_);
    });
    design.total(sum_, curvature_);
  }

  // With one predictor every N is a contraction of sum_i w' x x x, which is symmetric and so a third of their work.
  void find_tensor() {
    Design<K>& design = at_.data.design;
    design.for_each_tile([&](Tile tile) {
      Pack slope[tile_length];
      for (Index i = 0; i < tile.count; ++i)
        slope[i] = Observations<K>::information_slope([&](int s) { return at_.kept(s)[tile.first + i]; }, 0, 0, 0);
      design.cube(tile, slope, slices_.data());
    });
    const auto row = [&](Index r, Index s) { return &tensor_[(r * (r + 1) / 2 + s) * p_]; };
    for (Index r = 0; r < p_; ++r)
      for (Index s = 0; s <= r; ++s)
        for (Index t = 0; t <= s; ++t)
          row(r, s)[t] = row(r, t)[s] = row(s, t)[r] = design.total(std::exchange(slices_[r][s][t], 0.0));
  }

  void contract_tensor(const Pack* v) {
    with_size(p_, [&, row = tensor_.data(), N = N_[0]](auto p) mutable {
      for (Index r = 0; r < p; ++r)
        for (Index s = 0; s <= r; ++s, row += p) N[r * p + s] = N[s * p + r] = dot(row, v, p);
    });
  }

  // The lower triangle of N, or of its transpose. They differ only between the mean and the dispersion.
  void find_triangle(const Pack* v, bool transposed, Square& out) {
    Design<K>& design = at_.data.design;
    design.for_each_tile([&](Tile tile) {
      TileArrays<K> c;
      TileArrays<S::pairs> weights;
      c.clear(tile.count);
      design.apply(tile, v, c);
      for (int ac = 0; ac < S::pairs; ++ac) {
        const int row = (ac + !transposed) / 2, column = ac - row;
        for (Index i = 0; i < tile.count; ++i) {
          const auto slot = [&](int s) { return at_.kept(s)[tile.first + i]; };
          Pack weight = 0.0;
          for (int b = 0; b < K; ++b) weight += Observations<K>::information_slope(slot, row, b, column) * c[b][i];
          weights[ac][i] = weight;
        }
      }
      design.gram(tile, weights.values, sum_);
    });
    design.total(sum_, out);
  }

  void adjust(Index j, Pack& scale, Pack& shift) {
    const Pack* v = directions_[j];
    slices_.empty() ? find_triangle(v, false, N_) : contract_tensor(v);
    if constexpr (K == 2) {
      find_triangle(v, true, left_);
      for (Index r = 0; r < p_; ++r) std::copy(left_[r] + r + 1, left_[r] + p_, N_[r] + r + 1);
    }
    left_.set_row_products(at_.V, N_);
    if constexpr (K == 2) {
      N_.transpose();
      right_.set_row_products(at_.V, N_);
    }
    N_.times(v, g_.data());
    const Square& right = K == 2 ? right_ : left_;
    Pack trace = 0.0;
    for (Index r = 0; r < p_; ++r) {
      g_[r] = -g_[r];
      Pack row = 0.0;
      for (Index s = 0; s < p_; ++s) row = mul_add(left_[r][s], right[s][r], row);
      trace += row;
    }
    const Pack tau = 2.0 * trace - curvature_.quadratic(v), precision = 1.0 / variances_[j];
    const Pack bias_j = dot(&at_.data.model.to_user(j, 0), bias_.data(), p_);
    scale = 1.0 + precision * (0.5 * dot(bias_.data(), g_.data(), p_) + 0.25 * tau -
                               0.375 * precision * at_.V.quadratic(g_.data()));
    shift = sqrt(precision) * (bias_j - 0.5 * precision * dot(v, g_.data(), p_));
  }

  Information<K> at_;
  Adjustment<K> adjustment_;
  const Index p_;
  Packs bias_, variances_, g_;
  Square sum_;
  Square directions_, curvature_, N_, left_, right_;
  std::vector<Square> slices_;  // slice r holds the tensor's elements (r, s, t) for t <= s <= r
  Packs tensor_;                // (r, s, t) for s <= r and every t
};

}  // namespace adjscore
