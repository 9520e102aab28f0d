// The cumulative link model: P(y <= k) = G(eta_k), with eta_k = alpha_k - x'beta.
//
// Category c lies between thresholds c - 1 and c. With f = G', upper_c = f_c/pi_c and lower_c = f_{c-1}/pi_c, a change
// d_k of each eta_k changes log pi_c by upper_c d_c - lower_c d_{c-1}. So all sums need only two bands of thresholds.
#pragma once

#include "adjscore/categorical/categories.hpp"

namespace adjscore {

class Cumulative final : public Categories {
 public:
  explicit Cumulative(Observations<1>& of)
      : Categories(of),
        K_(count - 1),
        upper_(of.model),
        lower_(of.model),
        curvature_(of.model),
        diagonal_(K_),
        band_(K_),
        cross_(K_ * columns_),
        gram_(columns_),
        slopes_(columns_),
        V_(of.model.parameters),
        eta_(K_),
        H_(K_),
        H_below_(K_),
        forms_(3 * K_) {}

  Pack evaluate(Tile tile, bool with_likelihood) override {
    TileArrays<1> linear;
    read_offset(tile, linear[0]);
    design_.apply(tile, data_.theta.data() + K_, linear);
    for (Index k = 0; k < K_; ++k) {
      for (Index i = 0; i < tile.count; ++i) eta_[k][i] = data_.theta[k] - linear[0][i];
      add_category_offset(k, tile, eta_[k]);
    }
    Pack log_likelihood = 0.0;
    with_constant<std::tuple_size_v<Link::Distributions>>(data_.model.links[0].distribution_number() + 1, [&](auto n) {
      using G = std::tuple_element_t<decltype(n)::value - 1, Link::Distributions>;
      log_likelihood = evaluate_with<G>(tile, with_likelihood);
    });
    return log_likelihood;
  }

  void add_information(Tile tile) override {
    // A category's `level` is its e when all thresholds rise together.
    TileArrays<1> cross, weights;
    weights.clear(tile.count);
    cross.clear(tile.count);
    for (Index c = 0; c < count; ++c) {
      Pack next[tile_length], above = 0.0, below = 0.0, both = 0.0;
      for (Index k = 0, i = tile.first; k < tile.count; ++k, ++i) {
        const Pack mass = expected(c, i), upper = upper_[c][i], lower = lower_[c][i], level = upper - lower;
        const Pack weighted_upper = mass * upper, weighted_lower = mass * lower;
        above = mul_add(weighted_upper, upper, above), below = mul_add(weighted_lower, lower, below);
        both = mul_add(weighted_upper, lower, both);
        cross[0][k] = mul_add(weighted_lower, level, cross[0][k]), next[k] = -weighted_upper * level;
        weights[0][k] = mul_add(mass * level, level, weights[0][k]);
      }
      if (c > 0) diagonal_[c - 1] += below, design_.project(tile, cross.values, cross_.data() + (c - 1) * columns_);
      if (c < K_) diagonal_[c] += above, band_[c] -= both, std::copy_n(next, tile.count, cross[0]);
    }
    design_.gram(tile, weights.values, gram_);
  }

  void total_information(Square& I) override {
    const auto total_of = [&](Pack& sum) { return design_.total(std::exchange(sum, 0.0)); };
    design_.total(gram_, slopes_);
    for (Index k = 0; k < K_; ++k) {
      std::fill_n(I[k], k, Pack(0.0));
      I[k][k] = total_of(diagonal_[k]);
      if (k > 0) I[k][k - 1] = total_of(band_[k]);
      for (Index r = 0; r < columns_; ++r) I[K_ + r][k] = total_of(cross_[k * columns_ + r]);
    }
    for (Index r = 0; r < columns_; ++r) std::copy_n(slopes_[r], r + 1, I[K_ + r] + K_);
    I.mirror_lower();
  }

