// Between rows of doubles, one for each lane, and an array of Packs.
#pragma once

#include <algorithm>
#include <array>

#include "adjscore/simd/pack.hpp"

namespace adjscore {

template <class Double>
using LaneRows = std::array<Double*, lanes>;

// Lane l of out[i] = rows[l][i]. A ragged end is done by going over some elements twice.
inline void gather(const LaneRows<const double>& rows, Index count, Pack* out) {
  if (count < lanes) {
    for (Index i = 0; i < count; ++i) out[i] = from_lanes<Pack>([&](int l) { return rows[l][i]; });
    return;
  }
  for (Index next = 0; next < count; next += lanes) {
    const Index i = std::min(next, count - lanes);
    native::Register block[lanes];
    for (int l = 0; l < lanes; ++l) block[l] = native::load(rows[l] + i);
    native::transpose(block);
    for (int l = 0; l < lanes; ++l) out[i + l].v = block[l];
  }
}

inline void scatter(const Pack* in, Index count, const LaneRows<double>& rows) {
  if (count < lanes) {
    for (Index i = 0; i < count; ++i) {
      double values[lanes];
      in[i].store(values);
      for (int l = 0; l < lanes; ++l) rows[l][i] = values[l];
    }
    return;
  }
  for (Index next = 0; next < count; next += lanes) {
    const Index i = std::min(next, count - lanes);
    native::Register block[lanes];
    for (int l = 0; l < lanes; ++l) block[l] = in[i + l].v;
    native::transpose(block);
    for (int l = 0; l < lanes; ++l) native::store(rows[l] + i, block[l]);
  }
}

// Up to `lanes` consecutive tasks, one in each lane. Spare lanes repeat the last task, and so compute its result too.
struct Group {
  Index first, count;

  Index task(int l) const { return first + std::min<Index>(l, count - 1); }

  // Where each lane's row starts: row `task`, or row `index[task]`, of a matrix.
  template <class Double>
  LaneRows<Double> rows(Double* matrix, Index stride, const std::int64_t* index = nullptr) const {
    LaneRows<Double> result;
    for (int l = 0; l < lanes; ++l) result[l] = matrix + stride * (index ? index[task(l)] : task(l));
    return result;
  }
  void read(const double* matrix, Index width, Pack* out) const { gather(rows(matrix, width), width, out); }
  void write(const Pack* in, Index width, double* matrix) const { scatter(in, width, rows(matrix, width)); }

  template <class Value>
  Pack read(const Value* vector) const {
    return from_lanes<Pack>([&](int l) { return static_cast<double>(vector[task(l)]); });
  }
  void write(Pack in, double* vector) const { write(&in, 1, vector); }
};

template <class Body>
void for_each_group(Index tasks, Index group_size, Body body) {
  for (Index first = 0; first < tasks; first += group_size) body(Group{first, std::min(group_size, tasks - first)});
}

}  // namespace adjscore
