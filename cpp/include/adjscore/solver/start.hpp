// Checking responses, and finding where their iteration starts.
#pragma once

#include "adjscore/model/observations.hpp"

namespace adjscore {

// (tasks, 2): the number of observations that count, by their weights, and of those outside the family's support.
template <int K>
void screen(const Model& model, const Batch& batch, double* out) {
  Observations<K> data(model, batch);
  data.for_each_task(nullptr, [&] {
    Pack sums[2] = {0.0, 0.0};
    data.design.for_each_tile([&](Tile tile) {
      Mask supported[tile_length];
      Pack weight[tile_length];
      data.load(tile);
      const Points at = data.data_points();
      if (model.family) model.family->supports(at, supported);
      std::fill_n(weight, tile.count, Pack(1.0));
      data.weigh(weight);
      for (Index i = 0; i < tile.count; ++i) {
        Mask valid = abs(at.y[i]) < infinity && at.size[i] < infinity;
        if (model.family) valid = valid && supported[i];
        const Mask successes_without_trials = at.size[i] == 0.0 && at.y[i] > 0.0;
        sums[0] += weight[i];
        sums[1] += select((data.counts(i) && !valid) || at.size[i] < 0.0, 1.0, 0.0);
        if (model.family && model.family->traits.mean_range == Range::unit)
          sums[1] += select(successes_without_trials, 1.0, 0.0);
      }
    });
    for (Pack& sum : sums) sum = data.design.total(sum);
    data.group.write(sums, 2, out);
  });
}

// Least squares of the linked guesses of the mean, then of a moment estimate of the dispersion given that mean.
template <int K>
class Start {
 public:
  Start(const Model& model, const Batch& batch)
      : data_(model, batch), p_(model.parameters), sum_(p_), gram_(p_), inverse_(p_), inverter_(p_), projection_(p_) {}

  // With `flat`, every observation gets the same guess, which is inside the range under any link.
  // `regular` is 0 where the observations that count do not determine the parameters.
  void run(bool flat, double* thetas, double* regular) {
    data_.for_each_task(nullptr, [&] {
      const Pooled<Pack> pooled = pool();
      invert_cross_products(pooled.count);
      std::fill(data_.theta.begin(), data_.theta.end(), Pack(0.0));
      data_.group.write(select(inverse_[0][0] == inverse_[0][0], 1.0, 0.0), regular);
      if (data_.model.family) {
        regress(0, [&](Tile tile, Pack* guess) {
          if (!flat) return data_.model.family->guess(data_.data_points(), pooled, guess);
          data_.model.family->guess({1, &pooled.y, &pooled.size, nullptr, nullptr}, pooled, guess);
          std::fill_n(guess + 1, tile.count - 1, guess[0]);
        });
        if constexpr (K == 2) {
          const Pack dispersion = guess_dispersion(pooled.count);
          regress(1, [&](Tile tile, Pack* guess) { std::fill_n(guess, tile.count, dispersion); });
        }
      }
      data_.group.write(data_.theta.data(), p_, thetas);
    });
  }

 private:
  Pooled<Pack> pool() {
    Packs sums(3);
    data_.design.for_each_tile([&](Tile tile) {
      Pack weights[tile_length], y = 0.0, size = 0.0, count = 0.0;
      load_weights(tile, weights);
      const Points at = data_.data_points();
      for (Index i = 0; i < tile.count; ++i) {
        y += select(weights[i] > 0.0, weights[i] * at.y[i], 0.0);
        size += select(weights[i] > 0.0, weights[i] * at.size[i], 0.0);
        count += weights[i];
      }
      sums[0] += y, sums[1] += size, sums[2] += count;
    });
    data_.design.total(sums);
    return {sums[0] / sums[2], sums[1] / sums[2], sums[2], std::max(1.0, static_cast<double>(data_.model.means))};
  }

  void load_weights(Tile tile, Pack* weights) {
    data_.load(tile);
    std::fill_n(weights, tile.count, Pack(1.0));
    data_.weigh(weights);
  }

  // Of the rows that count. It is the same for all responses that have every row.
  void invert_cross_products(Pack count) {
    const bool complete = !data_.batch.weight.data && !data_.model.has_predictor &&
                          !any(count < static_cast<double>(data_.model.observations));
    if (std::exchange(holds_complete_, complete) && complete) return;
    data_.design.for_each_tile([&](Tile tile) {
      TileArrays<3> weights;
      weights.clear(tile.count);
      load_weights(tile, weights[0]);
      std::copy_n(weights[0], tile.count, weights[2]);
      data_.design.gram(tile, weights.values, sum_);
    });
    data_.design.total(sum_, gram_);
    // A shared column has unit mean square, so this small a remainder is the rounding of one that is all zero.
    for (Index s = 0; s < p_; ++s)
      if (s < data_.model.shared || s >= data_.model.means)
        gram_[s][s] = select(gram_[s][s] > 1e-20 * count, gram_[s][s], 0.0);
    inverter_.invert(gram_, inverse_, 1e-11);
  }

  template <class Guess>
  void regress(int a, Guess guess) {
    std::fill(projection_.begin(), projection_.end(), Pack(0.0));
    data_.design.for_each_tile([&](Tile tile) {
      TileArrays<K> target;
      target.clear(tile.count);
      data_.load(tile);
      data_.load_offsets();
      guess(tile, target[a]);
      data_.model.links[a].rough_eta(target[a], tile.count, target[a]);
      for (Index i = 0; i < tile.count; ++i) target[a][i] -= data_.eta[a][i];
      data_.weigh(target[a]);
      data_.design.project(tile, target.values, projection_);
    });
    data_.design.total(projection_);
    for (Index s = a ? data_.model.means : 0; s < (a ? p_ : data_.model.means); ++s)
      data_.theta[s] = dot(inverse_[s], projection_.data(), p_);
  }

  Pack guess_dispersion(Pack count) {
    std::array<Pack, 3> average = {0.0, 0.0, 0.0};
    data_.design.for_each_tile([&](Tile tile) {
      std::array<Pack, 3> moments[tile_length];
      data_.evaluate(tile);
      data_.model.family->dispersion_moments(data_.points(), moments);
      for (int k = 0; k < 3; ++k) {
        Pack values[tile_length];
        for (Index i = 0; i < tile.count; ++i) values[i] = moments[i][k];
        data_.weigh(values);
        for (Index i = 0; i < tile.count; ++i) average[k] += values[i];
      }
    });
    for (Pack& moment : average) moment = data_.design.total(moment) / count;
    return data_.model.family->dispersion_guess(average);
  }

  Observations<K> data_;
  const Index p_;
  Square sum_;
  Square gram_, inverse_;
  Inverter inverter_;
  Packs projection_;
  bool holds_complete_ = false;
};

}  // namespace adjscore
