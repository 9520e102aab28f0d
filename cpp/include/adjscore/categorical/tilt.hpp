// Categorical answers, tilted: the log odds of category c in observation i gain alpha_c + t g_ic. Finding the
// saddlepoint is a multinomial regression with one intercept for each category and the one slope t.
#pragma once

#include "adjscore/categorical/categories.hpp"
#include "adjscore/saddlepoint/tail.hpp"

namespace adjscore::saddlepoint {

class CategoryTilt {
 public:
  CategoryTilt(const Categories& of, const Observations<1>& data)
      : log_odds(data.model),
        probability(data.model),
        is_free(of.count + 1),
        inverse(of.count + 1),
        categories_(of),
        design_(data.design),
        length_(data.model.length),
        C_(of.count),
        tilt_(C_ + 1),
        trial_(C_ + 1),
        step_(C_ + 1),
        score_(C_ + 1),
        next_(C_ + 1),
        sum_(C_ + 1),
        J_(C_ + 1),
        inverter_(C_ + 1, true) {}

  ByCategory log_odds;        // before the tilt; set by the caller
  ByCategory probability;     // at the tilt that was tried last
  std::vector<Mask> is_free;  // which of the alphas and t move; set by the caller
  Square inverse;             // of the information there, with the identity for those that do not move

  // Of the maximum. At an `edge` it is approached only as t grows without bound.
  struct Maximum {
    Pack t, log_likelihood;
    Pack log_spread, log_determinant;  // of the category totals, and of the whole information
    Mask edge;
  };

  // Newton's method with backtracking, from no tilt, whose log likelihood is `floor`, first to `guess` for t. `spread`
  // is the range of g, and `size` is about the signed root, at most 1. NaN where it fails.
  Maximum maximize(const ByCategory* g, Mask active, Pack floor, Pack guess, Pack spread, Pack size) {
    std::fill(tilt_.begin(), tilt_.end(), Pack(0.0));
    step_ = tilt_, step_[C_] = guess;
    Maximum found{not_a_number, not_a_number, 0.0, 0.0, Pack(1.0) < 0.0};
    Pack share = trusted_share(spread);
    for (int pass = 0; pass < most_passes && any(active); ++pass) {
      for (Index s = 0; s <= C_; ++s) trial_[s] = mul_add(select(active, share, 0.0), step_[s], tilt_[s]);
      const Pack log_likelihood = evaluate(g);
      const Mask accepted = active && log_likelihood >= floor - rounding * abs(log_likelihood);
      const Pack gain = 0.5 * dot(next_.data(), score_.data(), C_ + 1);
      const Mask is_far = abs(trial_[C_]) * spread > farthest_tilt;
      const Mask edge = is_far || (gain < edge_gain && abs(next_[C_]) > edge_growth * abs(trial_[C_]));
      const Mask converged = accepted && (edge || gain < last_gain * square(size));
      if (any(converged))
        record(converged, trial_[C_] + next_[C_], log_likelihood + select(edge, 0.0, gain), edge, found);
      for (Index s = 0; s <= C_; ++s)
        tilt_[s] = select(accepted, trial_[s], tilt_[s]), step_[s] = select(accepted, next_[s], step_[s]);
      floor = select(accepted, log_likelihood, floor);
      share = select(accepted, trusted_share(spread), backtrack * share);
      active = active && !converged && log_likelihood == log_likelihood;
    }
    return found;
  }

  // Make the maximum that was found last, with no g, the new origin. `probability` and `inverse` are then its own.
  void move_origin() {
    for (Index c = 0; c < C_; ++c)
      for (Index i = 0; i < length_; ++i) log_odds[c][i] += tilt_[c] + step_[c];
    std::fill(trial_.begin(), trial_.end(), Pack(0.0));
    evaluate(nullptr);
  }

 private:
  static constexpr int most_passes = 200;
  static constexpr double rounding = 1e-12, backtrack = 0.3;
  // The last step gains less than this in the log likelihood.
  static constexpr double last_gain = 1e-9;
  // On the way to an edge, a step that gains less than the first still lengthens t by the second share.
  static constexpr double edge_gain = 1e-8, edge_growth = 0.01;
  // Scores that this many log odds over their range do not tell apart are tied.
  static constexpr double farthest_tilt = 1e5;
  // A step changes no log odds by more than this plus twice what the tilt has changed them so far.
  static constexpr double longest_move = 8;
  // At an edge a total can be certain, or be determined by the others. So much more variance, and the same share more,
  // keep the information invertible.
  static constexpr double ridge = 1e-13;

  Pack trusted_share(Pack spread) const {
    Pack longest = abs(step_[C_]) * spread;
    for (Index c = 0; c < C_; ++c) longest = at_least(longest, abs(step_[c]));
    return at_most((longest_move + 2.0 * abs(tilt_[C_]) * spread) / longest, 1.0);
  }

