// The terms that each method adds to the score:
//
//   A_s = 1/2 sum_i D_i[a,s] (P + Q)_a,bc H_i[b,c]         mean bias reduction, with H_i = D_i V D_i'
//   J_s = 1/2 sum_i D_i[c,s] w'_abc H_i[a,b]               the gradient of log det I / 2
//   F_j = sum_i (P/3 + Q/2)_a,bc c^a c^b c^c / V_jj        what the median asks besides, with c = D_i v_j
#pragma once

#include "adjscore/contraction/information.hpp"

namespace adjscore {

// `penalized` differs from `jeffreys` only where directions are held: it keeps the penalty of the whole model.
enum class Method { ml, mean, median, mixed, jeffreys, penalized };

constexpr bool has_median(Method method) { return method == Method::median || method == Method::mixed; }
constexpr bool has_penalty(Method method) { return method == Method::jeffreys || method == Method::penalized; }

// The terms, and what precedes and follows their sums over the observations. `At` is an Information.
template <class At>
class AdjustmentTerms {
 public:
  explicit AdjustmentTerms(At& information)
      : A(information.p),
        J(information.p),
        F(information.p),
        F_size(information.p),
        at_(information),
        user_F_(information.p),
        variances_(information.p),
        directions_(0) {}

  Packs A, J, F;  // F is taken to working coordinates
  Packs F_size;   // the size of the terms summed into F, which sets its rounding error

 protected:
  // Returns the V of H.
  const Square& begin(Method method) {
    for (Packs* sums : {&A, &J, &user_F_}) std::fill(sums->begin(), sums->end(), Pack(0.0));
    if (has_median(method)) {
      if (directions_.size() == 0) directions_ = Square(at_.p);
      at_.user_directions(directions_, variances_);
    }
    return method == Method::penalized ? at_.unrestricted_inverse() : at_.V;
  }

  void finish(Method method, bool with_mean) {
    if (with_mean) at_.data.design.total(A);
    if (has_penalty(method)) at_.data.design.total(J);
    if (has_median(method)) finish_median(method == Method::mixed ? at_.data.model.means : 0);
  }

  At& at_;
  Packs user_F_, variances_;
  Square directions_;  // v_j

 private:
  // The median is equivariant only componentwise, so F is formed for the user's parameters and then taken back.
  void finish_median(Index first) {
    const Index p = at_.p;
    const RowMatrix& R = at_.data.model.to_working;
    at_.data.design.total(user_F_);
    for (Index j = 0; j < p; ++j)
      user_F_[j] = j < first ? 0.0 : select(variances_[j] == 0.0, 0.0, user_F_[j] / variances_[j]);
    for (Index s = 0; s < p; ++s) {
      F[s] = F_size[s] = 0.0;
      for (Index j = s; j < p; ++j) {
        const Pack term = R(s, j) * user_F_[j];
        F[s] += term, F_size[s] += abs(term);
      }
    }
    if (!any(at_.restricted)) return;
    at_.I.times(F.data(), user_F_.data());
    for (Index s = 0; s < p; ++s) F[s] = select(at_.restricted, dot(at_.V[s], user_F_.data(), p), F[s]);
  }
};

template <int K>
class Adjustment : public AdjustmentTerms<Information<K>> {
 public:
  using S = Slot<K>;
  using Base = AdjustmentTerms<Information<K>>;
  using Base::Base;

  // A if `with_mean`; J or F if the method has one.
  void compute(Method method, bool with_mean) {
    Design<K>& design = at_.data.design;
    design.set_hat(this->begin(method));
    design.for_each_tile([&](Tile tile) {
      TileArrays<S::pairs> H;
      design.hat(tile, H);
      if (with_mean) add_trace<false>(tile, H, this->A);
      if (has_penalty(method)) add_trace<true>(tile, H, this->J);
      if (has_median(method)) add_cubes(tile);
    });
    this->finish(method, with_mean);
  }

  // Half the sum over b and c of (P + Q)_a,bc H_bc, or of w'_bca H_bc, for observation i.
  template <bool Penalty, class Hat>
  ADJSCORE_INLINE static Pack half_trace(const Information<K>& at, Index i, int a, Hat H) {
    const auto slot = [&](int s) { return at.kept(s)[i]; };
    Pack sum = 0.0;
    for (int bc = 0; bc < S::pairs; ++bc) {
      const Pack term = Penalty ? Observations<K>::information_slope(slot, bc / 2, (bc + 1) / 2, a)
                                : slot(S::P(a + bc)) + slot(S::Q(a, bc));
      sum = mul_add(bc == 1 ? term : 0.5 * term, H(bc), sum);
    }
    return sum;
  }

 private:
  using Base::at_, Base::directions_, Base::user_F_;

  template <bool Penalty>
  void add_trace(Tile tile, const TileArrays<S::pairs>& H, Packs& sums) {
    TileArrays<K> values;
    for (Index i = 0; i < tile.count; ++i)
      for (int a = 0; a < K; ++a)
        values[a][i] = half_trace<Penalty>(at_, tile.first + i, a, [&](int bc) { return H[bc][i]; });
    at_.data.design.project(tile, values.values, sums);
  }

  void add_cubes(Tile tile) {
    TileArrays<S::triples> form;
    form.clear(tile.count);
    for (int a = 0; a < K; ++a) {
      for (int bc = 0; bc < S::pairs; ++bc) {
        const Pack *P = at_.kept(S::P(a + bc)) + tile.first, *Q = at_.kept(S::Q(a, bc)) + tile.first;
        const double times = bc == 1 ? 2 : 1;
        for (Index i = 0; i < tile.count; ++i) form[a + bc][i] += P[i] * (times / 3) + Q[i] * (times / 2);
      }
    }
    at_.data.design.for_each_direction(tile, directions_, [&](Index j, const TileArrays<K>& c) {
      Pack sums[2] = {0.0, 0.0};
      for (Index pair = 0; pair < tile.count; pair += 2)
        for (Index i = pair; i < pair + 2; ++i)
          sums[i - pair] += binary_form<K, 3>([&](int abc) { return form[abc][i]; }, c[0][i], c[K - 1][i]);
      user_F_[j] += sums[0] + sums[1];
    });
  }
};

}  // namespace adjscore
