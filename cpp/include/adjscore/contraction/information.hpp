// U = sum D'u, I = sum D'wD and V = 1/I for a group of tasks: the pass that every other contraction follows.
#pragma once

#include <optional>

#include "adjscore/model/observations.hpp"

namespace adjscore {

template <int K>
class Information {
 public:
  using S = Slot<K>;

  Information(const Model& model, const Batch& batch, Order order)
      : data(model, batch),
        p(model.parameters),
        U(p),
        I(p),
        V(p),
        order_(order),
        sum_(p),
        inverter_(p),
        kept_(new Pack[(S::count(order) - S::P(0)) * model.length]) {
    if (batch.basis) restriction_.emplace(p);
  }

  Observations<K> data;
  const Index p;
  Packs U;
  Square I, V;  // V is the inverse within the free directions
  Pack log_likelihood = 0.0;
  Mask restricted = Pack(1.0) < 0.0;  // lanes in which a direction is held

  void compute(bool with_likelihood = false) {
    std::fill(U.begin(), U.end(), Pack(0.0));
    log_likelihood = 0.0;
    data.design.for_each_tile([&](Tile tile) {
      TileArrays<S::P(0)> local;
      Pack* columns[S::count(Order::fourth)];
      for (int s = 0; s < S::count(order_); ++s) columns[s] = s < S::P(0) ? local[s] : kept(s) + tile.first;
      data.evaluate(tile);
      data.cumulants(order_, columns);
      data.design.project(tile, local.values, U);
      data.design.gram(tile, local.values + S::w(0), sum_);
      if (!with_likelihood) return;
      data.log_density(local[0]);
      for (Index i = 0; i < tile.count; ++i) log_likelihood += local[0][i];
    });
    data.design.total(U);
    data.design.total(sum_, I);
    log_likelihood = data.design.total(log_likelihood);
    invert();
  }

  void invert() { restriction_ ? invert_restricted() : inverter_.invert(I, V); }

  // The inverse of the whole of I, whatever is held.
  const Square& unrestricted_inverse() {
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

  // P, Q or R, over all observations.
  Pack* kept(int slot) const { return kept_.get() + (slot - S::P(0)) * data.model.length; }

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
  struct Restriction {
    explicit Restriction(Index p) : basis(p), transposed(p), product(p), reduced(p) {}
    Square basis, transposed, product, reduced;
  };

  // V = B (B'IB)^-1 B'. A zero column of B gets a 1 on the diagonal, which B then removes again.
  void invert_restricted() {
    auto& [B, Bt, product, reduced] = *restriction_;
    gather(data.group.rows(data.batch.basis, p * p, data.batch.rows), p * p, B[0]);
    Bt = B;
    Bt.transpose();
    product.set_row_products(Bt, I);
    reduced.set_row_products(product, Bt);
    restricted = Pack(1.0) < 0.0;
    for (Index s = 0; s < p; ++s) {
      const Mask held = dot(Bt[s], Bt[s], p) == 0.0;
      reduced[s][s] = select(held, 1.0, reduced[s][s]);
      restricted = restricted || held;
    }
    inverter_.invert(reduced, V);
    product.set_row_products(B, V);
    V.set_row_products(product, B);
  }

  const Order order_;
  Square sum_;
  Inverter inverter_;
  std::unique_ptr<Pack[]> kept_;
  std::optional<Restriction> restriction_;
};

// sum over a, b, c of T_abc e^a e^b e^c and its like, for a form given by its monomial coefficients.
template <int K, int Degree, class Coefficient>
ADJSCORE_INLINE Pack binary_form(Coefficient coefficient, Pack first, [[maybe_unused]] Pack second) {
  Pack sum = coefficient(0), power = 1.0;
  for (int i = 1; i <= Degree; ++i) {
    sum *= first;
    if constexpr (K == 2) {
      power *= second;
      sum = mul_add(coefficient(i), power, sum);
    }
  }
  return sum;
}

}  // namespace adjscore
