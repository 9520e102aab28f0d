// The same contractions for any model, from its matrices P_s = E(U_s U U') and Q_s = E(U_s U_tu).
#pragma once

#include "adjscore/simd/square.hpp"

namespace adjscore {

struct DenseTerms {
  Matrix V;                 // the inverse information; NaN if that is not positive definite
  Vector A, J;              // tr{V(P_s + Q_s)}/2, and the gradient of log det I / 2
  Vector P_cubed, Q_cubed;  // P and Q contracted three times with column j of V

  // F_j, which median bias reduction subtracts from the step.
  Vector F() const { return (P_cubed / 3 + Q_cubed / 2).cwiseQuotient(V.diagonal()); }
};

// `information` is (p, p), and P and Q are (p, p, p), in C order.
inline DenseTerms dense_terms(Index p, const double* information, const double* P, const double* Q) {
  using View = Eigen::Map<const Matrix>;  // each matrix is symmetric, so its order does not matter
  const Eigen::LLT<Matrix> cholesky(View(information, p, p));
  DenseTerms terms{Matrix::Identity(p, p), Vector(p), Vector::Zero(p), Vector::Zero(p), Vector::Zero(p)};
  Matrix& V = terms.V;
  const bool regular = cholesky.info() == Eigen::Success && (cholesky.matrixLLT().diagonal().array().square() >
                                                             least_pivot * View(information, p, p).diagonal().array())
                                                                .all();
  regular ? cholesky.solveInPlace(V) : V.fill(not_a_number);
  Matrix product(p, p);
  for (Index s = 0; s < p; ++s) {
    const View P_s(P + s * p * p, p, p), Q_s(Q + s * p * p, p, p);
    const double P_trace = V.cwiseProduct(P_s).sum();
    terms.A[s] = (P_trace + V.cwiseProduct(Q_s).sum()) / 2;
    terms.J[s] += P_trace / 2;
    terms.J.noalias() += Q_s * V.col(s);
    for (auto [matrix, cubed] : {std::pair{&P_s, &terms.P_cubed}, std::pair{&Q_s, &terms.Q_cubed}}) {
      product.noalias() = *matrix * V;
      for (Index j = 0; j < p; ++j) (*cubed)[j] += V(s, j) * V.col(j).dot(product.col(j));
    }
  }
  return terms;
}

}  // namespace adjscore
