// The saddlepoint test of columns that a fitted null model of counts leaves out.
//
// With d the slope of the inverse link and v the variance function, g_i is d_i/v_i times the residual of the tested
// column after its regression on the null design, weighted by the information. The efficient score is sum g (y - mu).
// Several columns are first combined along the direction of their joint score.
#pragma once

#include "adjscore/model/projection.hpp"
#include "adjscore/saddlepoint/directions.hpp"
#include "adjscore/saddlepoint/tail.hpp"
#include "adjscore/special/polygamma.hpp"

namespace adjscore::saddlepoint {

struct NullModel {
  bool bounded;      // binomial, and not Poisson
  bool conditional;  // on the total, which needs a constant in the design
  bool estimated;    // false if the design is only a placeholder
  // For a link that is not compiled: the odds or rate, and d/v.
  Field odds, canonical_slope;
};

class ScoreTest {
 public:
  ScoreTest(const Model& model, const Batch& batch, const NullModel& null, const TestedColumns& tested)
      : data_(model, batch),
        null_(null),
        tested_(tested),
        projection_(data_),
        tail_(model, kind_of(batch, null), null.conditional),
        joint_(tested.width > 1 ? tested.sets : 0, tested.width),
        scale_(model.length),
        g_(model.length),
        columns_(tested.width > 1 ? tested.width : 0, Packs(model.length)) {}

  // `out` is (sets, tasks). A series stands in for each z that, like its standardized score, is below `solve_above`.
  void run(const double* thetas, double solve_above, double* out) {
    data_.for_each_task(thetas, [&] {
      read_null();
      for (std::vector<Index>& sets : unsolved_) sets.clear();
      if (solve_above > 0) {
        screen(solve_above, out);
      } else {
        for (Index l = 0; l < data_.group.count; ++l)
          for (Index set = 0; set < tested_.sets; ++set) unsolved_[l].push_back(set);
      }
      while (solve_one_set_of_each(out)) {
      }
    });
  }

 private:
  using LaneSets = std::array<Index, lanes>;

  static Counts kind_of(const Batch& batch, const NullModel& null) {
    if (!null.bounded) return Counts::poisson;
    return batch.size.data || batch.weight.data ? Counts::binomial : Counts::bernoulli;
  }

  void read_null() {
    Pack expected = 0.0, log_multiplicity = 0.0;
    Sample& sample = tail_.sample;
    data_.design.for_each_tile([&](Tile tile) {
      Pack odds[tile_length], frequency[tile_length];
      data_.evaluate(tile);
      read_link(tile, odds);
      std::fill_n(frequency, tile.count, Pack(1.0));
      data_.weigh(frequency);
      const Points at = data_.data_points();
      const bool is_canonical = data_.model.family && null_.bounded && data_.model.links[0].distribution_number() == 0;
      for (Index k = 0, i = tile.first; k < tile.count; ++k, ++i) {
        const Mask counts = frequency[k] > 0.0;
        const Pack size = select(counts, at.size[k], 0.0), y = select(counts, at.y[k], 0.0);
        const Pack ratio = select(counts, at_most(at_least(odds[k], 1e-100), 1e100), 1.0);
        const Pack events = null_.bounded ? y : y * size, complement = null_.bounded ? 1.0 / (1.0 + ratio) : Pack(1.0);
        const Pack eta = is_canonical ? select(counts, data_.eta[0][k], 0.0) : log(ratio);
        sample.canonical[i] = at_most(at_least(eta, -farthest), farthest);
        sample.trials[i] = size * frequency[k], sample.events[i] = events * frequency[k];
        // Under a light-tailed link g grows with the canonical parameter. Where that has been cut short, the least tilt
        // would undo a certain outcome, and its g would swamp the rest. So such a row is taken as given.
        const Mask is_certain = (ratio <= 1e-100 && events == 0.0) || (ratio >= 1e100 && events == size);
        scale_[i] = select(counts && !is_certain, scale_[i], 0.0);
        const Pack mean = sample.trials[i] * ratio * complement;
        projection_.weight[i] = mean * complement * square(scale_[i]);
        expected += mean;
        if (sample.kind != Counts::bernoulli) log_multiplicity += frequency[k] * log_ways(events, size);
      }
    });
    if (null_.estimated) projection_.factor();
    // The variance of a Poisson count is linear in its mean, so a fitted mean does not understate it.
    if (null_.estimated && null_.bounded) find_leverages();
    tail_.prepare(sample.total(log_multiplicity), sample.total(expected));
  }

  void find_leverages() {
    const Sample& sample = tail_.sample;
    Pack information = 0.0;
    for (const Pack weight : projection_.weight) information += weight;
    const Pack of_constant = null_.conditional ? 1.0 / sample.total(information) : Pack(0.0);
    data_.design.set_hat(projection_.inverse());
    data_.design.for_each_tile([&](Tile tile) {
      TileArrays<1> hat;
      data_.design.hat(tile, hat);
      for (Index k = 0, i = tile.first; k < tile.count; ++k, ++i)
        tail_.leverage[i] = projection_.weight[i] * (hat[0][k] - of_constant);
      if (sample.kind == Counts::bernoulli) return;
      for (Index i = tile.first; i < tile.first + tile.count; ++i)
        tail_.leverage[i] = tail_.leverage[i] / at_least(sample.trials[i], 1.0);
    });
  }