  void along(Tile tile, const Pack* v, const TileRows* shifts, TileRows& e) override {
    TileArrays<1> linear;
    for (Index k = 0; k < tile.count; ++k) linear[0][k] = shifts ? (*shifts)[0][k] : 0.0;
    if (v) design_.apply(tile, v + K_, linear);
    for (Index c = 0; c < count; ++c) {
      const Pack above = v && c < K_ ? v[c] : 0.0, below = v && c > 0 ? v[c - 1] : 0.0;
      for (Index k = 0, i = tile.first; k < tile.count; ++k, ++i)
        e[c][k] = upper_[c][i] * (above - linear[0][k]) - lower_[c][i] * (below - linear[0][k]);
    }
  }

  void set_hat(const Square& V) override {
    V_ = V;
    for (Index r = 0; r < columns_; ++r) std::copy_n(V[K_ + r] + K_, columns_, slopes_[r]);
    design_.set_hat(slopes_);
  }

  void hat(Tile tile, TileRows& h) override {
    find_bands(tile);
    for (Index c = 0; c < count; ++c)
      for (Index k = 0; k < tile.count; ++k) h[c][k] = hat_of(c, tile.first + k, k).quadratic;
  }

  // A = sum m s_c tr(H pi_c'')/2, and J = sum m (pi_c'' H s_c - pi_c h_c s_c/2), with pi_c'' the Hessian in eta.
  void add_adjustments(Tile tile, Pack* A, Pack* J) override {
    find_bands(tile);
    if (A) {
      for (Index c = 0; c < count; ++c) {
        const Index above = threshold_above(c), below = threshold_below(c);
        for (Index k = 0, i = tile.first; k < tile.count; ++k, ++i)
          coefficients_[c][k] =
              0.5 * expected(c, i) *
              (upper_[c][i] * curvature_[above][i] * H_[above][k] - lower_[c][i] * curvature_[below][i] * H_[below][k]);
      }
      add_weighted_scores(tile, coefficients_, A);
    }
    if (!J) return;
    for (Index c = 0; c < count; ++c) {
      const Index above = threshold_above(c), below = threshold_below(c);
      for (Index k = 0, i = tile.first; k < tile.count; ++k, ++i) {
        const Hat H = hat_of(c, i, k);
        const Pack mass = expected(c, i), half = 0.5 * H.quadratic;
        coefficients_[c][k] = mass * upper_[c][i] * (curvature_[above][i] * H.above - half);
        if (c > 0) coefficients_[below][k] -= mass * lower_[c][i] * (curvature_[below][i] * H.below - half);
      }
    }
    project(tile, coefficients_, J);
  }

  // The form is sum m pi_c (e q/2 - e^3/6), with q the second derivative of pi_c over pi_c. In a = d_k and b = d_{k-1}
  // it is a sum over the thresholds of a^3, a^2 b and a b^2, whose coefficients serve every direction.
  void add_cubes(Tile tile, const Pack* directions, Index rows, Pack* sums) override {
    for (Index c = 0; c < count; ++c) {
      const Index above = threshold_above(c), below = threshold_below(c);
      for (Index k = 0, i = tile.first; k < tile.count; ++k, ++i) {
        const Pack half = 0.5 * expected(c, i), upper = upper_[c][i], lower = lower_[c][i], both = half * upper * lower;
        if (c > 0) forms_[3 * below][k] += half * square(lower) * mul_add(lower, 1.0 / 3, curvature_[below][i]);
        if (c == K_) continue;
        forms_[3 * c][k] = half * square(upper) * mul_add(upper, -1.0 / 3, curvature_[above][i]);
        forms_[3 * c + 1][k] = both * (upper - curvature_[above][i]);
        forms_[3 * c + 2][k] = -both * (lower + curvature_[below][i]);
      }
    }
    Index j = 0;
    for (; j + 2 <= rows; j += 2) add_forms<2>(tile, directions + j * data_.model.parameters, sums + j);
    if (j < rows) add_forms<1>(tile, directions + j * data_.model.parameters, sums + j);
  }

 private:
  // A category that is less likely than this adds nothing to any expectation.
  static constexpr double least_probability = 1e-280;

  // H s_c at the category's two thresholds, and s_c' H s_c.
  struct Hat {
    Pack above, below, quadratic;
  };

