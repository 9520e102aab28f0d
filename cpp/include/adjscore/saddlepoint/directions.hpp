// The joint score of several columns, and the combination of them along which the data point.
#pragma once

#include "adjscore/model/design.hpp"

namespace adjscore::saddlepoint {

// Sets of `width` columns. Set s of response r starts at data + r * stride + s * width * observations.
struct TestedColumns {
  const double* data;
  Index stride, sets, width;
};

class JointScore {
 public:
  explicit JointScore(Index width) : score_(width), sum_(width) {}

  // Add a tile of the columns g[k][0], given each observation's residual and variance.
  template <int K, class Residual, class Variance>
  void add(Tile tile, const TileArrays<K>* g, Residual residual, Variance variance) {
    for (Index k = 0; k < sum_.size(); ++k) {
      Pack weighted[tile_length], score = score_[k];
      for (Index i = 0; i < tile.count; ++i) {
        weighted[i] = variance(tile.first + i) * g[k][0][i];
        score = mul_add(residual(tile.first + i), g[k][0][i], score);
      }
      score_[k] = score;
      for (Index l = 0; l <= k; ++l) sum_[k][l] += dot(weighted, g[l][0], tile.count);
    }
  }

  // The score statistic S'C^-1 S, with C^-1 S in `direction`. The sums then start again from 0.
  template <int K>
  Pack finish(const Design<K>& design, Inverter& inverter, Square& covariance, Square& inverse, Packs& direction) {
    design.total(score_);
    design.total(sum_, covariance);
    inverter.invert(covariance, inverse);
    inverse.times(score_.data(), direction.data());
    const Pack statistic = dot(score_.data(), direction.data(), sum_.size());
    std::fill(score_.begin(), score_.end(), Pack(0.0));
    return statistic;
  }

 private:
  Packs score_;
  Square sum_;
};

// Joint scores of several sets of columns, which share the room to solve in.
class JointScores {
 public:
  JointScores(Index sets, Index width)
      : direction(width),
        scores_(sets, JointScore(width)),
        covariance_(width),
        inverse_(width),
        inverter_(width, true) {}

  Packs direction;  // of the set finished last

  JointScore& operator[](Index set) { return scores_[set]; }

  // The root of the score statistic; for a single column, with the sign of the score.
  template <int K>
  Pack finish(Index set, const Design<K>& design) {
    const Pack root = sqrt(at_least(scores_[set].finish(design, inverter_, covariance_, inverse_, direction), 0.0));
    return direction.size() == 1 ? select(direction[0] < 0.0, -root, root) : root;
  }

 private:
  std::vector<JointScore> scores_;
  Square covariance_, inverse_;
  Inverter inverter_;
};

}  // namespace adjscore::saddlepoint
