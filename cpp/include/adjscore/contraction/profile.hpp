// The profile score of each task's target parameter j, and its cumulants (Pinheiro, Ferrari and Medeiros, 2020).
// With e = D_i v_j / V_jj:
//
//   kappa1 = -1/2 sum_i (P + Q)_a,bc e^a (H_i - V_jj e e')[b,c]     kappa2 = 1/V_jj
//   kappa3 = sum_i P_abc e^a e^b e^c                                kappa4 = sum_i R_abcd e^a e^b e^c e^d
#pragma once

#include "adjscore/contraction/adjustment.hpp"

namespace adjscore {

// The columns of the output. `score` is the efficient score, which an error in the other parameters barely moves.
namespace profile_column {
enum { score, kappa1, kappa2, kappa3, kappa4, log_likelihood, log_determinant, count };
}

// Adds the terms of kappa1, kappa3 and kappa4 to `sums`, where e = D_i v.
template <int K>
void add_profile_cumulants(Information<K>& at, const Packs& v, Pack variance, Pack* sums) {
  using S = Slot<K>;
  namespace column = profile_column;
  Design<K>& design = at.data.design;
  design.set_hat(at.V);
  design.for_each_tile([&](Tile tile) {
    TileArrays<S::pairs> H;
    TileArrays<K> e;
    design.hat(tile, H);
    e.clear(tile.count);
    design.apply(tile, v.data(), e);
    for (Index i = 0, row = tile.first; i < tile.count; ++i, ++row) {
      const auto nuisance_hat = [&](int bc) { return H[bc][i] - variance * e[bc / 2][i] * e[(bc + 1) / 2][i]; };
      for (int a = 0; a < K; ++a)
        sums[column::kappa1] -= e[a][i] * Adjustment<K>::template half_trace<false>(at, row, a, nuisance_hat);
      const auto third = [&](int k) { return (k % 3 ? 3.0 : 1.0) * at.kept(S::P(k))[row]; };
      const auto fourth = [&](int k) { return (k == 2 ? 6.0 : k % 4 ? 4.0 : 1.0) * at.kept(S::R(k))[row]; };
      sums[column::kappa3] += binary_form<K, 3>(third, e[0][i], e[K - 1][i]);
      sums[column::kappa4] += binary_form<K, 4>(fourth, e[0][i], e[K - 1][i]);
    }
  });
}

// With `likelihood`, the last two columns are filled in place of kappa1, kappa3 and kappa4. `tangent` (tasks, p) is
// how the constrained estimate moves with the target.
template <int K>
void profile(const Model& model, const Batch& batch, const double* thetas, bool likelihood, double* out,
             double* tangent) {
  namespace column = profile_column;
  const Index p = model.parameters;
  Information<K> at(model, batch, likelihood ? Order::second : Order::fourth);
  Packs l(p), v(p);
  at.data.for_each_task(thetas, [&] {
    Pack values[column::count] = {};
    at.compute(likelihood);
    const Pack variance = at.target_direction(l, v), precision = 1.0 / variance;
    for (Pack& element : v) element *= precision;
    if (likelihood) {
      at.unrestricted_inverse();
      values[column::log_likelihood] = at.log_likelihood;
      values[column::log_determinant] = at.log_determinant();
    } else {
      add_profile_cumulants(at, v, variance, values);
      for (Pack& value : values) value = at.data.design.total(value);
    }
    values[column::score] = dot(v.data(), at.U.data(), p);
    values[column::kappa2] = precision;
    at.data.group.write(values, column::count, out);
    at.data.group.write(v.data(), p, tangent);
  });
}

}  // namespace adjscore
