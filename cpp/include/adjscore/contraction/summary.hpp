// What is reported of a model at given parameters.
#pragma once

#include "adjscore/contraction/adjustment.hpp"

namespace adjscore {

// Of the user's parameters: (tasks, p), or with `full` the covariance matrices (tasks, p, p).
template <int K>
void variances(const Model& model, const Batch& batch, const double* information, bool full, double* out) {
  const Index p = model.parameters;
  Information<K> at(model, batch, Order::second);
  Square directions(p), covariance(full ? p : 0);
  Packs diagonal(p);
  at.data.for_each_task(nullptr, [&] {
    at.data.group.read(information, p * p, at.I[0]);
    at.invert();
    at.user_directions(directions, diagonal);
    // Rounding can take the variance of a parameter that is held to just below 0.
    for (Pack& variance : diagonal) variance = at_least(variance, 0.0);
    if (!full) return at.data.group.write(diagonal.data(), p, out);
    for (Index j = 0; j < p; ++j)
      for (Index k = 0; k <= j; ++k) covariance[j][k] = dot(&model.to_user(j, j), directions[k] + j, p - j);
    covariance.mirror_lower();
    at.data.group.write(covariance[0], p * p, out);
  });
}

// (tasks, 2): the log likelihood, and log det I in working coordinates.
template <int K>
void likelihood(const Model& model, const Batch& batch, const double* thetas, double* out) {
  Information<K> at(model, batch, Order::second);
  at.data.for_each_task(thetas, [&] {
    at.compute(true);
    at.unrestricted_inverse();
    const Pack values[] = {at.log_likelihood, at.log_determinant()};
    at.data.group.write(values, 2, out);
  });
}

// (tasks, observations): tr(H_i w_i), which sum to p.
template <int K>
void leverages(const Model& model, const Batch& batch, const double* thetas, double* out) {
  using S = Slot<K>;
  Information<K> at(model, batch, Order::second);
  at.data.for_each_task(thetas, [&] {
    at.compute();
    at.data.design.set_hat(at.V);
    at.data.design.for_each_tile([&](Tile tile) {
      TileArrays<S::pairs> H;
      TileArrays<S::P(0)> local;
      Pack *columns[S::P(0)], trace[tile_length] = {};
      for (int s = 0; s < S::P(0); ++s) columns[s] = local[s];
      at.data.design.hat(tile, H);
      at.data.evaluate(tile);
      at.data.cumulants(Order::second, columns);
      for (int ab = 0; ab < S::pairs; ++ab)
        for (Index i = 0; i < tile.count; ++i) trace[i] += (ab == 1 ? 2.0 : 1.0) * H[ab][i] * local[S::w(ab)][i];
      at.data.write(trace, out);
    });
  });
}

}  // namespace adjscore
