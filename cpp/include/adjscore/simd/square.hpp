// Small square matrices, one in each lane.
#pragma once

#include <algorithm>

#include "adjscore/simd/eigen.hpp"

namespace adjscore {

// With more parameters than this, all lanes hold the same response, and matrix products go to Eigen.
inline constexpr Index widest_in_lanes = 40;

// A pivot below this share of its diagonal element makes a matrix singular.
inline constexpr double least_pivot = 1e-13;

ADJSCORE_INLINE Pack dot(const Pack* a, const Pack* b, Index count) {
  Pack sum = 0.0;
  for (Index i = 0; i < count; ++i) sum = mul_add(a[i], b[i], sum);
  return sum;
}

ADJSCORE_INLINE Pack dot(const double* a, const Pack* b, Index count) {
  Pack sum = 0.0;
  for (Index i = 0; i < count; ++i) sum = mul_add(a[i], b[i], sum);
  return sum;
}

class Square {
 public:
  explicit Square(Index size) : size_(size), values_(size * size) {}

  Index size() const { return size_; }
  bool wide() const { return size_ > widest_in_lanes; }
  Pack* operator[](Index row) { return values_.data() + row * size_; }
  const Pack* operator[](Index row) const { return values_.data() + row * size_; }
  void clear() { std::fill(values_.begin(), values_.end(), Pack(0.0)); }

  void mirror_lower() {
    for (Index r = 0; r < size_; ++r)
      for (Index s = 0; s < r; ++s) (*this)[s][r] = (*this)[r][s];
  }

  void transpose() {
    for (Index r = 0; r < size_; ++r)
      for (Index s = 0; s < r; ++s) std::swap((*this)[s][r], (*this)[r][s]);
  }

  void times(const Pack* vector, Pack* out) const {
    for (Index r = 0; r < size_; ++r) out[r] = dot((*this)[r], vector, size_);
  }

  Pack quadratic(const Pack* vector) const {
    Pack sum = 0.0;
    for (Index r = 0; r < size_; ++r) sum = mul_add(vector[r], dot((*this)[r], vector, size_), sum);
    return sum;
  }

  // The first lane, and back to all of them.
  Matrix to_eigen() const {
    const Eigen::Stride<Eigen::Dynamic, Eigen::Dynamic> stride(size_ * lanes, lanes);
    return Eigen::Map<const RowMatrix, 0, decltype(stride)>(reinterpret_cast<const double*>(values_.data()), size_,
                                                            size_, stride);
  }
  void assign(const Matrix& matrix) {
    for (Index r = 0; r < size_; ++r)
      for (Index s = 0; s < size_; ++s) (*this)[r][s] = matrix(r, s);
  }

  // *this = a b
  void set_product(const Square& a, const Square& b) {
    if (wide()) return assign(a.to_eigen() * b.to_eigen());
    clear();
    for (Index r = 0; r < size_; ++r)
      for (Index k = 0; k < size_; ++k)
        for (Index s = 0; s < size_; ++s) (*this)[r][s] = mul_add(a[r][k], b[k][s], (*this)[r][s]);
  }

 private:
  Index size_;
  Packs values_;
};

// Inverts symmetric positive definite matrices through L D L'. A singular lane gives NaN.
class Inverter {
 public:
  explicit Inverter(Index size) : factor_(size > widest_in_lanes ? 0 : size), reciprocal_(size), row_(size) {}

  void invert(const Square& matrix, Square& inverse, double tolerance = least_pivot) {
    if (matrix.wide()) return invert_wide(matrix, inverse, tolerance);
    const Index p = matrix.size();
    Square& L = factor_;
    for (Index r = 0; r < p; ++r) {
      for (Index s = 0; s < r; ++s) {
        row_[s] = matrix[r][s] - dot(row_.data(), L[s], s);
        L[r][s] = row_[s] * reciprocal_[s];
      }
      const Pack pivot = matrix[r][r] - dot(row_.data(), L[r], r);
      reciprocal_[r] = select(pivot > tolerance * matrix[r][r], 1.0 / pivot, not_a_number);
    }
    // V = D^-1 L^-1 + (1 - L') V, from the last row up. Column r of L is first copied to where it is contiguous.
    for (Index r = p - 1; r >= 0; --r) {
      const Index below = p - 1 - r;
      for (Index k = 0; k < below; ++k) row_[k] = -L[r + 1 + k][r];
      for (Index s = r + 1; s < p; ++s) inverse[s][r] = inverse[r][s] = dot(row_.data(), inverse[s] + r + 1, below);
      inverse[r][r] = reciprocal_[r] + dot(row_.data(), inverse[r] + r + 1, below);
    }
  }

  // The reciprocals of D in the last factorization.
  const Packs& reciprocal_pivots() const { return reciprocal_; }

 private:
  void invert_wide(const Square& matrix, Square& inverse, double tolerance) {
    const Matrix a = matrix.to_eigen();
    const Eigen::LLT<Matrix> cholesky(a);
    const Vector pivots = cholesky.matrixLLT().diagonal().array().square();
    const bool regular = cholesky.info() == Eigen::Success && (pivots.array() > tolerance * a.diagonal().array()).all();
    for (Index r = 0; r < a.rows(); ++r) reciprocal_[r] = regular ? 1 / pivots[r] : not_a_number;
    Matrix result = Matrix::Identity(a.rows(), a.rows());
    regular ? cholesky.solveInPlace(result) : result.fill(not_a_number);
    inverse.assign(result);
  }

  Square factor_;
  Packs reciprocal_, row_;
};

}  // namespace adjscore
