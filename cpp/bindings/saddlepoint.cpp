// Score tests of columns that a null model leaves out, for the data or for many permutations of those columns.
#include "responses.hpp"

#include "adjscore/categorical/score.hpp"
#include "adjscore/saddlepoint/empirical.hpp"
#include "adjscore/saddlepoint/linear.hpp"
#include "adjscore/saddlepoint/score.hpp"

namespace adjscore::bindings {
namespace {

// `columns` is (responses or 1, sets, width, observations).
saddlepoint::TestedColumns tested_columns(const Responses& of, const Doubles& columns) {
  const bool shared = columns.ndim() == 4 && columns.shape(0) == 1;
  const Index n = of.model().observations;
  const double* data = checked(columns, "columns", {shared ? 1 : of.count(), any_size, any_size, n});
  require(columns.shape(2) > 0, "a set needs a column");
  return {data, shared ? 0 : columns.shape(1) * columns.shape(2) * n, columns.shape(1), columns.shape(2)};
}

Doubles saddlepoint_test(const Responses& of, const Integers& rows, const Doubles& theta, const Doubles& columns,
                         bool bounded, bool conditional, bool estimated, double solve_above, const Optional& odds,
                         const Optional& canonical_slope) {
  require(of.model().predictors == 1, "the saddlepoint test is for counts with no dispersion");
  require(of.model().family || (odds && canonical_slope), "a link that is not compiled needs its odds and slopes");
  const double* at = checked(theta, "theta", {rows.size(), of.parameters()});
  const saddlepoint::TestedColumns tested = tested_columns(of, columns);
  const saddlepoint::NullModel null{bounded, conditional, estimated, of.view(odds, "odds"),
                                    of.view(canonical_slope, "canonical_slope")};
  Output out{tested.sets, rows.size()};
  of.run(rows, [&](auto, const Batch& batch) {
    saddlepoint::ScoreTest(of.model(), batch, null, tested).run(at, solve_above, out.data);
  });
  return out.array;
}

// Direction r takes column `column[r]` of each set, in the slopes `slope_set[r]`.
Doubles category_test(const Responses& of, const Integers& rows, const Doubles& theta, const Doubles& columns,
                      const Integers& column, const Integers& slope_set, const Doubles& levels, double solve_above) {
  const saddlepoint::TestedColumns tested = tested_columns(of, columns);
  const saddlepoint::TestedSlopes slopes{
      checked_indices(column, "column", any_size, tested.width),
      checked_indices(slope_set, "slope_set", column.size(), of.model().categories.slope_sets())};
  require(column.size() > 0, "a test needs a direction");
  const double* basis = checked(levels, "levels", {of.parameters(), of.parameters()});
  Output out{tested.sets, rows.size()};
  of.run<Sorts::categories>(rows, theta, {}, [&](auto, const Batch& batch, const double* at) {
    saddlepoint::CategoryTest(of.model(), batch, tested, slopes, basis).run(at, solve_above, out.data);
  });
  return out.array;
}

Doubles partial_correlations(const Responses& of, const Integers& rows, const Doubles& columns) {
  const saddlepoint::TestedColumns tested = tested_columns(of, columns);
  Output out{tested.sets, rows.size()};
  of.run(rows, [&](auto K, const Batch& batch) {
    saddlepoint::partial_correlations<K>(of.model(), batch, tested, out.data);
  });
  return out.array;
}

// `values` and `counts` have a row for each response, or one for all. `orders` is (draws, units).
Doubles empirical_deviates(const Doubles& coefficients, const Doubles& values, const Doubles& counts,
                           const Integers& orders) {
  const double* a = checked(coefficients, "coefficients", {any_size, any_size});
  const Index responses = coefficients.shape(0), units = coefficients.shape(1);
  const bool shared = values.ndim() == 2 && values.shape(0) == 1;
  const double* e = checked(values, "values", {shared ? 1 : responses, units});
  const saddlepoint::EmpiricalSums sums{a,         e,     checked(counts, "counts", {values.shape(0), units}),
                                        responses, units, shared};
  checked(orders, "orders", {any_size, units});
  const Index draws = orders.shape(0);
  const auto indices = checked_indices(Integers(orders).reshape({orders.size()}), "orders", any_size, units);
  Output out{draws, responses};
  without_gil([&] { saddlepoint::empirical_deviates(sums, indices.data(), draws, out.data); });
  return out.array;
}

}  // namespace

void bind_saddlepoint(py::module_& module) {
  module.def("saddlepoint_test", saddlepoint_test, "batch"_a, "rows"_a, "theta"_a, "columns"_a, "bounded"_a,
             "conditional"_a, "estimated"_a, "solve_above"_a, "odds"_a, "canonical_slope"_a);
  module.def("category_test", category_test, "batch"_a, "rows"_a, "theta"_a, "columns"_a, "column"_a, "slope_set"_a,
             "levels"_a, "solve_above"_a);
  module.def("partial_correlations", partial_correlations, "batch"_a, "rows"_a, "columns"_a);
  module.def("empirical_deviates", empirical_deviates, "coefficients"_a, "values"_a, "counts"_a, "orders"_a);
}

}  // namespace adjscore::bindings
