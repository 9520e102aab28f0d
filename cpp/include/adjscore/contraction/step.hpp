// One evaluation of the estimating equations: the scoring step S(theta), which is zero at the estimate.
#pragma once

#include "adjscore/contraction/adjustment.hpp"

namespace adjscore {

struct StepOutput {
  double* step;         // (tasks, p): V(U + A) - F, or what the method has of it
  double* information;  // (tasks, p, p)
  double* norm;         // sqrt(S'IS): the step in standard errors. NaN outside the parameter space.
  double* rounding;     // the norm below which the step is lost in rounding
  double* vagueness;    // the largest variance of a dispersion parameter
};

template <int K>
void step(const Model& model, const Batch& batch, const double* thetas, Method method, const StepOutput& out) {
  const Index p = model.parameters;
  const bool penalty = method == Method::jeffreys || method == Method::penalized;
  Information<K> at(model, batch, method == Method::ml ? Order::second : Order::third);
  Adjustment<K> adjustment(at);
  Packs S(p), l(p), v(p);
  at.data.for_each_task(thetas, [&] {
    at.compute();
    if (method != Method::ml) {
      adjustment.compute(method, !penalty);
      for (Index s = 0; s < p; ++s) at.U[s] += penalty ? adjustment.J[s] : adjustment.A[s];
    }
    at.V.times(at.U.data(), S.data());
    Pack rounding = 0.0, vagueness = 0.0;
    for (Index s = 0; s < p; ++s) {
      S[s] -= adjustment.F[s];
      rounding += at.I[s][s] * square(abs(at.data.theta[s]) + adjustment.F_size[s]);
      if (s >= model.means) vagueness = at_least(at.V[s][s], vagueness);
    }
    // The step for the others when the target is fixed. A second round removes what rounding left of the first.
    if (batch.target) {
      const Pack variance = at.target_direction(l, v), precision = select(variance == 0.0, 0.0, 1.0 / variance);
      for (int round = 0; round < 2; ++round) {
        const Pack excess = dot(l.data(), S.data(), p) * precision;
        for (Index s = 0; s < p; ++s) S[s] -= excess * v[s];
      }
    }
    const Group& group = at.data.group;
    group.write(S.data(), p, out.step);
    group.write(at.I[0], p * p, out.information);
    group.write(sqrt(abs(at.I.quadratic(S.data()))), out.norm);
    group.write(2 * epsilon * sqrt(rounding), out.rounding);
    group.write(vagueness, out.vagueness);
  });
}

}  // namespace adjscore
