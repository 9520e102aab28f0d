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
    for (auto& array : values) std::fill_n(array, count, Pack(0.0));
  }
};

// A sum of D_i' W_i D_i in the making.
struct GramSum {
  explicit GramSum(Index p) : lanes_sum(p > widest_in_lanes ? 0 : p) {
    if (p > widest_in_lanes) wide_sum.setZero(p, p);
  }
  Square lanes_sum;
  Matrix wide_sum;
};

template <int K>
class Design {
 public:
  static constexpr int pairs = Slot<K>::pairs;

  explicit Design(const Model& model)
      : model_(model),
        wide_(model.parameters > widest_in_lanes),
        own_(model.has_predictor ? model.length : 0),
        form_(0) {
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
  // Also leaves `sum` at zero.
  void total(GramSum& sum, Square& out) const {
    if (wide_) {
      out.assign(sum.wide_sum);
      sum.wide_sum.setZero();
    } else {
      for (Index r = 0; r < out.size(); ++r)
        for (Index s = 0; s <= r; ++s) out[r][s] = total(std::exchange(sum.lanes_sum[r][s], 0.0));
    }
    out.mirror_lower();
  }

  // out[a] += D_i[a] coefficients
  void apply(Tile tile, const Pack* coefficients, TileArrays<K>& out) const {
    for (const Block& b : *this)
      with_columns(b, tile, [&](auto x) { add_product(x, tile.count, coefficients + b.first, out[b.predictor]); });
  }

  // sums += sum_i D_i' values_i
  void project(Tile tile, const Pack (*values)[tile_length], Packs& sums) const {
    for (const Block& b : *this)
      with_columns(b, tile, [&](auto x) { add_projection(x, tile.count, values[b.predictor], &sums[b.first]); });
  }

  // sum += sum_i D_i' W_i D_i, where W_ab is weights[a + b].
  void gram(Tile tile, const Pack (*weights)[tile_length], GramSum& sum) {
    for_each_pair([&](const Block& b, const Block& c) {
      const Pack* weight = weights[b.predictor + c.predictor];
      if (wide_) {
        scratch_.noalias() = as_vector(weight, tile).asDiagonal() * as_matrix(c, tile);
        auto block = sum.wide_sum.block(b.first, c.first, b.count, c.count);
        if (&b == &c) {
          block.template triangularView<Eigen::Lower>() += as_matrix(b, tile).transpose() * scratch_;
        } else {
          block.noalias() += as_matrix(b, tile).transpose() * scratch_;
        }
        return;
      }
      with_columns(b, c, tile, [&](auto x, auto z) {
        add_gram(x, z, &b == &c, tile.count, weight, sum.lanes_sum[b.first] + c.first, model_.parameters);
      });
    });
  }

  // Set the symmetric V of `hat`. Within one predictor only the lower triangle is visited, and so counts twice.
  void set_hat(const Square& V) {
    if (wide_) {
      wide_form_ = V.to_eigen();
      return;
    }
    form_ = V;
    for (Index r = 0; r < V.size(); ++r)
      for (Index s = r < model_.means ? 0 : model_.means; s < r; ++s) form_[r][s] += V[r][s];
  }

  // out[a + b] = (D_i V D_i')_ab
  void hat(Tile tile, TileArrays<pairs>& out) {
    out.clear(tile.count);
    for_each_pair([&](const Block& b, const Block& c) {
      Pack* h = out[b.predictor + c.predictor];
      if (wide_) {
        const double times = &b != &c && b.predictor == c.predictor ? 2 : 1;
        scratch_.noalias() = as_matrix(b, tile) * wide_form_.block(b.first, c.first, b.count, c.count);
        for (Index s = 0; s < c.count; ++s)
          as_vector(h, tile) += times * scratch_.col(s).cwiseProduct(as_matrix(c, tile).col(s));
        return;
      }
      with_columns(b, c, tile, [&](auto x, auto z) {
        add_bilinear(x, z, &b == &c, tile.count, form_[b.first] + c.first, model_.parameters, h);
      });
    });
  }

  // Set the rows v_j of `for_each_direction`.
  void set_directions(const Square& rows) {
    directions_ = &rows;
    if (wide_) wide_directions_ = rows.to_eigen().transpose();
  }

  // body(j, c), with c[a] = D_i[a] v_j, for every j.
  template <class Body>
  void for_each_direction(Tile tile, Body body) {
    const Index p = model_.parameters;
    Matrix products[K];
    if (wide_) {
      for (Matrix& product : products) product.setZero(tile.count * lanes, p);
      for (const Block& b : *this)
        products[b.predictor].noalias() += as_matrix(b, tile) * wide_directions_.middleRows(b.first, b.count);
    }
    TileArrays<K> c;
    for (Index j = 0; j < p; ++j) {
      if (wide_) {
        for (int a = 0; a < K; ++a) as_vector(c[a], tile) = products[a].col(j);
      } else {
        c.clear(tile.count);
        apply(tile, (*directions_)[j], c);
      }
      body(j, c);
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
  void for_each_pair(Body body) const {
    for (int b = 0; b < count_; ++b)
      for (int c = 0; c <= b; ++c) body(blocks_[b], blocks_[c]);
  }

  template <class Body>
  void with_columns(const Block& b, Tile tile, Body body) const {
    if (b.packed) return body(Columns<Pack>{b.data + tile.first, model_.stride, b.count});
    body(Columns<double>{reinterpret_cast<const double*>(b.data) + tile.first, model_.stride * lanes, b.count});
  }
  template <class Body>
  void with_columns(const Block& b, const Block& c, Tile tile, Body body) const {
    with_columns(b, tile, [&](auto x) { with_columns(c, tile, [&](auto z) { body(x, z); }); });
  }

  Eigen::Map<const Matrix, 0, Eigen::OuterStride<>> as_matrix(const Block& b, Tile tile) const {
    return {reinterpret_cast<const double*>(b.data + tile.first), tile.count * lanes, b.count,
            Eigen::OuterStride<>(model_.stride * lanes)};
  }
  static Eigen::Map<Vector> as_vector(Pack* values, Tile tile) {
    return {reinterpret_cast<double*>(values), tile.count * lanes};
  }
  static Eigen::Map<const Vector> as_vector(const Pack* values, Tile tile) {
    return {reinterpret_cast<const double*>(values), tile.count * lanes};
  }

  const Model& model_;
  const bool wide_;
  Packs own_;
  Block blocks_[3] = {};
  int count_ = 0;
  Square form_;
  const Square* directions_ = nullptr;
  Matrix wide_form_, wide_directions_, scratch_;
};

}  // namespace adjscore
