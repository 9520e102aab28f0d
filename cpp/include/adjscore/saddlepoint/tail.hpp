// The mid-p tail of sum g_i y_i given sum y_i, as a normal deviate: Skovgaard's (1987) double saddlepoint.
//
// With r the signed root for the tilt t, J the information at the saddlepoint and j that of alpha at t = 0,
//
//   z = r + log(u/r)/r,      u = t sqrt(|J|/j).
//
// That fails where the sum has few values, or is next to its extreme, so z is kept between two bounds. No tail is above
// Chernoff's bound, and none is below half the probability of the observed sample. With a single event it is exact.
//
// Means that were fitted to the same binomial counts understate their variances, each by its leverage h. So z is
// multiplied by the root of 1 - h, averaged over the terms of the score's variance. That is exact for matched pairs.
#pragma once

#include "adjscore/saddlepoint/root.hpp"
#include "adjscore/saddlepoint/tilt.hpp"
#include "adjscore/special/normal.hpp"

namespace adjscore::saddlepoint {

// Canonical parameters are held within this, so that a tilt can always make a count certain.
inline constexpr double farthest = 230;
// One event has a bounded score, which is far out in its tail at this share of the usual size.
inline constexpr double one_event_share = 0.6;

// Sums over the null distribution, for one set of scores g.
struct ScoreMoments {
  Pack score = 0.0, first = 0.0, second = 0.0, third = 0.0, drift = 0.0, overfit = 0.0;
};

// The standardized score, and what its series needs.
struct Standardized {
  Pack score, deviation, skewness;
  Pack shift;     // minus the mean of the score, to first order, once the total is given
  Pack discount;  // of z, for the fitted means

  // Wilson and Hilferty's cube root, which is good where the score is not far out.
  Pack series() const {
    const Pack bent = at_least(0.5 * skewness * score, -1 + 1e-9);
    const Pack ratio = select(abs(bent) < 1e-8, 1.0, 3.0 * expm1(log1p(bent) * (1.0 / 3)) / bent);
    return score * ratio + at_median();
  }
  Pack at_median() const { return at_most(at_least(skewness * (1.0 / 6) + shift, -1.0), 1.0); }
};

inline Pack discount(Pack mean_leverage) { return sqrt(at_most(at_least(1.0 - mean_leverage, 0.0), 1.0)); }
inline Pack sign_of(Pack x) { return select(x < 0.0, -1.0, 1.0); }

// Minus the log probability that a total of variance j equals its mean: Gosper's form of Stirling's, exact at j = 0.
inline Pack log_spread(Pack j) { return 0.5 * log1p(2 * pi * j); }

// The corrected root between its two bounds, given the logs of Chernoff's and of the probability of the sample. At an
// `edge`, no sample goes further, and the tail is half of the first.
inline Pack bounded_deviate(Pack r, Pack u, Pack log_bound, Pack log_probability, Mask edge) {
  const Pack chernoff = normal_deviate(at_most(log_bound, 0.0) - select(edge, log_two, 0.0));
  const Pack half_the_sample = normal_deviate(at_most(log_probability, 0.0) - log_two);
  return select(edge, chernoff, at_most(at_least(corrected_root(r, u), chernoff), half_the_sample));
}

class Tail {
 public:
  // Unless `conditional`, the total is not held fixed, and this is the single saddlepoint.
  Tail(const Model& model, Counts kind, bool conditional)
      : sample(model, kind),
        leverage(model.length, 0.0),
        conditional_(conditional),
        mean_(model.length),
        complement_(model.length),
        moments_(model.length) {}

  Sample sample;   // filled by the caller, and changed by `prepare`
  Packs leverage;  // of one trial, beyond what a given total allows for; filled by the caller

  // Do what does not depend on g. `log_multiplicity` holds the constants of the log probability of the sample, and
  // `expected` is its expected total.
  void prepare(Pack log_multiplicity, Pack expected) {
    count_events(expected);
    const Mask nowhere = Pack(1.0) < 0.0;
    const Pack start = conditional_ ? log(events_ / expected) : Pack(0.0);
    TiltSearch search(sample, sample.trials.data(), conditional_, nowhere, 0.0);
    search.run(testable_, {}, -infinity, {at_most(at_least(start, -5.0), 5.0), 0.0}, 1.0);
    move_null(search.tilt.alpha);
    log_likelihood_ = search.log_likelihood;
    log_probability_ = log_likelihood_ + log_multiplicity + log_spread_of_total(j_);
  }

