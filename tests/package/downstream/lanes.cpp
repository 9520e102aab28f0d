// Exits with 0 if the SIMD step kernel solves a known problem in both layouts. It needs no Python, so it also runs
// under emulation.
#include <adjscore/contraction/step.hpp>
#include <adjscore/family/binomial.hpp>

#include <cstdio>

using namespace adjscore;

// With a parameter for each of three groups, mean bias reduction adds a half to the successes and to the failures.
double total_error(Index per_group) {
  constexpr Index p = 3, tasks = 5;
  const Index n = p * per_group;
  const Matrix X = Matrix::NullaryExpr(n, p, [](Index i, Index s) { return 1.0 * (i % p == s); });
  const Matrix Y = Matrix::NullaryExpr(n, tasks, [](Index i, Index t) { return 1.0 * (i / p < t + i % p); });
  const Link logit("logit", Range::unit);
  const Model model(std::make_shared<FamilyOf<family::Binomial>>(family::Binomial()), logit, logit, 1, X, false,
                    Matrix(n, 0), RowMatrix::Identity(p, p), RowMatrix::Identity(p, p));
  const std::int64_t rows[tasks] = {0, 1, 2, 3, 4};
  Batch batch;
  batch.y = {Y.data(), n}, batch.rows = rows, batch.tasks = tasks;
  double theta[tasks * p] = {}, S[tasks * p], I[tasks * p * p], unused[3][tasks], error = 0;
  for (int pass = 0; pass < 40; ++pass) {
    step<1>(model, batch, theta, Method::mean, {S, I, unused[0], unused[1], unused[2]});
    for (Index k = 0; k < tasks * p; ++k) theta[k] += S[k];
  }
  for (Index k = 0; k < tasks * p; ++k) {
    const double successes = static_cast<double>(k / p + k % p);
    error += abs(theta[k] - std::log((successes + 0.5) / (per_group - successes + 0.5)));
  }
  return error;
}

int main() {
  const double few = total_error(11), many = total_error(151);
  std::printf("%d lanes: errors %.1e and %.1e\n", lanes, few, many);
  return few < 1e-12 && many < 1e-12 ? 0 : 1;
}
