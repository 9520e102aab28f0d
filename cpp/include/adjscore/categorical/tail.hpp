// The mid-p tail of the sum of g_ic over the answers, given the total of each category, as a normal deviate.
//
// It is the double saddlepoint of saddlepoint/tail.hpp, with the same bounds and the same discount, and a matrix j for
// the totals. Given the totals, an empty category plays no part. So a response that has just two is a binary one, and
// gets that tail itself, which is exact for a single event.
#pragma once

#include "adjscore/categorical/tilt.hpp"

namespace adjscore::saddlepoint {

class CategoryTail {
 public:
  CategoryTail(const Categories& of, const Observations<1>& data)
      : leverage(data.model.length),
        categories_(of),
        design_(data.design),
        length_(data.model.length),
        C_(of.count),
        tilt_(of, data),
        null_(data.model),
        lean_(data.model),
        j_inverse_(C_ + 1),
        is_first_(C_),
        is_last_(C_),
        cross_(C_ + 1),
        slopes_(C_ + 1),
        binary_(data.model, data.batch.weight.data ? Counts::binomial : Counts::bernoulli, true),
        binary_g_(length_) {}

  Packs leverage;  // of one answer, beyond what the given totals allow for; filled by the caller

  // Do what does not depend on g, once the categories have been evaluated at the null fit.
  void prepare() {
    find_occupied();
    for (Index c = 0; c < C_; ++c)
      for (Index i = 0; i < length_; ++i)
        tilt_.log_odds[c][i] =
            select(categories_.totals[c] > 0.0, log(at_least(categories_.probability[c][i], least)), impossible);
    if (any(is_binary_)) prepare_binary();
    tilt_.is_free[C_] = Pack(1.0) < 0.0;
    at_null_ = tilt_.maximize(nullptr, occupied_ > 1.0, -infinity, 0.0, 0.0, 1.0);
    tilt_.move_origin();
    std::copy_n(tilt_.probability[0], C_ * length_, null_[0]);
    j_inverse_ = tilt_.inverse;
    tilt_.is_free[C_] = Pack(0.0) < 1.0;
    find_leans();
  }

  // Whether the data can be tested at all.
  Mask varies() const { return at_null_.t == at_null_.t; }
  Mask has_one_event() const { return is_binary_ && categories_.total - most_ == 1.0; }

  // Takes out of g what the totals make irrelevant. The score is NaN where next to nothing is left.
  Standardized standardize(const ByCategory& g) {
    Pack before = 0.0;
    for (Index c = 0; c < C_; ++c)
      for (Index i = 0; i < length_; ++i) before = mul_add(categories_.expected(c, i), square(g[c][i]), before);
    centre(g);
    ScoreMoments m;
    for (Index c = 0; c < C_; ++c) {
      for (Index i = 0; i < length_; ++i) {
        const Pack first = categories_.weight[i] * null_[c][i] * g[c][i], second = first * g[c][i];
        m.score = mul_add(categories_.observed(c, i), g[c][i], m.score);
        m.second += second, m.third = mul_add(second, g[c][i], m.third);
        m.drift = mul_add(first, lean_[c][i], m.drift), m.overfit = mul_add(second, leverage[i], m.overfit);
      }
    }
    for (Pack* sum : {&before, &m.score, &m.second, &m.third, &m.drift, &m.overfit}) *sum = design_.total(*sum);
    const Pack deviation = select(varies() && m.second > least_share * before, sqrt(m.second), not_a_number);
    return {m.score / deviation, deviation, m.third / (m.second * deviation), 0.5 * m.drift / deviation,
            discount(m.overfit / m.second)};
  }

  // z for scores that have been standardized. Only the lanes of `wanted` are worked on.
  Pack deviate(const ByCategory& g, const Standardized& s, Mask wanted) {
    wanted = wanted && s.score == s.score;
    Pack z = s.series();
    const Mask tilted = wanted && !is_binary_ && abs(s.score) > near_mean;
    if (any(tilted)) z = select(tilted, by_saddlepoint(g, s, tilted), z);
    z *= s.discount;
    if (any(wanted && is_binary_)) z = select(is_binary_, binary_deviate(g, wanted && is_binary_), z);
    return select(wanted, z, not_a_number);
  }

 private:
  // The log odds of an empty category, and the least probability of any other.
  static constexpr double impossible = -1e100, least = 1e-280;
  // Below this standardized score, log(u/r)/r is lost in rounding and the series stands in.
  static constexpr double near_mean = 0.02;
  // With less than this share of its variance left, g was about an empty category, or one that is separated.
  static constexpr double least_share = 0.01;

  // The alpha of the commonest category stays 0.
  void find_occupied() {
    const Packs& totals = categories_.totals;
    occupied_ = most_ = 0.0;
    for (const Pack total : totals) occupied_ += select(total > 0.0, 1.0, 0.0), most_ = at_least(most_, total);
    Pack seen = 0.0;
    Mask has_baseline = Pack(1.0) < 0.0;
    for (Index c = 0; c < C_; ++c) {
      const Mask is_occupied = totals[c] > 0.0, is_baseline = totals[c] == most_ && !has_baseline;
      seen += select(is_occupied, 1.0, 0.0), has_baseline = has_baseline || is_baseline;
      is_first_[c] = is_occupied && seen == 1.0, is_last_[c] = is_occupied && seen == occupied_;
      tilt_.is_free[c] = is_occupied && !is_baseline;
    }
    is_binary_ = occupied_ == 2.0;
  }