  // An end category lacks one, and its `upper_` or `lower_` is 0, so any threshold can stand in.
  Index threshold_above(Index c) const { return std::min(c, K_ - 1); }
  static Index threshold_below(Index c) { return std::max<Index>(c - 1, 0); }

  // G, 1 - G and G' at one threshold.
  struct Tails {
    Pack value[tile_length], complement[tile_length], slope[tile_length];

    void fill(Tile tile, double tail) {
      for (Index k = 0; k < tile.count; ++k) value[k] = tail, complement[k] = 1 - tail, slope[k] = 0.0;
    }
  };

  template <class G>
  void find_tails(Index c, Tile tile, Tails& out) {
    const Pack* const eta = eta_[c];
    Pack* const curvature = curvature_[c] + tile.first;
    for (Index k = 0; k < tile.count; ++k) {
      const Parameter<Pack> at = G::at(eta[k]);
      out.value[k] = at.value, out.complement[k] = at.complement, out.slope[k] = at.slope, curvature[k] = at.curvature;
    }
  }

  void find_category(Index c, Tile tile, const Tails& below, const Tails& above, Pack* of_answer) {
    const Mask dropped = is_dropped(c);
    Pack *const chances = probability[c], *const upper = upper_[c], *const lower = lower_[c];
    for (Index k = 0, i = tile.first; k < tile.count; ++k, ++i) {
      const Mask counts = weight[i] > 0.0;
      // From the nearer tail, so that it is no difference of two numbers next to 1.
      const Pack difference =
          select(below.value[k] > 0.5, below.complement[k] - above.complement[k], above.value[k] - below.value[k]);
      const Pack reciprocal = select(difference > least_probability && !dropped, 1.0 / difference, 0.0);
      const Pack chance = select(dropped, 0.0, select(difference < 0.0, select(counts, not_a_number, 0.0), difference));
      chances[i] = chance, upper[i] = above.slope[k] * reciprocal, lower[i] = below.slope[k] * reciprocal;
      of_answer[k] = select(counts && is_answer(c, i), chance, of_answer[k]);
    }
  }

  template <class G>
  Pack evaluate_with(Tile tile, bool with_likelihood) {
    Tails tails[2];
    Pack of_answer[tile_length];
    std::fill_n(of_answer, tile.count, Pack(1.0));
    tails[1].fill(tile, 0);
    for (Index c = 0; c < count; ++c) {
      c < K_ ? find_tails<G>(c, tile, tails[c % 2]) : tails[c % 2].fill(tile, 1);
      find_category(c, tile, tails[1 - c % 2], tails[c % 2], of_answer);
    }
    Pack log_likelihood = 0.0;
    for (Index k = 0; k < tile.count; ++k) {
      Pack log_chance = with_likelihood ? log(of_answer[k]) : Pack(0.0);
      const Mask lost = of_answer[k] <= least_probability;
      if (any(lost)) log_chance = select(lost, recover<G>(tile.first + k, k, lost), log_chance);
      log_likelihood = mul_add(weight[tile.first + k], log_chance, log_likelihood);
    }
    return log_likelihood;
  }

  // Where the probability of the answer has underflowed, its score and its log, which is returned, come from log tails.
  template <class G>
  Pack recover(Index i, Index k, Mask lost) {
    Pack above = 0.0, below = 0.0;
    for (Index c = 0; c < K_; ++c)
      above = select(is_answer(c, i), eta_[c][k], above), below = select(is_answer(c + 1, i), eta_[c][k], below);
    const Mask is_high = !is_answer(0, i) && below > 0.0, is_end = is_answer(0, i) || is_answer(K_, i);
    const LogTails<Pack> log_above = G::logs(above), log_below = G::logs(below);
    const Parameter<Pack> at_above = G::at(above), at_below = G::at(below);
    // The probability is the larger tail times 1 - ratio.
    const Pack larger = select(is_high, log_below.upper, log_above.lower);
    const Pack log_ratio = select(is_end, -infinity, select(is_high, log_above.upper, log_below.lower) - larger);
    const Pack ratio = exp(log_ratio), share = select(is_end, 1.0, -expm1(at_least(log_ratio, -100.0)));
    const Pack upper = select(is_high, at_above.fall * ratio, at_above.rise) / share;
    const Pack lower = select(is_high, at_below.fall, at_below.rise * ratio) / share;
    for (Index c = 0; c < count; ++c) {
      const Mask here = lost && is_answer(c, i);
      upper_[c][i] = select(here, upper, upper_[c][i]), lower_[c][i] = select(here, lower, lower_[c][i]);
      probability[c][i] = select(here, select(share > 0.0, 0.0, not_a_number), probability[c][i]);
    }
    return larger + log(share);
  }

