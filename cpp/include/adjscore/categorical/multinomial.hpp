// The baseline-category logit model: log(pi_c/pi_0) = eta_c = x'beta_c.
//
// A change d_c of each eta_c, with d_0 = 0, changes log pi_c by d_c - sum pi_l d_l. The link is canonical, so Q = 0,
// and mean bias reduction is the Jeffreys penalty.
#pragma once

#include "adjscore/categorical/categories.hpp"

namespace adjscore {

class Multinomial final : public Categories {
 public:
  explicit Multinomial(Observations<1>& of)
      : Categories(of),
        grams_(count * (count - 1) / 2, Square(columns_)),
        forms_(grams_),
        block_(columns_),
        e_(count),
        d_(count * most_products) {}

  Pack evaluate(Tile tile, bool with_likelihood) override {
    Pack top[tile_length], sum[tile_length];
    std::fill_n(e_[0], tile.count, Pack(0.0));
    for (Index c = 0; c < count; ++c) {
      if (c > 0) read_offset(tile, e_[c]), design_.apply(tile, slopes_of(c, data_.theta.data()), e_.array(c));
      add_category_offset(c, tile, e_[c]);
      for (Index k = 0; k < tile.count; ++k) top[k] = c > 0 ? at_least(top[k], e_[c][k]) : e_[c][k];
    }
    Pack log_likelihood = 0.0;
    std::fill_n(sum, tile.count, Pack(0.0));
    for (Index c = 0; c < count; ++c) {
      for (Index k = 0, i = tile.first; k < tile.count; ++k, ++i) {
        sum[k] += probability[c][i] = exp_negative(e_[c][k] - top[k]);
        if (with_likelihood) log_likelihood = mul_add(observed(c, i), e_[c][k] - top[k], log_likelihood);
      }
    }
    for (Index k = 0, i = tile.first; k < tile.count; ++k, ++i) {
      const Pack reciprocal = 1.0 / sum[k];
      for (Index c = 0; c < count; ++c) probability[c][i] *= reciprocal;
      if (with_likelihood) log_likelihood -= weight[i] * log(sum[k]);
    }
    return log_likelihood;
  }

  // The block of categories c and d has the weights -m pi_c pi_d. Those of a block on the diagonal are minus the sum of
  // the others, with the baseline's, which keeps the digits that 1 - pi_c would lose.
  void add_information(Tile tile) override {
    TileArrays<1> weights;
    for (Index c = 0; c < count; ++c) std::fill_n(e_[c], tile.count, Pack(0.0));
    for (Index c = 1; c < count; ++c) {
      for (Index d = 0; d < c; ++d) {
        for (Index k = 0, i = tile.first; k < tile.count; ++k, ++i) {
          const Pack both = expected(c, i) * probability[d][i];
          weights[0][k] = -both, e_[c][k] += both, e_[d][k] += both;
        }
        if (d > 0) design_.gram(tile, weights.values, grams_[pair(c, d)]);
      }
    }
    for (Index c = 1; c < count; ++c) design_.gram(tile, e_.array(c).values, grams_[pair(c, c)]);
  }

  void total_information(Square& I) override {
    for_each_pair([&](Index c, Index d) {
      design_.total(grams_[pair(c, d)], block_);
      for (Index r = 0; r < columns_; ++r) std::copy_n(block_[r], columns_, slopes_of(d, I[first_of(c) + r]));
    });
    I.mirror_lower();
  }

  void along(Tile tile, const Pack* v, const TileRows* shifts, TileRows& e) override {
    Pack mean[tile_length];
    std::fill_n(mean, tile.count, Pack(0.0));
    std::fill_n(e[0], tile.count, Pack(0.0));
    for (Index c = 1; c < count; ++c) {
      for (Index k = 0; k < tile.count; ++k) e[c][k] = shifts ? (*shifts)[c - 1][k] : 0.0;
      if (v) design_.apply(tile, slopes_of(c, v), e.array(c));
      for (Index k = 0; k < tile.count; ++k) mean[k] = mul_add(probability[c][tile.first + k], e[c][k], mean[k]);
    }
    for (Index c = 0; c < count; ++c)
      for (Index k = 0; k < tile.count; ++k) e[c][k] -= mean[k];
  }

  // H_cd = x'V_cd x needs only the symmetric part of that block.
  void set_hat(const Square& V) override {
    for_each_pair([&](Index c, Index d) {
      for (Index r = 0; r < columns_; ++r)
        for (Index s = 0; s <= r; ++s)
          forms_[pair(c, d)][r][s] = 0.5 * (V[first_of(c) + r][first_of(d) + s] + V[first_of(c) + s][first_of(d) + r]);
    });
  }

