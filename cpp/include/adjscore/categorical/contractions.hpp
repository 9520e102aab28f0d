// The information and the adjustments of a categorical response. With these, step<categorical>, profile<categorical>
// and the other contractions serve it as they do a family.
#pragma once

#include "adjscore/categorical/cumulative.hpp"
#include "adjscore/categorical/multinomial.hpp"
#include "adjscore/contraction/profile.hpp"

namespace adjscore {

// In place of the number of linear predictors, which for categories is known only at run time.
inline constexpr int categorical = 0;

// The thresholds of a dropped category are tied. Their difference d'theta is given some information, so that I can be
// inverted, and is then held at 0, which leaves the inverse of the model without that category.
template <>
class Information<categorical> : public InverseInformation<1> {
 public:
  Information(const Model& model, const Batch& batch, Order = Order::second)
      : InverseInformation(model, batch), owned_(categories_of(data)), categories(*owned_), column_(p) {}

 private:
  static std::unique_ptr<Categories> categories_of(Observations<1>& of) {
    if (of.model.categories.ordered) return std::make_unique<Cumulative>(of);
    return std::make_unique<Multinomial>(of);
  }
  const std::unique_ptr<Categories> owned_;

 public:
  Categories& categories;

  void compute(bool with_likelihood = false) {
    categories.load();
    std::fill(U.begin(), U.end(), Pack(0.0));
    log_likelihood = 0.0;
    data.design.for_each_tile([&](Tile tile) {
      log_likelihood += categories.evaluate(tile, with_likelihood);
      categories.add_scores(tile, [&](Index c, Index i) { return categories.observed(c, i); }, U.data());
      categories.add_information(tile);
    });
    data.design.total(U);
    log_likelihood = data.design.total(log_likelihood);
    categories.total_information(I);
    for_each_tie([&](Index c, Mask tied) {
      const Pack added = select(tied, categories.total, 0.0);
      I[c][c] += added, I[c - 1][c - 1] += added, I[c][c - 1] -= added, I[c - 1][c] -= added;
    });
    invert();
  }

  void invert() {
    categories.load();
    InverseInformation::invert();
    log_variance_of_ties_ = tie(V);
  }

  Square& unrestricted_inverse() {
    Square& inverse = InverseInformation::unrestricted_inverse();
    if (&inverse != &V) log_variance_of_ties_ = tie(inverse);
    return inverse;
  }

  Pack log_determinant() const { return InverseInformation::log_determinant() + log_variance_of_ties_; }

  // inverse -= inverse d d' inverse / (d' inverse d), for each tie. Returns the sum of the logs of those variances.
  Pack tie(Square& inverse) {
    Pack log_variance = 0.0;
    for_each_tie([&](Index c, Mask tied) {
      for (Index s = 0; s < p; ++s) column_[s] = inverse[c][s] - inverse[c - 1][s];
      const Pack variance = column_[c] - column_[c - 1];
      // A hypothesis may hold that difference already.
      const Mask is_free = tied && variance * categories.total > least_pivot;
      const Pack precision = select(is_free, 1.0 / variance, 0.0);
      log_variance += select(is_free, log(variance), 0.0);
      for (Index r = 0; r < p; ++r)
        for (Index s = 0; s < p; ++s) inverse[r][s] -= precision * (column_[r] * column_[s]);
    });
    // Equal to the last bit, so that the thresholds stay so.
    for_each_tie([&](Index c, Mask tied) {
      for (Index s = 0; s < p; ++s) inverse[c][s] = select(tied, inverse[c - 1][s], inverse[c][s]);
      for (Index s = 0; s < p; ++s) inverse[s][c] = select(tied, inverse[s][c - 1], inverse[s][c]);
    });
    return log_variance;
  }

 private:
  template <class Body>
  void for_each_tie(Body body) const {
    for (Index c = 1; c < data.model.categories.thresholds(); ++c)
      if (const Mask tied = categories.is_dropped(c); any(tied)) body(c, tied);
  }

  Packs column_;
  Pack log_variance_of_ties_ = 0.0;
};

template <>
class Adjustment<categorical> : public AdjustmentTerms<Information<categorical>> {
 public:
  using AdjustmentTerms::AdjustmentTerms;

  void compute(Method method, bool with_mean) {
    Categories& categories = at_.categories;
    categories.set_hat(begin(method));
    at_.data.design.for_each_tile([&](Tile tile) {
      categories.add_adjustments(tile, with_mean ? A.data() : nullptr, has_penalty(method) ? J.data() : nullptr);
      if (method == Method::median) categories.add_cubes(tile, directions_[0], at_.p, user_F_.data());
    });
    finish(method, with_mean);
  }
};

// kappa1 = V_jj (P + Q)_eee/2 - v'A, and (P + Q)/2 is the median's form plus P/6.
template <>
inline void add_profile_cumulants(Information<categorical>& at, const Packs& v, Pack variance, Pack* sums) {
  namespace column = profile_column;
  Categories& categories = at.categories;
  Packs A(at.p, 0.0);
  TileRows e(categories.count);
  Pack form = 0.0, third = 0.0;
  categories.set_hat(at.V);
  at.data.design.for_each_tile([&](Tile tile) {
    categories.add_adjustments(tile, A.data(), nullptr);
    categories.add_cubes(tile, v.data(), 1, &form);
    categories.along(tile, v.data(), nullptr, e);
    for (Index k = 0, i = tile.first; k < tile.count; ++k, ++i) {
      Pack moments[3] = {0.0, 0.0, 0.0};  // the second to the fourth
      for (Index c = 0; c < categories.count; ++c) {
        Pack term = categories.probability[c][i] * e[c][k];
        for (Pack& moment : moments) moment += term *= e[c][k];
      }
      third += categories.weight[i] * moments[1];
      sums[column::kappa4] += categories.weight[i] * (moments[2] - 3.0 * square(moments[0]));
    }
  });
  sums[column::kappa3] += third;
  sums[column::kappa1] += variance * (form + third * (1.0 / 6)) - dot(v.data(), A.data(), at.p);
}

// (tasks, categories): the totals of the weights.
inline void category_totals(const Model& model, const Batch& batch, double* out) {
  Information<categorical> at(model, batch);
  at.data.for_each_task(nullptr, [&] {
    at.categories.load();
    at.data.group.write(at.categories.totals.data(), at.categories.count, out);
  });
}

// (2, categories, tasks, observations): pi_c, and e_c along `directions` (tasks, p), or h_c if they are matrices V.
inline void category_terms(const Model& model, const Batch& batch, const double* thetas, const double* directions,
                           bool are_matrices, double* out) {
  Information<categorical> at(model, batch);
  Categories& categories = at.categories;
  const Index size = batch.tasks * model.observations;
  TileRows terms(categories.count);
  at.data.for_each_task(thetas, [&] {
    categories.load();
    at.data.group.read(directions, are_matrices ? at.p * at.p : at.p, at.V[0]);
    if (are_matrices) categories.set_hat(at.V);
    at.data.design.for_each_tile([&](Tile tile) {
      at.data.load(tile);
      categories.evaluate(tile, false);
      are_matrices ? categories.hat(tile, terms) : categories.along(tile, at.V[0], nullptr, terms);
      for (Index c = 0; c < categories.count; ++c) {
        at.data.write(categories.probability[c] + tile.first, out + c * size);
        at.data.write(terms[c], out + (categories.count + c) * size);
      }
    });
  });
}

}  // namespace adjscore