  Mask has_one_event() const { return events_ == (conditional_ ? 1.0 : not_a_number); }

  // Add a tile of g to its moments.
  void add_moments(Tile tile, const Pack* g, ScoreMoments& moments) const {
    ScoreMoments sums = moments;
    for (Index k = 0, i = tile.first; k < tile.count; ++k, ++i) {
      const Moments& of = moments_[i];
      const Pack spread = of.variance * g[k], squared = spread * g[k];
      sums.score = mul_add(of.residual, g[k], sums.score);
      sums.first += spread, sums.second += squared;
      sums.drift = mul_add(spread, of.lean, sums.drift);
      sums.third = mul_add(squared, of.lean * g[k], sums.third);
      sums.overfit = mul_add(squared, leverage[i], sums.overfit);
    }
    moments = sums;
  }

  Pack variance(Index i) const { return moments_[i].variance; }
  Pack residual(Index i) const { return side_ * moments_[i].residual; }

  // The discount of z where g is of one size throughout.
  Pack typical_discount() const {
    Pack overfit = 0.0;
    for (Index i = 0; i < sample.length(); ++i) overfit = mul_add(variance(i), leverage[i], overfit);
    return discount(sample.total(overfit) / j_);
  }

  // The series for z, from the moments of a g whose weighted mean is near 0.
  Pack series(ScoreMoments moments, Pack& standardized_score) const {
    const Standardized s = standardize(moments);
    standardized_score = side_ * s.discount * s.score;
    return side_ * s.discount * s.series();
  }

  // z for these scores, which are overwritten. Only the lanes of `wanted` are worked on.
  Pack deviate(Packs& g, Mask wanted) const {
    const Extremes ends = centre(g);
    ScoreMoments moments;
    add_moments({0, sample.length()}, g.data(), moments);
    const Standardized s = standardize(moments);
    wanted = wanted && s.score == s.score;
    Pack z = s.score + s.at_median();
    const Mask single = wanted && has_one_event();
    if (any(single)) z = select(single, one_event(g, ends), z);
    const Mask tilted = wanted && !single && (abs(s.score) > near_mean || ends.at_edge(sign_of(s.score)));
    if (any(tilted)) z = select(tilted, by_saddlepoint(g, ends, s, tilted), z);
    return select(wanted, side_ * s.discount * z, not_a_number);
  }

 private:
  // Below this standardized score, log(u/r)/r is lost in rounding and its limit stands in.
  static constexpr double near_mean = 1e-4;
  // Scores this close, relative to their range, are equal but for rounding.
  static constexpr double tie_share = 1e-9;
  // A tilt by this much makes a count certain.
  static constexpr double certain = 600;

  // Of one observation under the null. `lean` is its third cumulant over its variance.
  struct Moments {
    Pack residual, variance, lean;
  };

  // Of g among the rows that have events, and among those that could have more.
  struct Extremes {
    Pack lowest_event, highest_event, lowest_room, highest_room, observed, spread, tie;

    // Whether no sample with this total goes further on this side, so that t is infinite.
    Mask at_edge(Pack side) const { return gap(side) >= -tie; }
    Pack gap(Pack side) const { return select(side > 0.0, lowest_event - highest_room, lowest_room - highest_event); }
    Pack border(Pack side) const {
      return 0.5 * select(side > 0.0, lowest_event + highest_room, lowest_room + highest_event);
    }
  };

  Pack log_spread_of_total(Pack j) const { return conditional_ ? log_spread(j) : Pack(0.0); }

