// The score, the information and its inverse for a group of tasks, whatever sums gave them.
#pragma once

#include <optional>

#include "adjscore/model/observations.hpp"

namespace adjscore {

// The inverse within the directions that the columns of `basis` span.
struct RestrictedInverse {
  explicit RestrictedInverse(Index p) : basis(p), transposed(p), product(p), reduced(p) {}
  Square basis, transposed, product, reduced;

  // V = B (B'IB)^-1 B'. A zero column of B gets a 1 on the diagonal, which B then removes again. Returns the lanes
  // that have such a column.
  Mask invert(const Square& I, Inverter& inverter, Square& V) {
    transposed = basis;
    transposed.transpose();
    product.set_row_products(transposed, I);
    reduced.set_row_products(product, transposed);
    Mask restricted = Pack(1.0) < 0.0;
    for (Index s = 0; s < I.size(); ++s) {
      const Mask held = dot(transposed[s], transposed[s], I.size()) == 0.0;
      reduced[s][s] = select(held, 1.0, reduced[s][s]);
      restricted = restricted || held;
    }
    inverter.invert(reduced, V);
    product.set_row_products(basis, V);
    V.set_row_products(product, basis);
    return restricted;
  }
};

template <int K>
class InverseInformation {
 public:
  InverseInformation(const Model& model, const Batch& batch)
      : data(model, batch), p(model.parameters), U(p), I(p), V(p), inverter_(p) {
    if (batch.basis) restriction_.emplace(p);
  }

  Observations<K> data;
  const Index p;
  Packs U;
  Square I, V;  // V is the inverse within the free directions
  Pack log_likelihood = 0.0;
  Mask restricted = Pack(1.0) < 0.0;  // lanes in which a direction is held

  void invert() {
    if (!restriction_) return inverter_.invert(I, V);
    gather(data.group.rows(data.batch.basis, p * p, data.batch.rows), p * p, restriction_->basis[0]);
    restricted = restriction_->invert(I, inverter_, V);
  }

  // The inverse of the whole of I, whatever is held.
  Square& unrestricted_inverse() {
    if (!restriction_) return V;
    inverter_.invert(I, restriction_->product);
    return restriction_->product;
  }

  // Of the matrix inverted last.
  Pack log_determinant() const {
    Pack sum = 0.0;
    for (const Pack reciprocal : inverter_.reciprocal_pivots()) sum -= log(reciprocal);
    return sum;
  }

  // Row j of `rows` becomes v_j = V l_j, where l_j picks the user's parameter j, and `variances` the l_j'V l_j.
  void user_directions(Square& rows, Packs& variances) const {
    const RowMatrix& T = data.model.to_user;
    if (V.wide()) rows.assign(Matrix(T) * V.to_eigen());
    for (Index j = 0; j < p; ++j) {
      if (!V.wide())
        for (Index r = 0; r < p; ++r) rows[j][r] = dot(&T(j, j), V[r] + j, p - j);
      variances[j] = dot(&T(j, j), rows[j] + j, p - j);
    }
  }

  // The same for each task's own target, giving l and v, and returning the variance.
  Pack target_direction(Packs& l, Packs& v) const {
    LaneRows<const double> rows;
    for (int i = 0; i < lanes; ++i)
      rows[i] = &data.model.to_user(data.batch.target[data.batch.rows[data.group.task(i)]], 0);
    gather(rows, p, l.data());
    V.times(l.data(), v.data());
    return dot(l.data(), v.data(), p);
  }

 private:
  Inverter inverter_;
  std::optional<RestrictedInverse> restriction_;
};

}  // namespace adjscore
