// A model, a batch of responses under it, and the contractions.
#include "responses.hpp"

#include "range.hpp"

#include "adjscore/contraction/profile.hpp"
#include "adjscore/contraction/step.hpp"
#include "adjscore/contraction/summary.hpp"
#include "adjscore/contraction/wald.hpp"
#include "adjscore/solver/start.hpp"

namespace adjscore::bindings {
namespace {

constexpr Index most_categories = 1000;

using NamedLink = std::pair<std::string, std::string>;

Method method_named(const std::string& name) {
  static const char* const names[] = {"ml", "mean", "median", "mixed", "jeffreys", "penalized"};
  for (int i = 0; i < 6; ++i)
    if (name == names[i]) return static_cast<Method>(i);
  throw py::value_error("unknown method '" + name + "'");
}

// The designs come transposed, (columns, observations).
std::shared_ptr<Model> make_model(std::shared_ptr<Family> family, const NamedLink& mean_link,
                                  const NamedLink& dispersion_link, int predictors, const Doubles& X,
                                  bool has_predictor, const Doubles& Z, const Doubles& to_user,
                                  const Doubles& to_working, Index categories, bool ordered) {
  const double* x = checked(X, "X", {any_size, any_size});
  const double* z = checked(Z, "Z", {any_size, X.shape(1)});
  const Link link(mean_link.first, range_named(mean_link.second));
  const CategorySet set{categories, ordered};
  require(categories == 0 ? !ordered : categories > 1 && categories <= most_categories && !family && predictors == 1,
          "a categorical model has two categories or more, and no family");
  require(!ordered || link.distribution_number() >= 0, "ordered categories need the link of a distribution");
  const Index n = X.shape(1), p = set.thresholds() + set.slope_sets() * (X.shape(0) + has_predictor) + Z.shape(0);
  require(n > 0 && p > 0, "a model needs an observation and a parameter");
  require(n < 2'000'000'000, "a model can have at most two billion observations");
  require(family ? predictors == family->traits.predictors : predictors == 1 || predictors == 2,
          "wrong number of predictors");
  require(predictors == 2 || Z.shape(0) == 0, "Z needs a family with a dispersion");
  return std::make_shared<Model>(
      std::move(family), link, Link(dispersion_link.first, range_named(dispersion_link.second)), predictors,
      Eigen::Map<const Matrix>(x, n, X.shape(0)), has_predictor, Eigen::Map<const Matrix>(z, n, Z.shape(0)),
      Eigen::Map<const RowMatrix>(checked(to_user, "to_user", {p, p}), p, p),
      Eigen::Map<const RowMatrix>(checked(to_working, "to_working", {p, p}), p, p), set);
}

struct StepArrays {
  Output<double> step, information, norm, rounding, vagueness;

  StepArrays(Index m, Index p) : step{m, p}, information{m, p, p}, norm{m}, rounding{m}, vagueness{m} {}
  StepOutput pointers() const { return {step.data, information.data, norm.data, rounding.data, vagueness.data}; }
  py::tuple tuple() const {
    return py::make_tuple(step.array, information.array, norm.array, rounding.array, vagueness.array);
  }
};

Doubles screen_of(const Responses& of, const Integers& rows) {
  Output out{rows.size(), 2};
  of.run(rows, [&](auto K, const Batch& batch) { screen<K>(of.model(), batch, out.data); });
  return out.array;
}

py::tuple start_of(const Responses& of, const Integers& rows, bool flat) {
  Output theta{rows.size(), of.parameters()}, regular{rows.size()};
  of.run(rows, [&](auto K, const Batch& batch) { Start<K>(of.model(), batch).run(flat, theta.data, regular.data); });
  return py::make_tuple(theta.array, regular.array);
}

py::tuple step_of(const Responses& of, const Integers& rows, const Doubles& theta, const Optional& table,
                  const std::string& name) {
  const Method method = method_named(name);
  const StepArrays out(rows.size(), of.parameters());
  of.run<Sorts::both>(rows, theta, table, [&](auto K, const Batch& batch, const double* at) {
    step<K>(of.model(), batch, at, method, out.pointers());
  });
  return out.tuple();
}

py::tuple step_to_level_of(const Responses& of, const Integers& rows, const Doubles& theta, const Optional& table,
                           const std::string& name, const Doubles& level, const Doubles& side) {
  require(of.has_targets(), "a likelihood limit needs a target");
  const Method method = method_named(name);
  const double *levels = checked(level, "level", {rows.size()}), *sides = checked(side, "side", {rows.size()});
  const StepArrays out(rows.size(), of.parameters());
  Output reached{rows.size(), 2};
  of.run<Sorts::both>(rows, theta, table, [&](auto K, const Batch& batch, const double* at) {
    step_to_level<K>(of.model(), batch, at, method, levels, sides, out.pointers(), reached.data);
  });
  return py::make_tuple(out.tuple(), reached.array);
}

Doubles variances_of(const Responses& of, const Integers& rows, const Doubles& information, bool full) {
  const double* I = checked(information, "information", {rows.size(), of.parameters(), of.parameters()});
  Output out = full ? Output{rows.size(), of.parameters(), of.parameters()} : Output{rows.size(), of.parameters()};
  of.run<Sorts::both>(rows, [&](auto K, const Batch& batch) { variances<K>(of.model(), batch, I, full, out.data); });
  return out.array;
}

Doubles likelihood_of(const Responses& of, const Integers& rows, const Doubles& theta, const Optional& table) {
  Output out{rows.size(), 2};
  of.run<Sorts::both>(rows, theta, table, [&](auto K, const Batch& batch, const double* at) {
    likelihood<K>(of.model(), batch, at, out.data);
  });
  return out.array;
}

Doubles leverages_of(const Responses& of, const Integers& rows, const Doubles& theta, const Optional& table) {
  Output out{rows.size(), of.model().observations};
  of.run(rows, theta, table,
         [&](auto K, const Batch& batch, const double* at) { leverages<K>(of.model(), batch, at, out.data); });
  return out.array;
}

py::tuple wald_of(const Responses& of, const Integers& rows, const Doubles& theta, const Optional& table,
                  const std::string& name, const Integers& which) {
  const Method method = method_named(name);
  const auto chosen = checked_indices(which, "which", any_size, of.parameters());
  const Index count = which.size();
  Output scale{rows.size(), count}, shift{rows.size(), count};
  of.run(rows, theta, table, [&](auto K, const Batch& batch, const double* at) {
    WaldAdjustment<K>(of.model(), batch).run(at, method, chosen.data(), count, scale.data, shift.data);
  });
  return py::make_tuple(scale.array, shift.array);
}

py::tuple profile_of(const Responses& of, const Integers& rows, const Doubles& theta, const Optional& table,
                     bool likelihood) {
  require(of.has_targets(), "a profile needs a target");
  Output out{rows.size(), profile_column::count}, tangent{rows.size(), of.parameters()};
  of.run<Sorts::both>(rows, theta, table, [&](auto K, const Batch& batch, const double* at) {
    profile<K>(of.model(), batch, at, likelihood, out.data, tangent.data);
  });
  return py::make_tuple(out.array, tangent.array);
}

}  // namespace

void bind_model(py::module_& module) {
  py::class_<Model, std::shared_ptr<Model>>(module, "Model", py::module_local())
      .def(py::init(&make_model), "family"_a, "mean_link"_a, "dispersion_link"_a, "predictors"_a, "X"_a,
           "has_predictor"_a, "Z"_a, "to_user"_a, "to_working"_a, "categories"_a = 0, "ordered"_a = false);
  py::class_<Responses>(module, "Batch", py::module_local())
      .def(py::init<std::shared_ptr<Model>, Index, const Doubles&, const Optional&, const Optional&, const Optional&,
                    const Optional&, const Optional&, const Optional&, const Optional&, const std::optional<Integers>&,
                    const Optional&>(),
           "model"_a, "count"_a, "y"_a, "size"_a, "weight"_a, "offset"_a, "dispersion_offset"_a, "predictor"_a,
           "prior"_a, "basis"_a, "target"_a, "category_offset"_a = py::none())
      .def("screen", screen_of, "rows"_a)
      .def("start", start_of, "rows"_a, "flat"_a)
      .def("step", step_of, "rows"_a, "theta"_a, "table"_a, "method"_a)
      .def("step_to_level", step_to_level_of, "rows"_a, "theta"_a, "table"_a, "method"_a, "level"_a, "side"_a)
      .def("variances", variances_of, "rows"_a, "information"_a, "full"_a)
      .def("likelihood", likelihood_of, "rows"_a, "theta"_a, "table"_a)
      .def("leverages", leverages_of, "rows"_a, "theta"_a, "table"_a)
      .def("wald", wald_of, "rows"_a, "theta"_a, "table"_a, "method"_a, "which"_a)
      .def("profile", profile_of, "rows"_a, "theta"_a, "table"_a, "likelihood"_a);
}

}  // namespace adjscore::bindings
