// Anderson mixing: the arithmetic that turns scoring steps and their history into the next iterate.
// How much history to trust, and how far to go, are the caller's decisions.
#pragma once

#include "adjscore/simd/square.hpp"
#include "adjscore/simd/transpose.hpp"

namespace adjscore {

// All are indexed by active task.
struct MixerInput {
  Index count;
  const std::int64_t* active;  // the task's place in the history
  const double *theta, *step, *information;
  const std::int64_t* depth;  // how many past iterates are valid. One alone only sets the length of the step.
  const double* radius;       // the longest move, in standard errors
};

class Mixer {
 public:
  static constexpr int memory = 4;

  // The Euclidean length of a move in the parameters from `limited` on is at most `limit`, or a quarter of their
  // own length if that is more.
  Mixer(Index tasks, Index p, Index limited, double limit)
      : tasks_(tasks), p_(p), limited_(limited), limit_(limit), history_(tasks * memory * 2 * p) {}

  Index tasks() const { return tasks_; }
  Index parameters() const { return p_; }

  void advance(const MixerInput& in, double* next) {
    const Index p = p_;
    Square I(p);
    Packs now(2 * p), changes(memory * 2 * p), weighted((memory + 1) * p), move(p);
    const Pack *theta = now.data(), *S = theta + p;
    Pack* IS = &weighted[memory * p];
    for_each_group(in.count, lanes, [&](Group group) {
      group.read(in.theta, p, now.data());
      group.read(in.step, p, now.data() + p);
      group.read(in.information, p * p, I[0]);
      I.times(S, IS);

      // A step that must be clipped is far outside the range where history predicts anything.
      const Pack limit = at_least(0.25 * limited_length(theta), limit_);
      const Pack depth = select(limited_length(S) > limit, 0.0, group.read(in.depth));
      int used = 0;
      for (; used < memory && any(depth > used); ++used) {
        Pack* change = &changes[used * 2 * p];
        gather(group.rows<const double>(slot(pass_ + memory - 1 - used), 2 * p, in.active), 2 * p, change);
        for (Index s = 0; s < 2 * p; ++s) change[s] = select(depth > used, now[s] - change[s], 0.0);
        I.times(change + p, &weighted[used * p]);
      }
      scatter(now.data(), 2 * p, group.rows(slot(pass_), 2 * p, in.active));

      // The secant estimate of the best multiple of S. It damps an oscillation, and in a slow drift it may go up to
      // twice as far along S as the last move did.
      Pack length = 1.0;
      if (used > 0) {
        const Pack ratio = -dot(changes.data(), weighted.data(), p) / dot(&changes[p], weighted.data(), p);
        const Pack squared = dot(S, IS, p);
        const Mask drifting = dot(&changes[p], weighted.data(), p) < 0.1 * squared;
        const Pack longest = select(drifting, at_least(2.0 * dot(changes.data(), IS, p) / squared, 1.0), 1.5);
        length = select(ratio > 0.0, at_most(at_least(ratio, 0.05), longest), select(drifting, longest, 1.0));
      }
      for (Index s = 0; s < p; ++s) move[s] = length * S[s];
      if (used > 1) {
        Pack gamma[memory];
        least_squares(used, changes.data(), weighted.data(), IS, gamma);
        for (int k = 0; k < used; ++k)
          for (Index s = 0; s < p; ++s)
            move[s] -= gamma[k] * mul_add(length, changes[(2 * k + 1) * p + s], changes[2 * k * p + s]);
        // Mixing is as glad to find a root that repels. Only a move along S leads to one that attracts.
        const Mask accepted = depth > 1.0 && dot(move.data(), IS, p) > 0.0;
        for (Index s = 0; s < p; ++s) move[s] = select(accepted, move[s], length * S[s]);
      }

      if (limited_ < p) {
        const Pack shrink = at_most(limit / limited_length(move.data()), 1.0);
        for (Index s = limited_; s < p; ++s) move[s] *= shrink;
      }
      const Pack shrink = at_most(group.read(in.radius) / sqrt(abs(I.quadratic(move.data()))), 1.0);
      for (Index s = 0; s < p; ++s) move[s] = mul_add(shrink, move[s], theta[s]);
      group.write(move.data(), p, next);
    });
    pass_ = (pass_ + 1) % memory;
  }

 private:
  double* slot(int pass) { return history_.data() + (pass % memory) * tasks_ * 2 * p_; }

  Pack limited_length(const Pack* move) const { return sqrt(dot(move + limited_, move + limited_, p_ - limited_)); }

  // The gamma that minimize |S - sum gamma_k dS_k| in the metric I. An older change that adds nothing is dropped.
  void least_squares(int used, const Pack* changes, const Pack* weighted, const Pack* IS, Pack* gamma) const {
    Pack L[memory][memory], reciprocal[memory], row[memory];
    for (int k = 0; k < used; ++k) {
      const Pack* dS = changes + (2 * k + 1) * p_;
      for (int j = 0; j < k; ++j) {
        row[j] = dot(dS, weighted + j * p_, p_) - dot(row, L[j], j);
        L[k][j] = row[j] * reciprocal[j];
      }
      const Pack diagonal = dot(dS, weighted + k * p_, p_), pivot = diagonal - dot(row, L[k], k);
      reciprocal[k] = select(pivot > 1e-10 * diagonal, 1.0 / pivot, 0.0);
      gamma[k] = dot(dS, IS, p_) - dot(L[k], gamma, k);
    }
    for (int k = used - 1; k >= 0; --k) {
      gamma[k] *= reciprocal[k];
      for (int j = k + 1; j < used; ++j) gamma[k] -= L[j][k] * gamma[j];
    }
  }

  Index tasks_, p_, limited_;
  double limit_;
  int pass_ = 0;
  std::vector<double> history_;
};

}  // namespace adjscore