  // h_c = H_cc - 2 (H pi)_c + pi'H pi
  void hat(Tile tile, TileRows& h) override {
    TileArrays<1> H;
    Pack quadratic[tile_length];
    std::fill_n(quadratic, tile.count, Pack(0.0));
    for (Index c = 0; c < count; ++c) std::fill_n(h[c], tile.count, Pack(0.0));
    for_each_pair([&](Index c, Index d) {
      design_.set_hat(forms_[pair(c, d)]);
      design_.hat(tile, H);
      for (Index k = 0, i = tile.first; k < tile.count; ++k, ++i) {
        const Pack element = c == d ? H[0][k] : 2.0 * H[0][k], toward_d = element * probability[d][i];
        h[c][k] += c == d ? element - toward_d : -toward_d;
        h[d][k] -= element * probability[c][i];
        quadratic[k] = mul_add(toward_d, probability[c][i], quadratic[k]);
      }
    });
    for (Index c = 0; c < count; ++c)
      for (Index k = 0; k < tile.count; ++k) h[c][k] += quadratic[k];
  }

  // A = J = sum m pi_c h_c s_c/2
  void add_adjustments(Tile tile, Pack* A, Pack* J) override {
    hat(tile, e_);
    const auto coefficient = [&](Index c, Index i) { return 0.5 * expected(c, i) * e_[c][i - tile.first]; };
    for (Pack* sums : {A, J})
      if (sums) add_scores(tile, coefficient, sums);
  }

  // The form is sum m pi_c e_c^3/3.
  void add_cubes(Tile tile, const Pack* directions, Index rows, Pack* sums) override {
    const Index p = data_.model.parameters;
    Index j = 0;
    for (; j + most_products <= rows; j += most_products)
      add_third_moments<most_products>(tile, directions + j * p, sums + j);
    for (; j < rows; ++j) add_third_moments<1>(tile, directions + j * p, sums + j);
  }

 private:
  // These are for the categories after the baseline.
  Index first_of(Index c) const { return (c - 1) * columns_; }
  template <class Element>
  Element* slopes_of(Index c, Element* parameters) const {
    return parameters + first_of(c);
  }
  static Index pair(Index c, Index d) { return c * (c - 1) / 2 + d - 1; }
  template <class Body>
  void for_each_pair(Body body) const {
    for (Index c = 1; c < count; ++c)
      for (Index d = 1; d <= c; ++d) body(c, d);
  }

  // For J directions at once, from the moments of d about 0.
  template <int J>
  void add_third_moments(Tile tile, const Pack* directions, Pack* sums) {
    for (Index c = 1; c < count; ++c) {
      for (int j = 0; j < J; ++j) d_.array(c * J + j).clear(tile.count);
      design_.apply_several<J>(tile, slopes_of(c, directions), &d_.array(c * J));
    }
    Pack third[J] = {};
    for (Index k = 0, i = tile.first; k < tile.count; ++k, ++i) {
      Pack first[J] = {}, second[J] = {}, cubed[J] = {};
      for (Index c = 1; c < count; ++c)
        unrolled<J>([&](int j) ADJSCORE_LAMBDA {
          const Pack d = d_[c * J + j][k], once = probability[c][i] * d, twice = once * d;
          first[j] += once, second[j] += twice, cubed[j] = mul_add(twice, d, cubed[j]);
        });
      unrolled<J>([&](int j) ADJSCORE_LAMBDA {
        const Pack rest = mul_add(first[j], first[j], -1.5 * second[j]);
        third[j] = mul_add(weight[i], mul_add(first[j] + first[j], rest, cubed[j]), third[j]);
      });
    }
    for (int j = 0; j < J; ++j) sums[j] = mul_add(third[j], 1.0 / 3, sums[j]);
  }

  void add_weighted_scores(Tile tile, TileRows& coefficients, Pack* sums) override {
    Pack* const all = coefficients[0];
    for (Index c = 1; c < count; ++c)
      for (Index k = 0; k < tile.count; ++k) all[k] += coefficients[c][k];
    for (Index c = 1; c < count; ++c) {
      for (Index k = 0; k < tile.count; ++k) coefficients[c][k] -= probability[c][tile.first + k] * all[k];
      design_.project(tile, coefficients.array(c).values, slopes_of(c, sums));
    }
  }

  std::vector<Square> grams_, forms_;  // for each pair of categories
  Square block_;
  TileRows e_, d_;
};

}  // namespace adjscore
