// The saddlepoint test of slopes that a fitted null model of categories leaves out.
//
// A tested direction adds a column to the linear predictor of one set of slopes. Its g_ic is the e_c of that direction
// after its regression on the null model's, in the metric of the information. Several directions are first combined
// along their joint score.
#pragma once

#include "adjscore/categorical/contractions.hpp"
#include "adjscore/categorical/tail.hpp"
#include "adjscore/saddlepoint/directions.hpp"

namespace adjscore::saddlepoint {

// Direction r takes column[r] of the tested ones, in slope_set[r].
struct TestedSlopes {
  std::vector<std::int64_t> column, slope_set;
};

class CategoryTest {
 public:
  // The columns of `levels` (p, p) span the thresholds or intercepts, or are zero.
  CategoryTest(const Model& model, const Batch& batch, const TestedColumns& tested, const TestedSlopes& slopes,
               const double* levels)
      : at_(model, batch),
        categories_(at_.categories),
        design_(at_.data.design),
        tested_(tested),
        slopes_(slopes),
        width_(static_cast<Index>(slopes.column.size())),
        tail_(categories_, at_.data),
        levels_(at_.p),
        inverter_(at_.p),
        beyond_levels_(at_.p),
        joint_(1, width_),
        minus_slopes_((width_ + 1) * at_.p),
        cross_(at_.p),
        shifts_(model.categories.slope_sets()),
        e_(categories_.count),
        by_direction_(width_ > 1 ? categories_.count * width_ : 0),
        g_(model) {
    std::copy_n(levels, at_.p * at_.p, levels_.basis[0]);
  }

  // `out` is (sets, tasks). A series stands in for each z that, like its standardized score, is below `solve_above`.
  void run(const double* thetas, double solve_above, double* out) {
    at_.data.for_each_task(thetas, [&] {
      at_.compute();
      find_leverages();
      tail_.prepare();
      const Pack threshold = select(tail_.has_one_event(), one_event_share * solve_above, solve_above);
      for (Index set = 0; set < tested_.sets; ++set) {
        find_scores(set);
        const Standardized s = tail_.standardize(g_);
        Pack z = s.discount * s.series();
        const Mask far = abs(z) >= threshold || abs(s.discount * s.score) >= threshold;
        if (any(far)) z = select(far, tail_.deviate(g_, s, far), z);
        // Where the totals leave nothing of the score, there is no evidence.
        z = select(tail_.varies() && !(s.score == s.score), 0.0, width_ > 1 ? at_least(z, 0.0) : z);
        at_.data.group.write(z, out + set * at_.data.batch.tasks);
      }
    });
  }

 private:
  // tr(w H) for each set of slopes, without the part that the levels have.
  void find_leverages() {
    levels_.invert(at_.I, inverter_, beyond_levels_);
    at_.tie(beyond_levels_);
    for (Index r = 0; r < at_.p; ++r)
      for (Index s = 0; s < at_.p; ++s) beyond_levels_[r][s] = at_.V[r][s] - beyond_levels_[r][s];
    categories_.set_hat(beyond_levels_);
    const double share = 1.0 / static_cast<double>(at_.data.model.categories.slope_sets());
    design_.for_each_tile([&](Tile tile) {
      categories_.hat(tile, e_);
      for (Index k = 0, i = tile.first; k < tile.count; ++k, ++i) {
        Pack trace = 0.0;
        for (Index c = 0; c < categories_.count; ++c) trace = mul_add(categories_.probability[c][i], e_[c][k], trace);
        tail_.leverage[i] = share * trace;
      }
    });
  }

  Pack* minus_slopes(Index direction) { return minus_slopes_.data() + direction * at_.p; }

  void clear_shifts(Tile tile) {
    for (Index k = 0; k < at_.data.model.categories.slope_sets(); ++k) shifts_.array(k).clear(tile.count);
  }

  void add_shift(Index set, Index direction, Tile tile, Pack factor) {
    const Index first = (set * tested_.width + slopes_.column[direction]) * at_.data.model.observations;
    Pack column[tile_length], *shift = shifts_[slopes_.slope_set[direction]];
    at_.data.read(Field{tested_.data + first, tested_.stride}, tile, 0, column);
    for (Index k = 0; k < tile.count; ++k) shift[k] = mul_add(factor, column[k], shift[k]);
  }

  // Into `e_`, for one direction plus v.
  void score_along(Index set, Index direction, Tile tile, const Pack* v) {
    clear_shifts(tile);
    add_shift(set, direction, tile, 1.0);
    categories_.along(tile, v, &shifts_, e_);
  }

  void regress(Index set, Index direction) {
    std::fill(cross_.begin(), cross_.end(), Pack(0.0));
    design_.for_each_tile([&](Tile tile) {
      score_along(set, direction, tile, nullptr);
      const auto coefficient = [&](Index c, Index i) { return -categories_.expected(c, i) * e_[c][i - tile.first]; };
      categories_.add_scores(tile, coefficient, cross_.data());
    });
    design_.total(cross_);
    at_.V.times(cross_.data(), minus_slopes(direction));
  }

  void find_joint_direction(Index set) {
    design_.for_each_tile([&](Tile tile) {
      for (Index r = 0; r < width_; ++r) {
        score_along(set, r, tile, minus_slopes(r));
        for (Index c = 0; c < categories_.count; ++c) std::copy_n(e_[c], tile.count, by_direction_[c * width_ + r]);
      }
      for (Index c = 0; c < categories_.count; ++c)
        joint_[0].add(
            tile, &by_direction_.array(c * width_), [&](Index i) { return categories_.observed(c, i); },
            [&](Index i) { return categories_.expected(c, i); });
    });
    joint_.finish(0, design_);
  }

  void find_scores(Index set) {
    for (Index r = 0; r < width_; ++r) regress(set, r);
    width_ > 1 ? find_joint_direction(set) : void(joint_.direction[0] = 1.0);
    Pack* const combined = minus_slopes(width_);
    std::fill_n(combined, at_.p, Pack(0.0));
    for (Index r = 0; r < width_; ++r)
      for (Index s = 0; s < at_.p; ++s) combined[s] = mul_add(joint_.direction[r], minus_slopes(r)[s], combined[s]);
    design_.for_each_tile([&](Tile tile) {
      clear_shifts(tile);
      for (Index r = 0; r < width_; ++r) add_shift(set, r, tile, joint_.direction[r]);
      categories_.along(tile, combined, &shifts_, e_);
      for (Index c = 0; c < categories_.count; ++c) std::copy_n(e_[c], tile.count, g_[c] + tile.first);
    });
  }

  Information<categorical> at_;
  Categories& categories_;
  const Design<1>& design_;
  const TestedColumns tested_;
  const TestedSlopes& slopes_;
  const Index width_;  // the number of directions
  CategoryTail tail_;
  RestrictedInverse levels_;
  Inverter inverter_;
  Square beyond_levels_;
  JointScores joint_;
  Packs minus_slopes_;  // of each direction on the null model, and then of their combination
  Packs cross_;
  TileRows shifts_, e_, by_direction_;
  ByCategory g_;
};

}  // namespace adjscore::saddlepoint