  // The value of the last occupied category less that of the first.
  Pack contrast(const ByCategory& values, Index i) const {
    Pack sum = 0.0;
    for (Index c = 0; c < C_; ++c) sum += select(is_last_[c], values[c][i], select(is_first_[c], -values[c][i], 0.0));
    return sum;
  }

  void prepare_binary() {
    Sample& sample = binary_.sample;
    Pack expected = 0.0;
    for (Index i = 0; i < length_; ++i) {
      sample.canonical[i] = at_most(at_least(contrast(tilt_.log_odds, i), -farthest), farthest);
      sample.trials[i] = categories_.weight[i], sample.events[i] = 0.0;
      for (Index c = 0; c < C_; ++c) sample.events[i] += select(is_last_[c], categories_.observed(c, i), 0.0);
      expected = mul_add(sample.trials[i], link::Logit::at(sample.canonical[i]).value, expected);
    }
    binary_.leverage = leverage;
    binary_.prepare(0.0, sample.total(expected));
  }

  // A row whose outcome is certain is taken as given, since the least tilt would undo odds that were cut short.
  Pack binary_deviate(const ByCategory& g, Mask wanted) {
    for (Index i = 0; i < length_; ++i) {
      Pack of_answer = 0.0;
      for (Index c = 0; c < C_; ++c) of_answer = select(categories_.is_answer(c, i), null_[c][i], of_answer);
      const Mask is_certain = abs(contrast(tilt_.log_odds, i)) >= farthest && of_answer == 1.0;
      binary_g_[i] = select(categories_.weight[i] > 0.0 && !is_certain, contrast(g, i), 0.0);
    }
    return binary_.deviate(binary_g_, wanted);
  }

  // lean_c = r'j^-1 r, with r the residuals of the totals for an answer c. Against g it gives the slope of log |j|.
  void find_leans() {
    for (Index i = 0; i < length_; ++i) {
      for (Index c = 0; c < C_; ++c) cross_[c] = select(tilt_.is_free[c], null_[c][i], 0.0);
      cross_[C_] = 0.0;
      j_inverse_.times(cross_.data(), slopes_.data());
      const Pack quadratic = dot(cross_.data(), slopes_.data(), C_);
      for (Index c = 0; c < C_; ++c)
        lean_[c][i] = quadratic + select(tilt_.is_free[c], j_inverse_[c][c] - 2.0 * slopes_[c], 0.0);
    }
  }

  // The residual of g, on the categories and within each observation.
  void centre(const ByCategory& g) {
    centre_rows(g);
    for (Index c = 0; c < C_; ++c) {
      Pack sum = 0.0;
      for (Index i = 0; i < length_; ++i) sum = mul_add(categories_.weight[i] * null_[c][i], g[c][i], sum);
      cross_[c] = select(tilt_.is_free[c], design_.total(sum), 0.0);
    }
    j_inverse_.times(cross_.data(), slopes_.data());
    for (Index c = 0; c < C_; ++c)
      for (Index i = 0; i < length_; ++i) g[c][i] -= slopes_[c];
    centre_rows(g);
  }

  void centre_rows(const ByCategory& g) const {
    for (Index i = 0; i < length_; ++i) {
      Pack mean = 0.0;
      for (Index c = 0; c < C_; ++c) mean = mul_add(null_[c][i], g[c][i], mean);
      for (Index c = 0; c < C_; ++c) g[c][i] -= mean;
    }
  }

  Pack by_saddlepoint(const ByCategory& g, const Standardized& s, Mask wanted) {
    Pack largest = 0.0;
    for (Index c = 0; c < C_; ++c)
      for (Index i = 0; i < length_; ++i)
        largest = select(categories_.weight[i] * null_[c][i] > 0.0, at_least(largest, abs(g[c][i])), largest);
    const Pack spread = 2.0 * binary_.sample.largest(largest), size = at_most(abs(s.score), 1.0);
    const auto at = tilt_.maximize(&g, wanted, at_null_.log_likelihood, s.score / s.deviation, spread, size);
    const Pack gain = at_least(at.log_likelihood - at_null_.log_likelihood, 0.0);
    const Pack u = abs(at.t) * exp(0.5 * (at.log_determinant - at_null_.log_determinant));
    const Pack log_bound = at_null_.log_spread - at.log_spread - gain;
    const Pack log_probability = at_null_.log_likelihood + at_null_.log_spread;
    return sign_of(s.score) * bounded_deviate(sqrt(2.0 * gain), u, log_bound, log_probability, at.edge);
  }

  const Categories& categories_;
  const Design<1>& design_;
  const Index length_, C_;
  CategoryTilt tilt_;
  CategoryTilt::Maximum at_null_{};
  ByCategory null_, lean_;  // the first has the probabilities, with the totals at their observed values
  Square j_inverse_;
  Pack occupied_ = 0.0, most_ = 0.0;  // the number of categories that have answers, and the largest total
  Mask is_binary_{};
  std::vector<Mask> is_first_, is_last_;
  Packs cross_, slopes_;
  Tail binary_;
  Packs binary_g_;
};

}  // namespace adjscore::saddlepoint
