// The design D_i (K x p) of a group of tasks, and its products over one tile of observations.
#pragma once

#include "adjscore/model/model.hpp"
#include "adjscore/simd/products.hpp"

namespace adjscore {

// Observations are worked in tiles small enough that a tile's arrays stay in the first-level cache.
inline constexpr Index tile_length = 32;

struct Tile {
  Index first, count;
};

// A few arrays over one tile.
template <int Count>
struct TileArrays {
  Pack values[Count][tile_length];

  Pack* operator[](int which) { return values[which]; }
  const Pack* operator[](int which) const { return values[which]; }
  void clear(Index count) {
    for (auto& array : values)
      for (Index i = 0; i < count; ++i) array[i] = 0.0;
  }
};

template <int K>
class Design {
 public:
  static constexpr int pairs = Slot<K>::pairs;

  explicit Design(const Model& model) : model_(model), own_(model.has_predictor ? model.length : 0), form_(0) {
    const Index q = model.shared, dispersions = model.parameters - model.means;
    if (q > 0) blocks_[count_++] = {0, 0, q, model.column(0), model.across};
    if (model.has_predictor) blocks_[count_++] = {0, q, 1, own_.data(), true};
    if (dispersions > 0) blocks_[count_++] = {1, model.means, dispersions, model.column(q), model.across};
  }
  Design(const Design&) = delete;

  // Where the caller puts the responses' own predictor.
  Pack* own_column() { return own_.data(); }

  template <class Body>
  void for_each_tile(Body body) const {
    for (Index first = 0; first < model_.length; first += tile_length)
      body(Tile{first, std::min(tile_length, model_.length - first)});
  }

  // Finish sums over observations: with lanes across them, the lanes hold parts of one sum.
  Pack total(Pack sum) const { return model_.across ? Pack(sum_of_lanes(sum)) : sum; }
  void total(Packs& sums) const {
    if (model_.across)
      for (Pack& sum : sums) sum = sum_of_lanes(sum);
  }
  // Takes the lower triangle of `sum`, and leaves it at zero.
  void total(Square& sum, Square& out) const {
    for (Index r = 0; r < out.size(); ++r)
      for (Index s = 0; s <= r; ++s) out[r][s] = out[s][r] = total(std::exchange(sum[r][s], 0.0));
  }

  // out[a] += D_i[a] coefficients
  void apply(Tile tile, const Pack* coefficients, TileArrays<K>& out) const {
    apply_several<1>(tile, coefficients, &out);
  }

  // The same for J vectors of coefficients, each as long as the model's parameters.
  template <int J>
  void apply_several(Tile tile, const Pack* coefficients, TileArrays<K>* out) const {
    for (const Block& b : *this)
      with_columns(b, tile, [&](auto x) {
        add_products<J>(x, tile.count, coefficients + b.first, model_.parameters, out[0][b.predictor], K * tile_length);
      });
  }

  // sums += sum_i D_i' values_i
  void project(Tile tile, const Pack (*values)[tile_length], Pack* sums) const {
    for (const Block& b : *this)
      with_columns(b, tile, [&](auto x) { add_projection(x, tile.count, values[b.predictor], sums + b.first); });
  }
  void project(Tile tile, const Pack (*values)[tile_length], Packs& sums) const { project(tile, values, sums.data()); }

  // The lower triangle of sum += sum_i D_i' W_i D_i, where W_ab is weights[a + b].
  void gram(Tile tile, const Pack (*weights)[tile_length], Square& sum) const {
    for_each_pair(tile, [&](const Block& b, const Block& c, auto x, auto z) {
      add_gram(x, z, &b == &c, tile.count, weights[b.predictor + c.predictor], sum[b.first] + c.first, sum.size());
    });
  }

  // With one predictor: slices[r][s][t] += sum_i weight_i x_ir x_is x_it, for t <= s <= r.
  void cube(Tile tile, const Pack* weights, Square* slices) const {
    for (const Block* b = begin(); b != end(); ++b) {
      for (Index column = 0; column < b->count; ++column) {
        Pack weighted[tile_length];
        Square& sum = slices[b->first + column];
        with_columns(*b, tile, [&](auto x) {
          for (Index i = 0; i < tile.count; ++i) weighted[i] = weights[i] * x[column][i];
        });
        for_each_pair(tile, [&](const Block& c, const Block& d, auto x, auto z) {
          const Index size = sum.size();
          if (c.first < size)
            add_gram(x.before(size - c.first), z.before(size - d.first), &c == &d, tile.count, weighted,
                     sum[c.first] + d.first, size);
        });
      }
    }
  }

  // Set the symmetric V of `hat`. Within one predictor only the lower triangle is visited, and so counts twice.
  void set_hat(const Square& V) {
    if (form_.size() == 0) form_ = Square(V.size());
    for (Index r = 0; r < V.size(); ++r)
      for (Index s = 0; s <= r; ++s)
        form_[r][s] = s < r && (r < model_.means || s >= model_.means) ? 2.0 * V[r][s] : V[r][s];
  }

  // out[a + b] = (D_i V D_i')_ab
  void hat(Tile tile, TileArrays<pairs>& out) const {
    out.clear(tile.count);
    for_each_pair(tile, [&](const Block& b, const Block& c, auto x, auto z) {
      add_bilinear(x, z, &b == &c, tile.count, form_[b.first] + c.first, form_.size(), out[b.predictor + c.predictor]);
    });
  }

  // body(j, c), with c[a] = D_i[a] v_j, for every row v_j of `directions`.
  template <class Body>
  void for_each_direction(Tile tile, const Square& directions, Body body) const {
    TileArrays<K> c[most_products];
    for (Index j = 0; j < directions.size();) {
      const int count = j + most_products <= directions.size() ? most_products : 1;
      for (int k = 0; k < count; ++k) c[k].clear(tile.count);
      count > 1 ? apply_several<most_products>(tile, directions[j], c) : apply(tile, directions[j], c[0]);
      for (int k = 0; k < count; ++k) body(j++, c[k]);
    }
  }

 private:
  // Neighbouring columns of one linear predictor. Unless `packed`, an element is one double.
  struct Block {
    int predictor;
    Index first, count;
    const Pack* data;
    bool packed;
  };

  const Block* begin() const { return blocks_; }
  const Block* end() const { return blocks_ + count_; }

  template <class Body>
  void with_columns(const Block& b, Tile tile, Body body) const {
    if (b.packed) return body(Columns<Pack>{b.data + tile.first, model_.stride, b.count});
    body(Columns<double>{reinterpret_cast<const double*>(b.data) + tile.first, model_.stride * lanes, b.count});
  }

  // Each block with itself and with those before it.
  template <class Body>
  void for_each_pair(Tile tile, Body body) const {
    for (const Block* b = begin(); b != end(); ++b)
      for (const Block* c = begin(); c <= b; ++c)
        with_columns(*b, tile, [&](auto x) { with_columns(*c, tile, [&](auto z) { body(*b, *c, x, z); }); });
  }

  const Model& model_;
  Packs own_;
  Block blocks_[3] = {};
  int count_ = 0;
  Square form_;
};

}  // namespace adjscore
