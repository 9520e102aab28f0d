// Connected sets of voxels: clusters above a threshold, and threshold-free cluster enhancement (Smith and Nichols,
// 2009). Positive and negative values are treated alike, and never join.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <numeric>
#include <vector>

namespace adjscore {

class Lattice {
 public:
  using Voxel = std::int32_t;

  // `voxels` are increasing C-order indices into `shape`. Connectivity is 6, 18 or 26.
  Lattice(const std::int64_t* voxels, Voxel count, std::array<std::int64_t, 3> shape, int connectivity)
      : starts_(count + 1, 0) {
    std::vector<std::array<int, 3>> moves;
    for (int code = 0; code < 27; ++code) {
      const std::array<int, 3> move{code / 9 - 1, code / 3 % 3 - 1, code % 3 - 1};
      const int axes = std::abs(move[0]) + std::abs(move[1]) + std::abs(move[2]);
      if (axes > 0 && axes <= (connectivity == 6 ? 1 : connectivity == 18 ? 2 : 3)) moves.push_back(move);
    }
    std::vector<Voxel> cursors(moves.size(), 0);  // each move's targets increase with the voxel
    for (Voxel v = 0; v < count; ++v) {
      const std::int64_t at[] = {voxels[v] / (shape[1] * shape[2]), voxels[v] / shape[2] % shape[1],
                                 voxels[v] % shape[2]};
      for (std::size_t m = 0; m < moves.size(); ++m) {
        std::int64_t target = 0;
        bool inside = true;
        for (int axis = 0; axis < 3; ++axis) {
          const std::int64_t moved = at[axis] + moves[m][axis];
          inside = inside && moved >= 0 && moved < shape[axis];
          target = target * shape[axis] + moved;
        }
        if (!inside) continue;
        while (cursors[m] < count && voxels[cursors[m]] < target) ++cursors[m];
        if (cursors[m] < count && voxels[cursors[m]] == target) neighbours_.push_back(cursors[m]);
      }
      starts_[v + 1] = neighbours_.size();
    }
  }

  Voxel size() const { return static_cast<Voxel>(starts_.size() - 1); }

  // Numbers from 1 for the connected sets with |z| > threshold, in order of their first voxel; 0 elsewhere.
  void label(const double* z, double threshold, std::int64_t* out) const {
    std::fill_n(out, size(), 0);
    std::vector<Voxel> pending;
    std::int64_t count = 0;
    for (Voxel seed = 0; seed < size(); ++seed) {
      if (out[seed] || !(std::abs(z[seed]) > threshold)) continue;
      const double sign = z[seed] > 0 ? 1 : -1;
      out[seed] = ++count;
      for (pending.assign(1, seed); !pending.empty();) {
        const Voxel v = pending.back();
        pending.pop_back();
        for (std::size_t k = starts_[v]; k < starts_[v + 1]; ++k) {
          const Voxel w = neighbours_[k];
          if (!out[w] && sign * z[w] > threshold) out[w] = count, pending.push_back(w);
        }
      }
    }
  }

  // The signed sum over h = step, 2 step, ... <= |z| of extent^E h^H step, in one sweep from the top down.
  //
  // Voxels join a union-find forest as the threshold falls. A root is paid for the heights since its size last changed,
  // and a voxel's total is the sum of the payments along its path to the root.
  void tfce(const double* z, double step, double E, double H, double* out) const {
    const Voxel n = size();
    std::vector<Voxel> level(n), order(n), parent(n), extent(n, 1);
    Voxel top = 0;
    for (Voxel v = 0; v < n; ++v) top = std::max(top, level[v] = level_of(std::abs(z[v]), step));
    std::vector<double> heights(top + 1, 0.0), powers(n + 1, 0.0);
    for (Voxel k = 1; k <= top; ++k) heights[k] = heights[k - 1] + std::pow(k * step, H) * step;
    std::vector<Voxel> next(top + 2, 0);
    for (Voxel v = 0; v < n; ++v) ++next[top - level[v] + 1];
    std::partial_sum(next.begin(), next.end(), next.begin());
    for (Voxel v = 0; v < n; ++v) order[next[top - level[v]]++] = v;

    std::vector<Voxel> unpaid = level;      // for a root, the highest level not yet paid
    std::vector<std::int8_t> joined(n, 0);  // the sign of a voxel that is in the forest
    std::iota(parent.begin(), parent.end(), 0);
    std::fill_n(out, n, 0.0);
    const auto root_of = [&](Voxel v) {
      while (parent[v] != v) v = parent[v];  // union by size keeps paths short
      return v;
    };
    const auto pay = [&](Voxel root, Voxel down_to) {
      if (unpaid[root] == down_to) return;
      double& power = powers[extent[root]];
      if (power == 0) power = std::pow(extent[root], E);
      out[root] += power * (heights[unpaid[root]] - heights[down_to]);
      unpaid[root] = down_to;
    };
    for (const Voxel v : order) {
      if (level[v] == 0) break;
      const std::int8_t sign = z[v] > 0 ? 1 : -1;
      Voxel root = v;
      for (std::size_t k = starts_[v]; k < starts_[v + 1]; ++k) {
        if (joined[neighbours_[k]] != sign) continue;
        Voxel other = root_of(neighbours_[k]);
        if (other == root) continue;
        pay(root, level[v]), pay(other, level[v]);
        if (extent[other] > extent[root]) std::swap(other, root);
        parent[other] = root, extent[root] += extent[other];
        out[other] -= out[root];
      }
      joined[v] = sign;
    }
    for (Voxel v = 0; v < n; ++v)
      if (parent[v] == v) pay(v, 0);
    const std::vector<double> payments(out, out + n);
    for (Voxel v = 0; v < n; ++v) {
      for (Voxel above = v; parent[above] != above;) out[v] += payments[above = parent[above]];
      out[v] *= joined[v];
    }
  }

 private:
  // The largest k with k step <= size. Beyond a million steps all heights count alike.
  static Voxel level_of(double size, double step) {
    if (!(size >= step)) return 0;
    if (size >= 1e6 * step) return 1000000;
    const Voxel k = static_cast<Voxel>(size / step);
    return k + ((k + 1) * step <= size) - (k * step > size);
  }

  std::vector<std::size_t> starts_;
  std::vector<Voxel> neighbours_;
};

}  // namespace adjscore
