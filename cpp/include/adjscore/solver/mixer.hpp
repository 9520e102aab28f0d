// Anderson mixing: the arithmetic that turns scoring steps and their history into the next iterate.
// How much history to trust, and how far to go, are the caller's decisions.
#pragma once

#include <memory>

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
  static constexpr int memory = 5;

  // The Euclidean length of a move in the parameters from `limited` on is at most `limit`, or a quarter of their
  // own length if that is more.
  Mixer(Index tasks, Index p, Index limited, double limit)
      : tasks_(tasks), p_(p), limited_(limited), limit_(limit), history_(new double[tasks * memory * 2 * p]()) {}

  Index tasks() const { return tasks_; }
  Index parameters() const { return p_; }

  void advance(const MixerInput& in, double* next) {
    Packs work((2 * memory + memory + 4) * p_ + p_ * p_);
    for_each_group(in.count, lanes,
                   [&](Group group) { with_size(p_, [&](auto p) { advance(p, in, group, work.data(), next); }); });
    pass_ = (pass_ + 1) % memory;
  }

 private:
  template <class Size>
  void advance(Size p, const MixerInput& in, Group group, Pack* work, double* next) {
    // Change k is theta and S now less those k + 1 passes ago, and weighted k is I times its S.
    Pack *const theta = work, *const S = theta + p, *const IS = S + p, *const move = IS + p, *const changes = move + p,
                *const weighted = changes + memory * 2 * p, *const I = weighted + memory * p;
    const auto times_information = [&](const Pack* vector, Pack* out) { multiply(p, I, vector, out); };
    const auto limited_length = [&](const Pack* vector) {
      return limited_ < p ? sqrt(dot(vector + limited_, vector + limited_, p - limited_)) : Pack(0.0);
    };
    group.read(in.theta, p, theta);
    group.read(in.step, p, S);
    group.read(in.information, p * p, I);
    times_information(S, IS);
    const Index ahead = group.first + lanes;
    for (Index task = ahead; task < std::min(ahead + lanes, in.count); ++task) {
      native::prefetch(history_.get() + in.active[task] * memory * 2 * p, memory * 2 * p);
      native::prefetch(in.information + task * p * p, std::min<Index>(p * p, 128));
    }

    // A step that must be clipped is far outside the range where history predicts anything.
    const Pack limit = at_least(0.25 * limited_length(theta), limit_);
    const Pack depth = select(limited_length(S) > limit, 0.0, group.read(in.depth));
    int used = 0;
    for (; used < memory && any(depth > used); ++used) {
      Pack* change = changes + used * 2 * p;
      gather(group.rows<const double>(slot(pass_ + memory - 1 - used), memory * 2 * p, in.active), 2 * p, change);
      for (Index s = 0; s < 2 * p; ++s) change[s] = select(depth > used, theta[s] - change[s], 0.0);
      times_information(change + p, weighted + used * p);
    }
    scatter(theta, 2 * p, group.rows(slot(pass_), memory * 2 * p, in.active));

    // The secant estimate of the best multiple of S. It damps an oscillation, and in a slow drift it may go up to twice
    // as far along S as the last move did.
    Pack length = 1.0;
    if (used > 0) {
      const Pack change = dot(changes + p, weighted, p), ratio = -dot(changes, weighted, p) / change;
      const Pack squared = dot(S, IS, p);
      const Mask drifting = change < 0.1 * squared;
      const Pack longest = select(drifting, at_least(2.0 * dot(changes, IS, p) / squared, 1.0), 1.5);
      length = select(ratio > 0.0, at_most(at_least(ratio, 0.05), longest), select(drifting, longest, 1.0));
    }
    Mask mixed = depth > 1.0;
    std::copy_n(S, p, move);
    if (used > 1) {
      Pack gamma[memory];
      least_squares(p, used, changes, weighted, I, IS, gamma);
      for (int k = 0; k < used; ++k)
        for (Index s = 0; s < p; ++s) move[s] -= gamma[k] * (changes[2 * k * p + s] + changes[(2 * k + 1) * p + s]);
      // Mixing is as glad to find a root that repels. Only a move along S leads to one that attracts.
      mixed = mixed && dot(move, IS, p) > 0.0;
    }
    for (Index s = 0; s < p; ++s) move[s] = select(mixed, move[s], length * S[s]);

    if (limited_ < p) {
      const Pack shrink = at_most(limit / limited_length(move), 1.0);
      for (Index s = limited_; s < p; ++s) move[s] *= shrink;
    }
    times_information(move, IS);
    const Pack shrink = at_most(group.read(in.radius) / sqrt(abs(dot(move, IS, p))), 1.0);
    for (Index s = 0; s < p; ++s) move[s] = mul_add(shrink, move[s], theta[s]);
    group.write(move, p, next);
  }

  // The gamma that minimize |S - sum gamma_k dS_k| in the metric I. Curvature spoils dS_k by a share of about
  // |dtheta_k|, so a ridge of that size discounts distant iterates. One that adds nothing to the later ones is dropped.
  template <class Size>
  static void least_squares(Size p, int used, const Pack* changes, const Pack* weighted, const Pack* I, const Pack* IS,
                            Pack* gamma) {
    Pack L[memory][memory], reciprocal[memory], row[memory];
    for (int k = 0; k < used; ++k) {
      const Pack *dtheta = changes + 2 * k * p, *dS = dtheta + p;
      for (int j = 0; j < k; ++j) {
        row[j] = dot(dS, weighted + j * p, p) - dot(row, L[j], j);
        L[k][j] = row[j] * reciprocal[j];
      }
      Pack distance = 0.0;
      for (Index s = 0; s < p; ++s) distance = mul_add(I[s * p + s], square(dtheta[s]), distance);
      const Pack squared = dot(dS, weighted + k * p, p);
      const Pack diagonal = squared + 0.1 * distance * at_most(squared, distance), pivot = diagonal - dot(row, L[k], k);
      reciprocal[k] = select(pivot > 1e-10 * diagonal, 1.0 / pivot, 0.0);
      gamma[k] = dot(dS, IS, p) - dot(L[k], gamma, k);
    }
    for (int k = used - 1; k >= 0; --k) {
      gamma[k] *= reciprocal[k];
      for (int j = k + 1; j < used; ++j) gamma[k] -= L[j][k] * gamma[j];
    }
  }

  double* slot(int pass) { return history_.get() + (pass % memory) * 2 * p_; }

  Index tasks_, p_, limited_;
  double limit_;
  int pass_ = 0;
  std::unique_ptr<double[]> history_;  // (tasks, memory, 2, p): theta and S
};

}  // namespace adjscore
