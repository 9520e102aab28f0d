// Small square matrices, one in each lane.
#pragma once

#include <algorithm>

#include "adjscore/simd/eigen.hpp"

namespace adjscore {

// With more parameters than this, all lanes hold the same response, and inverses and products go to Eigen.
inline constexpr Index widest_in_lanes = 40;

// A pivot below this share of its diagonal element makes a matrix singular.
inline constexpr double least_pivot = 1e-13;

inline constexpr int longest_unrolled = 8;

// body(size), with the size as a compile-time constant where it is small enough for loops over it to be unrolled.
template <class Body>
ADJSCORE_INLINE void with_size(Index size, Body body) {
  size >= 1 && size <= longest_unrolled ? with_constant<longest_unrolled>(size, body) : body(size);
}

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

// out = matrix vector. With a constant size, the vector is held in registers.
template <class Size>
ADJSCORE_INLINE void multiply(Size p, const Pack* matrix, const Pack* vector, Pack* out) {
  if constexpr (std::is_same_v<Size, Index>) {
    for (Index r = 0; r < p; ++r) out[r] = dot(matrix + r * p, vector, p);
  } else {
    Pack held[Size::value];
    unrolled<Size::value>([&](int s) ADJSCORE_LAMBDA { held[s] = vector[s]; });
    for (Index r = 0; r < p; ++r) out[r] = dot(matrix + r * p, held, p);
  }
}

class Square {
 public:
  explicit Square(Index size) : size_(size), values_(size * size) {}

  Index size() const { return size_; }
  bool wide() const { return size_ > widest_in_lanes; }
  Pack* operator[](Index row) { return values_.data() + row * size_; }
  const Pack* operator[](Index row) const { return values_.data() + row * size_; }

  void mirror_lower() {
    for (Index r = 0; r < size_; ++r)
      for (Index s = 0; s < r; ++s) (*this)[s][r] = (*this)[r][s];
  }

  void transpose() {
    for (Index r = 0; r < size_; ++r)
      for (Index s = 0; s < r; ++s) std::swap((*this)[s][r], (*this)[r][s]);
  }

  void times(const Pack* vector, Pack* out) const {
    with_size(size_, [&](auto p) { multiply(p, values_.data(), vector, out); });
  }

  Pack quadratic(const Pack* vector) const {
    Pack sum = 0.0;
    with_size(size_, [&, a = values_.data()](auto p) {
      for (Index r = 0; r < p; ++r) sum = mul_add(vector[r], dot(a + r * p, vector, p), sum);
    });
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

  // *this = a b', which reads both along their rows.
  void set_row_products(const Square& a, const Square& b) {
    if (wide()) return assign(a.to_eigen() * b.to_eigen().transpose());
    with_size(size_, [left = a[0], right = b[0], out = values_.data()](auto p) {
      for (Index r = 0; r < p; ++r) multiply(p, right, left + r * p, out + r * p);
    });
  }

 private:
  Index size_;
  Packs values_;
};

// Inverts symmetric positive definite matrices through L D L'. A singular lane gives NaN.
class Inverter {
 public:
  // A matrix that is not of the model's parameters can be wide although its `lanes_differ`.
  explicit Inverter(Index size, bool lanes_differ = false)
      : factor_(size > widest_in_lanes && !lanes_differ ? 0 : size), reciprocal_(size), row_(size) {}

  void invert(const Square& matrix, Square& inverse, double tolerance = least_pivot) {
    if (factor_.size() < matrix.size()) return invert_wide(matrix, inverse, tolerance);
    with_size(matrix.size(), [&](auto p) { invert_lanes(p, matrix[0], inverse[0], tolerance); });
  }

  // The reciprocals of D in the last factorization.
  const Packs& reciprocal_pivots() const { return reciprocal_; }

 private:
  template <class Size>
  void invert_lanes(Size p, const Pack* matrix, Pack* inverse, double tolerance) {
    Pack *const L = factor_[0], *const reciprocal = reciprocal_.data(), in_registers[longest_unrolled];
    Pack* const row = std::is_same_v<Size, Index> ? row_.data() : in_registers;
    for_each_below(p, [&](Index r) ADJSCORE_LAMBDA {
      for (Index s = 0; s < r; ++s) {
        row[s] = matrix[r * p + s] - dot(row, L + s * p, s);
        L[r * p + s] = row[s] * reciprocal[s];
      }
      const Pack diagonal = matrix[r * p + r], pivot = diagonal - dot(row, L + r * p, r);
      reciprocal[r] = select(pivot > tolerance * diagonal, 1.0 / pivot, not_a_number);
    });
    // V = D^-1 L^-1 + (1 - L') V, from the last row up. Column r of L is first copied to where it is contiguous.
    for_each_below(p, [&](Index below) ADJSCORE_LAMBDA {
      const Index r = p - 1 - below;
      for (Index k = 0; k < below; ++k) row[k] = -L[(r + 1 + k) * p + r];
      for (Index k = 0, s = r + 1; k < below; ++k, ++s)
        inverse[s * p + r] = inverse[r * p + s] = dot(row, inverse + s * p + r + 1, below);
      inverse[r * p + r] = reciprocal[r] + dot(row, inverse + r * p + r + 1, below);
    });
  }

  template <class Size, class Body>
  ADJSCORE_INLINE static void for_each_below(Size count, Body body) {
    if constexpr (std::is_same_v<Size, Index>) {
      for (Index i = 0; i < count; ++i) body(i);
    } else {
      unrolled<Size::value>(body);
    }
  }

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
