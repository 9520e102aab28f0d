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

// The step of a group of tasks.
template <int K>
class Step {
 public:
  Step(const Model& model, const Batch& batch, Method method)
      : at(model, batch, method == Method::ml ? Order::second : Order::third),
        S(at.p),
        l(at.p),
        v(at.p),
        adjustment_(at),
        method_(method) {}

  Information<K> at;  // its U includes the method's term
  Packs S;
  // With a target, S keeps it fixed. These are as in Information::target_direction, and how far a free step moves it.
  Packs l, v;
  Pack variance = 0.0, pull = 0.0;

  void compute(bool with_likelihood = false) {
    const Index p = at.p;
    const bool penalty = has_penalty(method_);
    at.compute(with_likelihood);
    if (method_ != Method::ml) {
      adjustment_.compute(method_, !penalty);
      for (Index s = 0; s < p; ++s) at.U[s] += penalty ? adjustment_.J[s] : adjustment_.A[s];
    }
    at.V.times(at.U.data(), S.data());
    for (Index s = 0; s < p; ++s) S[s] -= adjustment_.F[s];
    if (!at.data.batch.target) return;
    variance = at.target_direction(l, v), pull = dot(l.data(), S.data(), p);
    const Pack precision = select(variance == 0.0, 0.0, 1.0 / variance);
    // A second round removes what rounding left of the first.
    for (int round = 0; round < 2; ++round) {
      const Pack excess = (round ? dot(l.data(), S.data(), p) : pull) * precision;
      for (Index s = 0; s < p; ++s) S[s] -= excess * v[s];
    }
  }

  void write(const StepOutput& out) const {
    const Index p = at.p;
    Pack rounding = 0.0, vagueness = 0.0;
    for (Index s = 0; s < p; ++s) {
      rounding += at.I[s][s] * square(abs(at.data.theta[s]) + adjustment_.F_size[s]);
      if (s >= at.data.model.means) vagueness = at_least(at.V[s][s], vagueness);
    }
    const Group& group = at.data.group;
    group.write(S.data(), p, out.step);
    group.write(at.I[0], p * p, out.information);
    group.write(sqrt(abs(at.I.quadratic(S.data()))), out.norm);
    group.write(2 * epsilon * sqrt(rounding), out.rounding);
    group.write(vagueness, out.vagueness);
  }

 private:
  Adjustment<K> adjustment_;
  const Method method_;
};

template <int K>
void step(const Model& model, const Batch& batch, const double* thetas, Method method, const StepOutput& out) {
  Step<K> next(model, batch, method);
  next.at.data.for_each_task(thetas, [&] {
    next.compute();
    next.write(out);
  });
}

// The step toward a likelihood limit, with all parameters moving at once (Venzon and Moolgavkar, 1988): the others go
// to their maximum, and the target to where a quadratic model of that profile falls to `level`, on its `side` (-1 or
// 1). The likelihood is penalized unless the method is ml, and no direction may be held.
//
// `reached` is (tasks, 2): the target after the step, and how far the profile is above the level before it.
template <int K>
void step_to_level(const Model& model, const Batch& batch, const double* thetas, Method method, const double* level,
                   const double* side, const StepOutput& out, double* reached) {
  const Index p = model.parameters;
  Step<K> next(model, batch, method);
  Information<K>& at = next.at;
  at.data.for_each_task(thetas, [&] {
    next.compute(true);
    const Group& group = at.data.group;
    Pack excess = at.log_likelihood - group.read(level) + 0.5 * dot(next.S.data(), at.U.data(), p);
    if (method != Method::ml) excess += 0.5 * at.log_determinant();
    // The root of excess + (pull move - move^2/2)/variance, or the top if that never reaches 0.
    const Pack root = group.read(side) * sqrt(at_least(square(next.pull) + 2.0 * next.variance * excess, 0.0));
    const Pack move =
        select(next.pull * root < 0.0, 2.0 * next.variance * excess / (root - next.pull), next.pull + root);
    const Pack along = move / next.variance;
    for (Index s = 0; s < p; ++s) next.S[s] = mul_add(along, next.v[s], next.S[s]);
    next.write(out);
    const Pack values[] = {dot(next.l.data(), at.data.theta.data(), p) + move, excess};
    group.write(values, 2, reached);
  });
}

}  // namespace adjscore
