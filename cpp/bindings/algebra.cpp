// The arithmetic around the solver loop, and the dense contractions.
#include "arrays.hpp"

#include <numeric>

#include "adjscore/contraction/conditional.hpp"
#include "adjscore/contraction/dense.hpp"
#include "adjscore/solver/fingerprint.hpp"
#include "adjscore/solver/mixer.hpp"
#include "adjscore/solver/separation.hpp"

namespace adjscore::bindings {
namespace {

Mixer make_mixer(Index tasks, Index p, Index limited, double limit) {
  require(tasks >= 0 && p > 0 && limited >= 0 && limited <= p, "the sizes of a mixer do not fit");
  require(static_cast<double>(tasks + p) * static_cast<double>(p) < 1e10, "the mixer is too large");
  return Mixer(tasks, p, limited, limit);
}

Doubles advance(Mixer& mixer, const Integers& active, const Doubles& theta, const Doubles& step,
                const Doubles& information, const Integers& depth, const Doubles& radius) {
  const auto places = checked_indices(active, "active", any_size, mixer.tasks());
  const Index m = active.size(), p = mixer.parameters();
  const MixerInput in{m,
                      places.data(),
                      checked(theta, "theta", {m, p}),
                      checked(step, "step", {m, p}),
                      checked(information, "information", {m, p, p}),
                      checked(depth, "depth", {m}),
                      checked(radius, "radius", {m})};
  Output next{m, p};
  without_gil([&] { mixer.advance(in, next.data); });
  return next.array;
}

// Row by row, so that no result depends on the other rows, and with no BLAS threads.
Doubles multiply(const Doubles& left, const Doubles& right) {
  const double* a = checked(left, "left", {any_size, any_size});
  const double* b = checked(right, "right", {left.shape(1), any_size});
  const Index rows = left.shape(0), inner = left.shape(1), columns = right.shape(1);
  Output out{rows, columns};
  without_gil([&] {
    std::fill_n(out.data, rows * columns, 0.0);
    for (Index r = 0; r < rows; ++r)
      for (Index k = 0; k < inner; ++k)
        for (Index s = 0; s < columns; ++s) out.data[r * columns + s] += a[r * inner + k] * b[k * columns + s];
  });
  return out.array;
}

// Of symmetric matrices (count, p, p). One that is not positive definite, within rounding, gives NaN.
Doubles positive_inverse(const Doubles& matrices) {
  checked(matrices, "matrices", {any_size, any_size, any_size});
  const Index count = matrices.shape(0), p = matrices.shape(1);
  const double* in = checked(matrices, "matrices", {count, p, p});
  Output out{count, p, p};
  without_gil([&] {
    Square matrix(p), inverse(p);
    Inverter inverter(p);
    for_each_group(p > 0 ? count : 0, matrix.wide() ? 1 : lanes, [&](Group group) {
      group.read(in, p * p, matrix[0]);
      inverter.invert(matrix, inverse, 8 * epsilon * static_cast<double>(p));
      group.write(inverse[0], p * p, out.data);
    });
  });
  return out.array;
}

// left' matrix right, for each task.
Doubles inner_products(const Doubles& left, const Doubles& matrices, const Doubles& right) {
  const double* a = checked(left, "left", {any_size, any_size});
  const Index count = left.shape(0), p = left.shape(1);
  const double *matrix = checked(matrices, "matrices", {count, p, p}), *b = checked(right, "right", {count, p});
  Output out{count};
  without_gil([&] {
    with_size(p, [&](auto size) {
      for (Index task = 0; task < count; ++task, a += size, b += size) {
        double total = 0;
        for (Index r = 0; r < size; ++r, matrix += size)
          total += a[r] * std::inner_product(matrix, matrix + size, b, 0.0);
        out.data[task] = total;
      }
    });
  });
  return out.array;
}

// Takes X as (observations, columns), and gives Q transposed, R, its inverse, and the number of independent columns.
py::tuple orthogonalize_design(const Doubles& X) {
  const double* x = checked(X, "X", {any_size, any_size});
  const Index n = X.shape(0), q = X.shape(1);
  require(n > 0, "X has no rows");
  Output Q{q, n}, R{q, q}, inverse{q, q};
  Index done = 0;
  without_gil([&] {
    Eigen::Map<Matrix> columns(Q.data, n, q);
    Eigen::Map<RowMatrix> upper(R.data, q, q), result(inverse.data, q, q);
    for (Index i = 0; i < n; i += 256) {
      const Index rows = std::min<Index>(256, n - i);
      columns.middleRows(i, rows) = Eigen::Map<const RowMatrix>(x + i * q, rows, q);
    }
    done = orthogonalize(columns, upper);
    result.setZero();
    for (Index r = done - 1; r >= 0; --r) {
      result(r, r) = 1;
      for (Index k = r + 1; k < done; ++k) result.row(r) -= upper(r, k) * result.row(k);
      result.row(r) /= upper(r, r);
    }
  });
  return py::make_tuple(Q.array, R.array, inverse.array, done);
}

// X comes transposed, and is shared or has the responses on a first axis. `fixed` holds, for each response, a linear
// combination of the parameters that may not move.
py::tuple separation(const Doubles& X, const std::optional<Doubles>& predictor, const Doubles& sides,
                     const std::optional<Doubles>& fixed) {
  const double* side = checked(sides, "sides", {any_size, any_size});
  const Index m = sides.shape(0), n = sides.shape(1);
  const bool varies = X.ndim() == 3;
  const double* x = varies ? checked(X, "X", {m, any_size, n}) : checked(X, "X", {any_size, n});
  const Index shared = X.shape(varies), q = shared + predictor.has_value();
  const double* own = predictor ? checked(*predictor, "predictor", {m, n}) : nullptr;
  const double* constraint = fixed ? checked(*fixed, "fixed", {m, q}) : nullptr;
  require(q > 0, "X has no columns");
  Output frames{m, q, q}, directions{m, q};
  Output<std::int64_t> free{m};
  without_gil([&] {
    Matrix rows = Matrix::Zero(n + 1, q);
    Vector all_sides = Vector::Zero(n + 1);
    for (Index r = 0; r < m; ++r) {
      if (varies || r == 0) rows.topLeftCorner(n, shared) = Eigen::Map<const Matrix>(x + r * n * shared, n, shared);
      all_sides.head(n) = Eigen::Map<const Vector>(side + r * n, n);
      if (own) rows.col(shared).head(n) = Eigen::Map<const Vector>(own + r * n, n);
      if (constraint) rows.row(n) = Eigen::Map<const Vector>(constraint + r * q, q).normalized().transpose();
      const Separation found =
          own || varies ? find_separation_in_any_units(rows, all_sides) : find_separation(rows, all_sides);
      Eigen::Map<RowMatrix>(frames.data + r * q * q, q, q) = found.frame;
      Eigen::Map<Vector>(directions.data + r * q, q) = found.direction;
      free.data[r] = found.free;
    }
  });
  return py::make_tuple(frames.array, free.array, directions.array);
}

// Gives V, and (5, models, p) holding A, F, J, P_cubed and Q_cubed.
py::tuple dense(const Doubles& information, const Doubles& P, const Doubles& Q) {
  checked(information, "information", {any_size, any_size, any_size});
  const Index m = information.shape(0), p = information.shape(1);
  const double *I = checked(information, "information", {m, p, p}), *third = checked(P, "P", {m, p, p, p}),
               *mixed = checked(Q, "Q", {m, p, p, p});
  Output V{m, p, p}, vectors{5, m, p};
  without_gil([&] {
    for (Index r = 0; r < m && p > 0; ++r) {
      const DenseTerms terms = dense_terms(p, I + r * p * p, third + r * p * p * p, mixed + r * p * p * p);
      Eigen::Map<Matrix>(V.data + r * p * p, p, p) = terms.V;
      Index row = 0;
      for (const Vector& vector : {terms.A, terms.F(), terms.J, terms.P_cubed, terms.Q_cubed})
        Eigen::Map<Vector>(vectors.data + (row++ * m + r) * p, p) = vector;
    }
  });
  return py::make_tuple(V.array, vectors.array);
}

// Gives the log likelihood, the score and the information. Stratum k has the rows from starts[k] to starts[k + 1].
py::tuple conditional_likelihood(const Doubles& X, const Doubles& eta, const Doubles& events, const Doubles& trials,
                                 const Integers& starts) {
  const double* x = checked(X, "X", {any_size, any_size});
  const Index n = X.shape(0), p = X.shape(1);
  const double *linear = checked(eta, "eta", {n}), *y = checked(events, "events", {n}),
               *m = checked(trials, "trials", {n});
  const auto first = checked_indices(starts, "starts", any_size, n + 1);
  require(std::is_sorted(first.begin(), first.end()), "starts must not fall");
  for (Index i = 0; i < n; ++i) require(0 <= y[i] && y[i] <= m[i] && m[i] < 1e9, "events must be from 0 to the trials");
  ConditionalLikelihood sums(p);
  Output score{p}, information{p, p};
  without_gil([&] {
    for (std::size_t k = 1; k < first.size(); ++k) {
      const Index i = first[k - 1];
      sums.add_stratum(first[k] - i, x + i * p, linear + i, y + i, m + i);
    }
    Eigen::Map<Vector>(score.data, p) = sums.score;
    Eigen::Map<Matrix>(information.data, p, p) = sums.information.selfadjointView<Eigen::Lower>();
  });
  return py::make_tuple(sums.log_likelihood, score.array, information.array);
}

Array<std::uint64_t> fingerprints(const Array<std::uint8_t>& bytes, const Array<std::uint64_t>& so_far) {
  const std::uint8_t* data = checked(bytes, "bytes", {any_size, any_size});
  const Index m = bytes.shape(0), width = bytes.shape(1);
  const std::uint64_t* before = checked(so_far, "so_far", {m, 2});
  Output<std::uint64_t> out{m, 2};
  without_gil([&] {
    std::copy_n(before, 2 * m, out.data);
    constexpr int in_step = 3;
    Index r = 0;
    for (; r + in_step <= m; r += in_step) fold_fingerprints<in_step>(data + r * width, width, out.data + 2 * r);
    for (; r < m; ++r) fold_fingerprints<1>(data + r * width, width, out.data + 2 * r);
  });
  return out.array;
}

py::tuple distinct(const Array<std::uint64_t>& prints) {
  const std::uint64_t* data = checked(prints, "prints", {any_size, 2});
  const Index m = prints.shape(0);
  Output<std::int64_t> numbers{m};
  std::vector<std::int64_t> firsts;
  without_gil([&] { firsts = number_distinct(data, m, numbers.data); });
  return py::make_tuple(Integers(static_cast<Index>(firsts.size()), firsts.data()), numbers.array);
}

}  // namespace

void bind_algebra(py::module_& module) {
  py::class_<Mixer>(module, "Mixer", py::module_local())
      .def(py::init(&make_mixer), "tasks"_a, "p"_a, "limited"_a, "limit"_a)
      .def("advance", advance, "active"_a, "theta"_a, "step"_a, "information"_a, "depth"_a, "radius"_a);
  module.def("multiply", multiply, "left"_a, "right"_a);
  module.def("positive_inverse", positive_inverse, "matrices"_a);
  module.def("inner_products", inner_products, "left"_a, "matrices"_a, "right"_a);
  module.def("orthogonalize", orthogonalize_design, "X"_a);
  module.def("separation", separation, "X"_a, "predictor"_a, "sides"_a, "fixed"_a);
  module.def("dense", dense, "information"_a, "P"_a, "Q"_a);
  module.def("conditional_likelihood", conditional_likelihood, "X"_a, "eta"_a, "events"_a, "trials"_a, "starts"_a);
  module.def("fingerprints", fingerprints, "bytes"_a, "so_far"_a);
  module.def("distinct", distinct, "prints"_a);
}

}  // namespace adjscore::bindings
