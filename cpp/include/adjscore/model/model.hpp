// What a batch of fits has in common, and what differs between them.
#pragma once

#include <memory>
#include <utility>

#include "adjscore/family/family.hpp"
#include "adjscore/link/link.hpp"
#include "adjscore/simd/square.hpp"

namespace adjscore {

// From this many observations on, the lanes hold observations of one response, whose arrays then stay in cache.
// Below it, each lane holds its own response.
inline constexpr Index fewest_across_lanes = 400;

// Of a categorical response; any other has a count of 0. Its y is the number of its category, from 0.
struct CategorySet {
  Index count = 0;
  bool ordered = false;

  // An ordered response has thresholds and then one set of slopes. Any other has a set for each category but the first.
  Index thresholds() const { return ordered ? count - 1 : 0; }
  Index slope_sets() const { return count == 0 || ordered ? 1 : count - 1; }
};

// Parameters are in working coordinates: the columns of X, then that of a response's own predictor, then those of Z.
// Parameter j as the user sees it is row j of `to_user` times them.
class Model {
 public:
  // With neither a family nor categories, the cumulants come from Batch::table. `predictors` is 1 or 2.
  Model(std::shared_ptr<const Family> family_of, Link mean_link, Link dispersion_link, int linear_predictors,
        const Eigen::Ref<const Matrix>& X, bool own_predictor, const Eigen::Ref<const Matrix>& Z, RowMatrix user,
        RowMatrix working, CategorySet of_response = {})
      : family(std::move(family_of)),
        links{mean_link, dispersion_link},
        predictors(linear_predictors),
        observations(X.rows()),
        shared(X.cols()),
        has_predictor(own_predictor),
        categories(of_response),
        means(categories.thresholds() + categories.slope_sets() * (shared + has_predictor)),
        parameters(means + Z.cols()),
        across(observations >= fewest_across_lanes || parameters > widest_in_lanes),
        length((ceiling(observations, across ? lanes : 1) + 1) / 2 * 2),
        stride((across ? length : ceiling(length, lanes)) | 1),
        to_user(std::move(user)),
        to_working(std::move(working)),
        columns_(stride * (shared + Z.cols())) {
    Eigen::Map<Matrix> all(reinterpret_cast<double*>(columns_.data()), stride * lanes, shared + Z.cols());
    all.topLeftCorner(observations, shared) = X;
    all.topRightCorner(observations, Z.cols()) = Z;
  }

  const std::shared_ptr<const Family> family;
  const Link links[2];
  const int predictors;
  const Index observations, shared;
  const bool has_predictor;
  const CategorySet categories;
  const Index means, parameters;
  const bool across;   // lanes across observations. It depends on the design alone, never on the batch.
  const Index length;  // Packs in an array over the observations; even
  const Index stride;  // Packs from one column to the next; odd, so that columns fall in different cache sets
  const RowMatrix to_user, to_working;  // upper triangular

  // Column `index` of [X Z], padded with zeros.
  const Pack* column(Index index) const { return columns_.data() + index * stride; }

 private:
  static Index ceiling(Index count, Index size) { return (count + size - 1) / size; }
  Packs columns_;
};

// One value for each observation: shared by all responses if the stride is 0, and a default if there is no data.
struct Field {
  const double* data = nullptr;
  Index stride = 0;
};

// Task t works on response rows[t].
struct Batch {
  Field y, size, weight, offset[2],
      predictor;          // an observation counts if y is not NaN, and size and weight are positive
  Field prior;            // the values of a DispersionPrior, in place of one for each observation
  Field category_offset;  // (categories, observations): added to each category's own linear predictor
  const std::int64_t* rows = nullptr;
  Index tasks = 0;
  const double* basis = nullptr;         // (responses, p, p): columns that span the free directions, or are zero
  const std::int64_t* target = nullptr;  // (responses): a user's parameter that is held fixed
  const double* table = nullptr;         // (tasks, TableSlot::count, observations)
};

// The rows of Batch::table: the cumulants, the log density, then the second derivative of w_ab in eta_c and eta_d.
template <int K>
struct TableSlot {
  static constexpr int log_density = Slot<K>::count(Order::fourth);
  static constexpr int curvature(int ab, int cd) { return log_density + 1 + ab * Slot<K>::pairs + cd; }
  static constexpr int count = curvature(Slot<K>::pairs, 0);
};

}  // namespace adjscore