  // Where most trials are events, the failures are counted in their place.
  void count_events(Pack& expected) {
    Pack events = 0.0, trials = 0.0;
    for (Index i = 0; i < sample.length(); ++i) events += sample.events[i], trials += sample.trials[i];
    events = sample.total(events), trials = sample.total(trials);
    const Mask mirrored = 2.0 * events > (sample.bounded() ? trials : Pack(infinity));
    side_ = select(mirrored, -1.0, 1.0);
    events_ = select(mirrored, trials - events, events);
    expected = select(mirrored, at_least(trials - expected, 0.0), expected);
    testable_ = expected == expected && (conditional_ ? events_ > 0.0 : trials > 0.0);
    for (Index i = 0; any(mirrored) && i < sample.length(); ++i) {
      sample.canonical[i] *= side_;
      sample.events[i] = select(mirrored, sample.trials[i] - sample.events[i], sample.events[i]);
    }
  }

  void move_null(Pack alpha) {
    Pack j = 0.0;
    for (Index i = 0; i < sample.length(); ++i) {
      const Pack eta = sample.canonical[i] += alpha;
      if (sample.bounded()) {
        const Parameter<Pack> at = link::Logit::at(eta);
        mean_[i] = at.value, complement_[i] = at.complement;
      } else {
        mean_[i] = exp(eta), complement_[i] = 1.0;
      }
      const Pack expected = sample.trials[i] * mean_[i], lean = sample.bounded() ? complement_[i] - mean_[i] : 1.0;
      moments_[i] = {sample.events[i] - expected, expected * complement_[i], lean};
      j += variance(i);
    }
    j_ = sample.total(j);
  }

  Standardized standardize(ScoreMoments m) const {
    for (Pack* sum : {&m.score, &m.first, &m.second, &m.third, &m.drift, &m.overfit}) *sum = sample.total(*sum);
    const Pack variance = conditional_ ? m.second - square(m.first) / j_ : m.second;
    const Pack deviation = select(testable_ && variance > 0.0, sqrt(variance), not_a_number);
    const Pack shift = conditional_ ? 0.5 * m.drift / (j_ * deviation) : Pack(0.0);
    return {m.score / deviation, deviation, m.third / (variance * deviation), shift, discount(m.overfit / m.second)};
  }

  // Take out of g its weighted mean, which a given total makes irrelevant.
  Extremes centre(Packs& g) const {
    Pack weighted = 0.0, observed = 0.0;
    // Without a given total, an event can be added or removed, as if exchanged with a row whose g is 0.
    const Pack none = conditional_ ? -infinity : 0.0;
    Pack events[] = {none, none}, room[] = {none, none};  // the largest of -g and of g
    for (Index i = 0; i < sample.length(); ++i) {
      const Pack y = sample.events[i];
      const Mask has_room = sample.trials[i] > (sample.bounded() ? y : Pack(0.0));
      weighted = mul_add(variance(i), g[i], weighted), observed = mul_add(y, g[i], observed);
      for (int k = 0; k < 2; ++k) {
        const Pack value = k ? g[i] : -g[i];
        events[k] = select(y > 0.0, at_least(events[k], value), events[k]);
        room[k] = select(has_room, at_least(room[k], value), room[k]);
      }
    }
    const Pack mean = conditional_ ? sample.total(weighted) / j_ : Pack(0.0);
    for (Pack& value : g) value -= mean;
    Extremes ends;
    ends.lowest_event = -sample.largest(events[0]) - mean, ends.highest_event = sample.largest(events[1]) - mean;
    ends.lowest_room = -sample.largest(room[0]) - mean, ends.highest_room = sample.largest(room[1]) - mean;
    ends.observed = conditional_ ? sample.total(observed) / events_ - mean : Pack(0.0);
    ends.spread = at_least(ends.highest_event, ends.highest_room) - at_most(ends.lowest_event, ends.lowest_room);
    ends.tie = tie_share * ends.spread;
    return ends;
  }

