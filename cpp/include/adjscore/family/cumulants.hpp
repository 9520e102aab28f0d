// The score of one observation and its cumulants, for K = 1 (mean) or K = 2 (also dispersion) linear predictors.
#pragma once

#include "adjscore/link/parameter.hpp"

namespace adjscore {

// How far a caller needs them: u and w; also P and Q; also R.
enum class Order { second, third, fourth };

// Where each is kept. With indices 0 for the mean and 1 for the dispersion, a symmetric array is fixed by the sum of
// its indices: w_ab is w(a + b), P_abc is P(a + b + c), and Q_a,bc is Q(a, b + c).
template <int K>
struct Slot {
  static constexpr int pairs = 2 * K - 1, triples = 3 * K - 2, quadruples = 4 * K - 3;
  static constexpr int u(int a) { return a; }
  static constexpr int w(int ab) { return K + ab; }
  static constexpr int P(int abc) { return w(pairs) + abc; }
  static constexpr int Q(int a, int bc) { return P(triples) + a * pairs + bc; }
  static constexpr int R(int abcd) { return Q(K, 0) + abcd; }
  static constexpr int count(Order order) {
    return order == Order::second ? P(0) : order == Order::third ? R(0) : R(quadruples);
  }
};

template <int K, class T>
struct Cumulants {
  using S = Slot<K>;
  static constexpr int size = S::count(Order::fourth);
  T slot[size];

  ADJSCORE_INLINE Cumulants() : slot{} {}
  T& u(int a) { return slot[S::u(a)]; }              // the score at the observed y
  T& w(int ab) { return slot[S::w(ab)]; }            // E(u_a u_b)
  T& P(int abc) { return slot[S::P(abc)]; }          // E(u_a u_b u_c)
  T& Q(int a, int bc) { return slot[S::Q(a, bc)]; }  // E(u_a u_bc)
  T& R(int abcd) { return slot[S::R(abcd)]; }        // the fourth cumulant of u
};

// The chain rule: every index gains a slope, and Q_a,bb also gains curvature_b w_ab.
template <class T>
ADJSCORE_INLINE Cumulants<1, T> to_eta(Cumulants<1, T> c, Jacobian<T> mean) {
  const T d = mean.slope, d2 = d * d;
  c.u(0) *= d;
  c.w(0) *= d2;
  c.P(0) *= d2 * d;
  c.Q(0, 0) = c.Q(0, 0) * (d2 * d) + mean.curvature * c.w(0);
  c.R(0) *= d2 * d2;
  return c;
}

template <class T>
ADJSCORE_INLINE Cumulants<2, T> to_eta(Cumulants<2, T> c, Jacobian<T> mean, Jacobian<T> dispersion) {
  const T d = mean.slope, e = dispersion.slope;
  const T two[] = {d * d, d * e, e * e}, three[] = {two[0] * d, two[0] * e, two[2] * d, two[2] * e};
  c.u(0) *= d;
  c.u(1) *= e;
  for (int i = 0; i < 3; ++i) c.w(i) *= two[i];
  for (int i = 0; i < 4; ++i) c.P(i) *= three[i], c.R(i) *= three[i] * d;
  c.R(4) *= three[3] * e;
  for (int a = 0; a < 2; ++a) {
    c.Q(a, 0) = c.Q(a, 0) * three[a] + mean.curvature * c.w(a);
    c.Q(a, 1) *= three[a + 1];
    c.Q(a, 2) = c.Q(a, 2) * three[a + 2] + dispersion.curvature * c.w(a + 1);
  }
  return c;
}

}  // namespace adjscore