  void record(Mask lanes_of, Pack t, Pack log_likelihood, Mask edge, Maximum& found) const {
    Pack spread = 0.0, log_determinant = 0.0;
    for (Index s = 0; s <= C_; ++s) {
      // Each pivot is the variance of one total given those before it.
      const Pack pivot = 1.0 / inverter_.reciprocal_pivots()[s];
      if (s < C_) spread += select(is_free[s], log_spread(pivot), 0.0);
      log_determinant += log(pivot);
    }
    found = {select(lanes_of, t, found.t), select(lanes_of, log_likelihood, found.log_likelihood),
             select(lanes_of, spread, found.log_spread), select(lanes_of, log_determinant, found.log_determinant),
             (lanes_of && edge) || found.edge};
  }

  // The log likelihood at `trial_`, with the score, the inverse information and Newton's step.
  Pack evaluate(const ByCategory* g) {
    Pack log_likelihood = 0.0;
    std::fill(score_.begin(), score_.end(), Pack(0.0));
    design_.for_each_tile([&](Tile tile) {
      log_likelihood += find_probabilities(tile, g);
      add_sums(tile, g);
    });
    design_.total(score_);
    design_.total(sum_, J_);
    for (Index c = 0; c < C_; ++c) {
      Pack others = 0.0;
      for (Index d = 0; d < C_; ++d) others -= d == c ? Pack(0.0) : J_[c][d];
      J_[c][c] = others + ridge;
    }
    for (Index r = 0; r <= C_; ++r) {
      score_[r] = select(is_free[r], score_[r], 0.0), J_[r][r] *= 1 + ridge;
      for (Index s = 0; s <= C_; ++s) J_[r][s] = select(is_free[r] && is_free[s], J_[r][s], r == s ? 1.0 : 0.0);
    }
    inverter_.invert(J_, inverse, 0);
    inverse.times(score_.data(), next_.data());
    return design_.total(log_likelihood);
  }

  Pack find_probabilities(Tile tile, const ByCategory* g) {
    Pack top[tile_length], sum[tile_length], log_likelihood = 0.0;
    std::fill_n(top, tile.count, Pack(-infinity));
    std::fill_n(sum, tile.count, Pack(0.0));
    for (Index c = 0; c < C_; ++c) {
      for (Index k = 0, i = tile.first; k < tile.count; ++k, ++i) {
        probability[c][i] = log_odds[c][i] + (g ? mul_add(trial_[C_], (*g)[c][i], trial_[c]) : trial_[c]);
        top[k] = at_least(probability[c][i], top[k]);
      }
    }
    for (Index c = 0; c < C_; ++c) {
      for (Index k = 0, i = tile.first; k < tile.count; ++k, ++i) {
        const Pack eta = probability[c][i] - top[k];
        log_likelihood = mul_add(categories_.observed(c, i), eta, log_likelihood);
        sum[k] += probability[c][i] = exp_negative(eta);
      }
    }
    for (Index k = 0, i = tile.first; k < tile.count; ++k, ++i) {
      const Pack reciprocal = 1.0 / sum[k];
      for (Index c = 0; c < C_; ++c) probability[c][i] *= reciprocal;
      log_likelihood -= categories_.weight[i] * log(sum[k]);
    }
    return log_likelihood;
  }

  // All but the diagonal of the totals' information, which the rest of its row gives.
  void add_sums(Tile tile, const ByCategory* g) {
    Pack mean[tile_length], expected[tile_length];
    std::fill_n(mean, tile.count, Pack(0.0));
    for (Index c = 0; g && c < C_; ++c)
      for (Index k = 0, i = tile.first; k < tile.count; ++k, ++i)
        mean[k] = mul_add(probability[c][i], (*g)[c][i], mean[k]);
    for (Index c = 0; c < C_; ++c) {
      Pack residual = 0.0, score = 0.0, cross = 0.0, variance = 0.0;
      for (Index k = 0, i = tile.first; k < tile.count; ++k, ++i) {
        const Pack observed = categories_.observed(c, i), centred = g ? (*g)[c][i] - mean[k] : Pack(0.0);
        expected[k] = categories_.weight[i] * probability[c][i];
        residual += observed - expected[k], score = mul_add(observed, centred, score);
        cross = mul_add(expected[k], centred, cross), variance = mul_add(expected[k] * centred, centred, variance);
      }
      score_[c] += residual, score_[C_] += score, sum_[C_][c] += cross, sum_[C_][C_] += variance;
      for (Index d = 0; d < c; ++d) sum_[c][d] -= dot(expected, probability[d] + tile.first, tile.count);
    }
  }

  const Categories& categories_;
  const Design<1>& design_;
  const Index length_, C_;
  Packs tilt_, trial_, step_, score_, next_;  // the alphas, and then t
  Square sum_, J_;
  Inverter inverter_;
};

}  // namespace adjscore::saddlepoint
