// The parts of Eigen that are vendored, included after the intrinsics so that the guard around those holds.
#pragma once

#include "adjscore/simd/pack.hpp"

#include <Eigen/Cholesky>
#include <Eigen/Core>

namespace adjscore {

using Matrix = Eigen::MatrixXd;
using Vector = Eigen::VectorXd;
using RowMatrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

}  // namespace adjscore
