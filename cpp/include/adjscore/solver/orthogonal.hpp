// Gram-Schmidt, each projection done twice so that the result is orthogonal to rounding.
#pragma once

#include "adjscore/simd/eigen.hpp"

namespace adjscore {

// Remove from `v` its part in the span of orthonormal columns, and return that part's coordinates.
inline Vector remove_span(const Eigen::Ref<const Matrix>& columns, Eigen::Ref<Vector> v) {
  Vector coordinates = Vector::Zero(columns.cols()), part;
  for (int round = 0; round < 2 && columns.cols() > 0; ++round) {
    part.noalias() = columns.transpose() * v;
    v.noalias() -= columns * part;
    coordinates += part;
  }
  return coordinates;
}

// Overwrite X with Q, where X = QR, R is upper triangular and the columns of Q are orthogonal with unit mean square.
// Returns the number of columns done: fewer than all if the next depends on them, and R then holds its coordinates.
inline Index orthogonalize(Eigen::Ref<Matrix> X, Eigen::Ref<RowMatrix> R) {
  R.setZero();
  Index done = 0;
  for (; done < X.cols(); ++done) {
    const double scale = X.col(done).cwiseAbs().maxCoeff();
    if (!(scale > 0)) break;
    X.col(done) /= scale;
    const double before = X.col(done).norm();
    R.col(done).head(done) = scale * remove_span(X.leftCols(done), X.col(done));
    const double after = X.col(done).norm();
    if (!(after > 1e-11 * before)) break;
    R(done, done) = scale * after;
    X.col(done) /= after;
  }
  const double root = std::sqrt(static_cast<double>(X.rows()));
  X *= root;
  R /= root;
  return done;
}

// Move the directions in which `rows` (each of length at most 1) reach into the leading columns of the orthogonal
// `frame`, after its first `used`. Returns the new count; the columns after those span the rows' null space.
inline Index absorb_rows(Matrix rows, Matrix& frame, Index used, double tolerance) {
  const Index size = frame.cols();
  if (rows.rows() == 0 || used == size) return used;
  rows = rows * frame.rightCols(size - used);
  Vector lengths, reflector;
  for (; used < size; ++used) {
    auto rest = rows.rightCols(size - used);
    auto free = frame.rightCols(size - used);
    lengths = rest.col(0).cwiseAbs2();
    for (Index s = 1; s < rest.cols(); ++s) lengths += rest.col(s).cwiseAbs2();
    Index longest;
    const double length = std::sqrt(lengths.maxCoeff(&longest));
    if (!(length > tolerance)) break;
    // A Householder reflection that turns the longest row onto the first free axis.
    reflector = rest.row(longest).transpose();
    reflector[0] += std::copysign(length, reflector[0]);
    reflector *= std::sqrt(2.0) / reflector.norm();
    for (auto* block : {&rest, &free}) {
      lengths.noalias() = *block * reflector;
      block->noalias() -= lengths * reflector.transpose();
    }
  }
  return used;
}

}  // namespace adjscore
