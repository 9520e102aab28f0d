// A categorical response, as the contractions see it.
//
// Observation i falls in category c with probability pi_c. Let s_c be the gradient of log pi_c in the parameters, and
// for a direction v let e_c = s_c'v. With m the frequency weight and V the inverse information,
//
//   U = sum m s_y      I = sum m pi_c s_c s_c'      h_c = s_c' V s_c
//
// and the third cumulants are such sums too. So every contraction runs over observations and categories, and no tensor
// in the categories is formed. A subclass knows the form of s_c.
#pragma once

#include "adjscore/model/observations.hpp"

namespace adjscore {

// Arrays over one tile, as many as are known only at run time.
class TileRows {
 public:
  explicit TileRows(Index count) : arrays_(count) {}

  Pack* operator[](Index which) { return arrays_[which][0]; }
  const Pack* operator[](Index which) const { return arrays_[which][0]; }
  TileArrays<1>& array(Index which) { return arrays_[which]; }

 private:
  std::vector<TileArrays<1>> arrays_;
};

// An array over all observations for each category.
class ByCategory {
 public:
  explicit ByCategory(const Model& model)
      : length_(model.length), values_(new Pack[model.categories.count * model.length]) {}

  Pack* operator[](Index category) const { return values_.get() + category * length_; }

 private:
  Index length_;
  std::unique_ptr<Pack[]> values_;
};

class Categories {
 public:
  explicit Categories(Observations<1>& of)
      : count(of.model.categories.count),
        answer(of.model.length),
        weight(of.model.length),
        totals(count),
        probability(of.model),
        data_(of),
        design_(of.design),
        columns_(of.model.shared + of.model.has_predictor),
        coefficients_(count) {}
  virtual ~Categories() = default;

  const Index count;
  Packs answer, weight;  // of each observation; the weight is 0 where it is left out
  Packs totals;          // of the weights in each category
  Pack total = 0.0;
  ByCategory probability;  // NaN outside the parameter space

  // Read the responses of the group, unless they have been.
  void load() {
    if (std::exchange(loaded_, data_.group.first) == data_.group.first) return;
    std::fill(totals.begin(), totals.end(), Pack(0.0));
    design_.for_each_tile([&](Tile tile) {
      data_.load(tile);
      std::copy_n(data_.data_points().y, tile.count, &answer[tile.first]);
      std::fill_n(&weight[tile.first], tile.count, Pack(1.0));
      data_.weigh(&weight[tile.first]);
      for (Index c = 0; c < count; ++c) {
        Pack sum = 0.0;
        for (Index i = tile.first; i < tile.first + tile.count; ++i) sum += observed(c, i);
        totals[c] += sum;
      }
    });
    design_.total(totals);
    total = 0.0;
    for (const Pack one : totals) total += one;
  }

  Mask is_answer(Index c, Index i) const { return answer[i] == static_cast<double>(c); }
  Pack observed(Index c, Index i) const { return select(is_answer(c, i), weight[i], 0.0); }
  Pack expected(Index c, Index i) const { return weight[i] * probability[c][i]; }

  // An ordered category that is empty, and at neither end, is dropped: its two thresholds are tied.
  Mask is_dropped(Index c) const {
    const bool is_interior = data_.model.categories.ordered && c > 0 && c < count - 1;
    return totals[c] == (is_interior ? 0.0 : not_a_number) && total > 0.0;
  }

  // Find a tile's probabilities at the parameters of the data, and if asked return its log likelihood. The calls
  // below are for tiles that have been evaluated.
  virtual Pack evaluate(Tile tile, bool with_likelihood) = 0;

  // sums += sum over i and c of coefficient(c, i) s_c
  template <class Coefficient>
  void add_scores(Tile tile, Coefficient coefficient, Pack* sums) {
    for (Index c = 0; c < count; ++c)
      for (Index k = 0; k < tile.count; ++k) coefficients_[c][k] = coefficient(c, tile.first + k);
    add_weighted_scores(tile, coefficients_, sums);
  }

  virtual void add_information(Tile tile) = 0;
  // The sums then start again from 0.
  virtual void total_information(Square& I) = 0;

  // e_c for the direction v, if there is one, plus shifts[k] in the linear predictor of each set k of slopes.
  virtual void along(Tile tile, const Pack* v, const TileRows* shifts, TileRows& e) = 0;

  // Set the V of `hat` and `add_adjustments`.
  virtual void set_hat(const Square& V) = 0;
  virtual void hat(Tile tile, TileRows& h) = 0;
  // The terms of mean bias reduction and of the Jeffreys penalty, each unless it is null.
  virtual void add_adjustments(Tile tile, Pack* A, Pack* J) = 0;
  // sums[j] += the form P/3 + Q/2, at row j of `directions`.
  virtual void add_cubes(Tile tile, const Pack* directions, Index rows, Pack* sums) = 0;

 protected:
  // The coefficients may be overwritten.
  virtual void add_weighted_scores(Tile tile, TileRows& coefficients, Pack* sums) = 0;

  void read_offset(Tile tile, Pack* out) const {
    if (data_.batch.offset[0].data) return data_.read(data_.batch.offset[0], tile, 0, out);
    std::fill_n(out, tile.count, Pack(0.0));
  }

  void add_category_offset(Index c, Tile tile, Pack* eta) const {
    const Field all = data_.batch.category_offset;
    if (!all.data) return;
    Pack offset[tile_length];
    data_.read(Field{all.data + c * data_.model.observations, all.stride}, tile, 0, offset);
    for (Index k = 0; k < tile.count; ++k) eta[k] += offset[k];
  }

  Observations<1>& data_;
  Design<1>& design_;
  const Index columns_;  // of the design, with a response's own
  TileRows coefficients_;

 private:
  Index loaded_ = -1;
};

}  // namespace adjscore