  // The event falls on a row in proportion to its trials times its odds.
  Pack one_event(const Packs& g, const Extremes& ends) const {
    Pack above = 0.0, below = 0.0;
    for (Index i = 0; i < sample.length(); ++i) {
      const Pack chance = sample.trials[i] * mean_[i] / at_least(complement_[i], 1e-300), excess = g[i] - ends.observed;
      const Pack share = select(excess > ends.tie, 1.0, select(excess < -ends.tie, 0.0, 0.5));
      above = mul_add(chance, share, above), below = mul_add(chance, 1.0 - share, below);
    }
    above = sample.total(above), below = sample.total(below);
    return sign_of(below - above) * normal_deviate(log(at_least(at_most(above, below) / (above + below), 1e-300)));
  }

  Pack by_saddlepoint(Packs& g, const Extremes& ends, const Standardized& s, Mask wanted) const {
    const Pack side = sign_of(s.score), border = ends.border(side);
    const Mask edge = ends.at_edge(side);
    // At an edge every count is certain but those tied on the border, and only alpha is left to find.
    // Elsewhere the origin moves to the events' mean, about which a large tilt concentrates.
    for (Pack& value : g) {
      const Pack beyond = select(abs(value - border) <= ends.tie, 0.0, sign_of(value - border));
      value = select(edge, beyond, value - ends.observed);
    }
    const Tilt limit{0.0, side * certain}, guess = first_guess(s, ends);
    TiltSearch search(sample, g.data(), conditional_, !edge, ends.spread);
    search.run(wanted, {0.0, select(edge, limit.t, 0.0)}, select(edge, -infinity, log_likelihood_),
               {select(edge, limit.alpha, guess.alpha), select(edge, limit.t, guess.t)}, at_most(abs(s.score), 1.0));

    const TiltSums at = divergence(g, search.tilt);
    const Pack r = sqrt(2.0 * at_least(at.log_likelihood, 0.0));
    const Pack determinant = conditional_ ? at.variance_given_total() * at.j / j_ : at.j_gg;
    const Pack u = abs(search.tilt.t) * sqrt(at_least(determinant, 0.0));
    const Pack log_bound = log_spread_of_total(j_) - log_spread_of_total(at.j) - at.log_likelihood;
    return side * bounded_deviate(r, u, log_bound, log_probability_, edge);
  }

  // Exact for a Poisson-like score of this skewness, with the alpha that keeps the total to second order.
  Tilt first_guess(const Standardized& s, const Extremes& ends) const {
    const Pack lean = at_least(s.skewness * s.score, 1e-8), standardized = s.score * log1p(lean) / lean;
    const Pack t = standardized / s.deviation;
    if (!conditional_) return {0.0, t};
    const Pack rarity = sample.bounded() ? at_least(2.0 * j_ / events_ - 1.0, 0.0) : Pack(1.0);
    return {t * ends.observed - 0.5 * rarity * square(standardized) / j_, t};
  }

  // The information at a tilt, and as `log_likelihood` its Kullback-Leibler divergence from the null, which at the
  // saddlepoint is r^2/2. Summed term by term, it keeps its digits where a difference of log likelihoods would not.
  TiltSums divergence(const Packs& g, Tilt tilt) const {
    TiltSums sums;
    for (Index i = 0; i < sample.length(); ++i) {
      const Pack move = at_least(at_most(mul_add(tilt.t, g[i], tilt.alpha), Pack(certain)), Pack(-certain));
      Pack power, rest;
      adjscore::detail::split_exp(move, power, rest);
      const Pack raised = mean_[i] * mul_add(power, rest, power), rise = mean_[i] * mul_add(power, rest, power - 1.0);
      const Pack m = sample.trials[i];
      if (sample.bounded()) {
        const Pack whole = complement_[i] + raised, scale = 1.0 / whole, mean = raised * scale;
        sums.log_likelihood += m * (mean * move - log1p(rise, whole));
        sums.add(0.0, m * mean * complement_[i] * scale, g[i]);
      } else {
        sums.log_likelihood += m * (raised * move - rise);
        sums.add(0.0, m * raised, g[i]);
      }
    }
    sums.finish(sample);
    return sums;
  }

  const bool conditional_;
  Packs mean_, complement_;  // of one trial under the null, with the total at its observed value
  std::vector<Moments> moments_;
  Pack side_, events_, j_, log_likelihood_, log_probability_;
  Mask testable_;
};

}  // namespace adjscore::saddlepoint