  // For J directions at once.
  template <int J>
  void add_forms(Tile tile, const Pack* directions, Pack* sums) {
    const Index p = data_.model.parameters;
    TileArrays<1> linear[J];
    for (TileArrays<1>& one : linear) one.clear(tile.count);
    design_.apply_several<J>(tile, directions + K_, linear);
    for (Index pair = 0; pair < tile.count; pair += 2) {
      Pack sum[2 * J] = {}, b[2 * J] = {};
      for (Index c = 0; c < K_; ++c)
        unrolled<2 * J>([&](int at) ADJSCORE_LAMBDA {
          const Index j = at / 2, k = pair + at % 2;
          const Pack a = directions[j * p + c] - linear[j][0][k];
          const Pack mixed = b[at] * mul_add(forms_[3 * c + 1][k], a, forms_[3 * c + 2][k] * b[at]);
          sum[at] = mul_add(a, mul_add(forms_[3 * c][k], square(a), mixed), sum[at]), b[at] = a;
        });
      for (int j = 0; j < J; ++j) sums[j] += sum[2 * j] + sum[2 * j + 1];
    }
  }

  void add_weighted_scores(Tile tile, TileRows& coefficients, Pack* sums) override {
    for (Index c = 0; c < K_; ++c)
      for (Index k = 0, i = tile.first; k < tile.count; ++k, ++i)
        coefficients[c][k] = coefficients[c][k] * upper_[c][i] - coefficients[c + 1][k] * lower_[c + 1][i];
    project(tile, coefficients, sums);
  }

  // sums += D'values, for a value at each threshold.
  void project(Tile tile, const TileRows& values, Pack* sums) const {
    TileArrays<1> all;
    all.clear(tile.count);
    for (Index c = 0; c < K_; ++c) {
      Pack sum = 0.0;
      for (Index k = 0; k < tile.count; ++k) sum += values[c][k], all[0][k] -= values[c][k];
      sums[c] += sum;
    }
    design_.project(tile, all.values, sums + K_);
  }

  // H_kl = V_kl - t_k - t_l + x'V x, where t_k is the covariance of alpha_k and x'beta.
  void find_bands(Tile tile) {
    TileArrays<1> of_slopes, t[2];
    design_.hat(tile, of_slopes);
    for (Index c = 0; c < K_; ++c) {
      TileArrays<1>& here = t[c % 2];
      here.clear(tile.count);
      design_.apply(tile, V_[c] + K_, here);
      const Index below = threshold_below(c);
      for (Index k = 0; k < tile.count; ++k) {
        const Pack shared = of_slopes[0][k] - here[0][k];
        H_[c][k] = V_[c][c] + shared - here[0][k], H_below_[c][k] = V_[c][below] + shared - t[below % 2][0][k];
      }
    }
  }

  // Of observation i, which is k of its tile.
  ADJSCORE_INLINE Hat hat_of(Index c, Index i, Index k) const {
    const Pack upper = upper_[c][i], lower = lower_[c][i], between = H_below_[threshold_above(c)][k];
    const Pack above = upper * H_[threshold_above(c)][k] - lower * between;
    const Pack below = upper * between - lower * H_[threshold_below(c)][k];
    return {above, below, upper * above - lower * below};
  }

  const Index K_;  // the number of thresholds
  ByCategory upper_, lower_;
  ByCategory curvature_;           // f'/f at each threshold
  Packs diagonal_, band_, cross_;  // sums of the information: I[k][k], I[k][k - 1], and between thresholds and slopes
  Square gram_, slopes_, V_;
  TileRows eta_, H_, H_below_, forms_;
};

}  // namespace adjscore
