// U = sum D'u, I = sum D'wD and V = 1/I for a group of tasks: the pass that every other contraction follows.
#pragma once

#include "adjscore/contraction/inverse.hpp"

namespace adjscore {

template <int K>
class Information : public InverseInformation<K> {
 public:
  using S = Slot<K>;
  using Base = InverseInformation<K>;
  using Base::data, Base::I, Base::log_likelihood, Base::U;

  Information(const Model& model, const Batch& batch, Order order)
      : Base(model, batch),
        order_(order),
        sum_(model.parameters),
        kept_(new Pack[(S::count(order) - S::P(0)) * model.length]) {}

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
    this->invert();
  }

  // P, Q or R, over all observations.
  Pack* kept(int slot) const { return kept_.get() + (slot - S::P(0)) * data.model.length; }

 private:
  const Order order_;
  Square sum_;
  std::unique_ptr<Pack[]> kept_;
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
