// Exits with 0 if two kernels give known values.
#include <adjscore/contraction/dense.hpp>
#include <adjscore/special/polygamma.hpp>

#include <cstdio>

int main() {
  // The variance of n normal observations with a known mean, whose median bias-reduced estimate is s/(n - 2/3).
  const double n = 12, s = 30;
  double variance = 1;
  for (int pass = 0; pass < 30; ++pass) {
    const double information = n / (2 * variance * variance), P = 2 * information / variance, Q = -P;
    const adjscore::DenseTerms terms = adjscore::dense_terms(1, &information, &P, &Q);
    variance += terms.V(0, 0) * ((s / variance - n) / (2 * variance) + terms.A[0]) - terms.F()[0];
  }
  const double trigamma = adjscore::polygamma(1.0)[1];
  std::printf("variance %.12f, trigamma(1) %.12f\n", variance, trigamma);
  const bool right =
      std::abs(variance - s / (n - 2.0 / 3)) < 1e-12 && std::abs(trigamma - adjscore::pi * adjscore::pi / 6) < 1e-14;
  return right ? 0 : 1;
}
