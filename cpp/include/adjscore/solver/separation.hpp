// Whether a maximum likelihood estimate is infinite, decided exactly and before any iteration.
//
// Give row i the side s_i = +1 or -1 if its likelihood rises for ever as eta_i goes that way, and 0 otherwise. The
// estimate is infinite if some d has s_i x_i'd >= 0 on the first kind, not all zero, and x_i'd = 0 on the second. By
// Stiemke's theorem there is no such d exactly when positive weights balance the rows s_i x_i, and the residual of
// the non-negative least squares problem for those weights is such a d.
#pragma once

#include "adjscore/solver/orthogonal.hpp"

namespace adjscore {

// The cosine below which a row is taken to be orthogonal to a direction.
inline constexpr double orthogonal_cosine = 1e-8;

// The unit d above for rows of unit length, or an empty vector. Lawson and Hanson's active-set method.
inline Vector separating_direction(const Matrix& rows) {
  const Index size = rows.cols();
  const Vector mean = rows.colwise().mean().transpose();
  Matrix Q(size, size), R(size, size);
  Vector residual = mean, weights(size), trial, margins;
  std::vector<Index> active;
  const auto factor_from = [&](Index first) {
    for (Index k = first; k < static_cast<Index>(active.size()); ++k) {
      Q.col(k) = rows.row(active[k]).transpose();
      R.col(k).head(k) = remove_span(Q.leftCols(k), Q.col(k));
      R(k, k) = Q.col(k).norm();
      Q.col(k) /= R(k, k);
    }
  };
  for (Index round = 0; round < 100 + 20 * size; ++round) {
    const double length = residual.norm();
    Index count = static_cast<Index>(active.size()), worst;
    if (count == size || length < 1e-13 * (1 + weights.head(count).sum())) break;
    margins.noalias() = rows * residual;
    if (margins.minCoeff(&worst) > -0.1 * orthogonal_cosine * length) return residual / length;
    active.push_back(worst);
    weights[count] = 0;
    factor_from(count++);
    while (true) {
      residual = mean;
      trial = -remove_span(Q.leftCols(count), residual);
      for (Index k = count - 1; k >= 0; --k) {
        trial[k] /= R(k, k);
        trial.head(k) -= trial[k] * R.col(k).head(k);
      }
      // Go toward the unconstrained weights as far as all stay positive, and drop the row that reaches zero.
      double reach = 1;
      Index leaving = -1;
      for (Index k = 0; k < count; ++k) {
        const double share = weights[k] / (weights[k] - trial[k]);
        if (trial[k] < 0 && share <= reach) reach = share, leaving = k;
      }
      weights.head(count) += reach * (trial - weights.head(count));
      if (leaving < 0) break;
      active.erase(active.begin() + leaving);
      for (Index k = leaving; k < count - 1; ++k) weights[k] = weights[k + 1];
      --count;
      factor_from(leaving);
    }
  }
  return {};
}

struct Separation {
  Matrix frame;      // orthogonal: its first `free` columns are the directions with a finite estimate
  Index free;        // the number of columns of X if nothing diverges
  Vector direction;  // along which the likelihood tends to its supremum
};

// `sides` is NaN for a row that is left out.
inline Separation find_separation(Matrix X, const Vector& sides) {
  const Index size = X.cols();
  Vector lengths = X.col(0).cwiseAbs2();
  for (Index s = 1; s < size; ++s) lengths += X.col(s).cwiseAbs2();
  lengths = lengths.cwiseSqrt();
  std::vector<Index> balanced, open, separated;
  for (Index i = 0; i < X.rows(); ++i) {
    if (sides[i] == sides[i] && lengths[i] > 1e-12) (sides[i] == 0 ? balanced : open).push_back(i);
    lengths[i] = (sides[i] < 0 ? -1 : 1) / lengths[i];
  }
  X = lengths.asDiagonal() * X;
  const auto rows_of = [&](const std::vector<Index>& which) -> Matrix { return X(which, Eigen::all); };

  Separation result{Matrix::Identity(size, size), size, Vector::Zero(size)};
  const Index pinned = absorb_rows(rows_of(balanced), result.frame, 0, orthogonal_cosine);
  const Matrix candidates = result.frame.rightCols(size - pinned);
  // One direction need not move every row that some direction moves, so go on with the rest.
  while (pinned < size && !open.empty()) {
    const Matrix rows = pinned ? Matrix(rows_of(open) * candidates) : rows_of(open);
    const Vector found = separating_direction(rows);
    if (found.size() == 0) break;
    const Vector margins = rows * found, d = candidates * found;
    if (!(margins.maxCoeff() > orthogonal_cosine)) break;
    double share = 1;
    for (const Index i : separated)
      if (X.row(i).dot(d) < 0) share = std::min(share, -0.5 * X.row(i).dot(result.direction) / X.row(i).dot(d));
    result.direction += share * d;
    Index kept = 0;
    for (Index k = 0; k < margins.size(); ++k) {
      if (margins[k] > orthogonal_cosine) {
        separated.push_back(open[k]);
      } else {
        open[kept++] = open[k];
      }
    }
    open.resize(kept);
  }
  if (!separated.empty()) result.free = absorb_rows(rows_of(open), result.frame, pinned, orthogonal_cosine);
  return result;
}

// The same for columns in any units, such as a response's own predictor. The search is made where they are orthogonal.
inline Separation find_separation_in_any_units(const Matrix& X, const Vector& sides) {
  const Index size = X.cols();
  Matrix Q = (sides.array() == sides.array()).cast<double>().matrix().asDiagonal() * X;
  RowMatrix R(size, size);
  if (orthogonalize(Q, R) < size) return find_separation(X, sides);
  Separation found = find_separation(Q, sides);
  if (found.free == size) return found;
  Matrix held = R.triangularView<Eigen::Upper>().solve(found.frame.rightCols(size - found.free));
  found.direction = R.triangularView<Eigen::Upper>().solve(found.direction).normalized();
  if (orthogonalize(held, R.topLeftCorner(held.cols(), held.cols())) < held.cols()) return find_separation(X, sides);
  Matrix frame = Matrix::Identity(size, size);
  absorb_rows(held.transpose() / std::sqrt(static_cast<double>(size)), frame, 0, orthogonal_cosine);
  found.frame = frame.rowwise().reverse();
  return found;
}

}  // namespace adjscore