  // The odds or rates, and d/v into `scale_`.
  void read_link(Tile tile, Pack* odds) {
    Pack* const scale = &scale_[tile.first];
    if (!data_.model.family) {
      data_.read(null_.odds, tile, 1, odds);
      return data_.read(null_.canonical_slope, tile, 0, scale);
    }
    const Parameter<Pack>* mean = data_.points().mean;
    for (Index i = 0; i < tile.count; ++i) {
      odds[i] = null_.bounded ? mean[i].value / mean[i].complement : mean[i].value;
      scale[i] = null_.bounded ? mean[i].rise + mean[i].fall : mean[i].rise;
    }
  }

  // The log of (size choose events), or for a Poisson count of size^events/events!.
  Pack log_ways(Pack events, Pack size) const {
    const auto part = [&](Pack count) { return times_log(count, log(size / count)) - log_factorial_excess(count); };
    return part(events) + (null_.bounded ? part(size - events) + log_factorial_excess(size) : events);
  }

  // body(set, tile, g), where g[k][0] holds the scores of column k of the set that set_of(set, lane) names.
  template <class SetOf, class Body>
  void for_each_score(Index sets, SetOf set_of, Body body) {
    const Index n = data_.model.observations, width = tested_.width;
    const LaneRows<const double> first = data_.group.rows(tested_.data, tested_.stride, data_.batch.rows);
    const bool is_shared = sets == tested_.sets && tested_.stride == 0;  // by all the lanes
    const auto read = [&](Index column, Tile tile, Pack* out) ADJSCORE_LAMBDA {
      if (is_shared) return data_.read_shared(tested_.data + column * n, tile, 0, out);
      LaneRows<const double> rows;
      const Index set = width == 1 ? column : column / width, k = column - set * width;
      for (int l = 0; l < lanes; ++l) rows[l] = first[l] + (set_of(set, l) * width + k) * n;
      data_.read(rows, tile, 0, out);
    };
    projection_.for_each_residual(sets, width, read, [&](Index set, Tile tile, TileArrays<1>* g) {
      for (Index k = 0; k < width; ++k)
        for (Index i = 0; i < tile.count; ++i) g[k][0][i] *= scale_[tile.first + i];
      body(set, tile, g);
    });
  }

  void add_joint(Index set, Tile tile, const TileArrays<1>* g) {
    joint_[set].add(tile, g, [&](Index i) { return tail_.residual(i); }, [&](Index i) { return tail_.variance(i); });
  }

  // Write the series of every set, and list those that need the saddlepoint.
  void screen(double solve_above, double* out) {
    const bool single = tested_.width == 1;
    moments_.assign(single ? tested_.sets : 0, {});
    for_each_score(
        tested_.sets, [](Index set, int) { return set; },
        [&](Index set, Tile tile, const TileArrays<1>* g) {
          single ? tail_.add_moments(tile, g[0][0], moments_[set]) : add_joint(set, tile, g);
        });
    const Pack threshold = select(tail_.has_one_event(), one_event_share * solve_above, solve_above);
    const Pack discount = single ? Pack(1.0) : tail_.typical_discount();
    for (Index set = 0; set < tested_.sets; ++set) {
      Pack score;
      const Pack z = single ? tail_.series(moments_[set], score) : score = discount * joint_.finish(set, data_.design);
      data_.group.write(z, out + set * data_.batch.tasks);
      const Mask far = abs(z) > threshold || abs(score) > threshold;
      if (!any(far)) continue;
      double flags[lanes];
      select(far, 1.0, 0.0).store(flags);
      for (Index l = 0; l < data_.group.count; ++l)
        if (flags[l] > 0) unsolved_[l].push_back(set);
    }
  }

  // Each lane takes a set from its own list. False once all lists are empty.
  bool solve_one_set_of_each(double* out) {
    const auto list_of = [&](int l) -> std::vector<Index>& { return unsolved_[data_.model.across ? 0 : l]; };
    const Mask wanted = from_lanes<Pack>([&](int l) { return list_of(l).empty() ? 0 : 1; }) > 0.0;
    if (!any(wanted)) return false;
    LaneSets sets;
    for (int l = 0; l < lanes; ++l) sets[l] = list_of(l).empty() ? 0 : list_of(l).back();
    find_scores(sets);
    Pack z = tail_.deviate(g_, wanted);
    if (tested_.width > 1) z = at_least(z, 0.0);
    for (int l = 0; l < data_.group.count; ++l) {
      if (unsolved_[l].empty()) continue;
      out[sets[l] * data_.batch.tasks + data_.group.task(l)] = lane(z, l);
      unsolved_[l].pop_back();
    }
    return true;
  }

  void find_scores(const LaneSets& sets) {
    const Index width = tested_.width;
    for_each_score(
        1, [&](Index, int l) { return sets[l]; },
        [&](Index, Tile tile, const TileArrays<1>* g) {
          for (Index k = 0; k < width; ++k)
            std::copy_n(g[k][0], tile.count, &(width > 1 ? columns_[k] : g_)[tile.first]);
          if (width > 1) add_joint(0, tile, g);
        });
    if (width == 1) return;
    joint_.finish(0, data_.design);
    std::fill(g_.begin(), g_.end(), Pack(0.0));
    for (Index k = 0; k < width; ++k)
      for (std::size_t i = 0; i < g_.size(); ++i) g_[i] = mul_add(joint_.direction[k], columns_[k][i], g_[i]);
  }

  Observations<1> data_;
  const NullModel null_;
  const TestedColumns tested_;
  Projection<1> projection_;
  Tail tail_;
  JointScores joint_;
  Packs scale_, g_;
  std::vector<Packs> columns_;
  std::vector<ScoreMoments> moments_;
  std::array<std::vector<Index>, lanes> unsolved_;
};

}  // namespace adjscore::saddlepoint
