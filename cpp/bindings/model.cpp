// A model, a batch of responses under it, and the contractions.
#include "arrays.hpp"
#include "range.hpp"

#include "adjscore/contraction/profile.hpp"
#include "adjscore/contraction/step.hpp"
#include "adjscore/contraction/summary.hpp"
#include "adjscore/contraction/wald.hpp"
#include "adjscore/solver/start.hpp"

namespace adjscore::bindings {
namespace {

using Optional = std::optional<Doubles>;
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
                                  const Doubles& to_working) {
  const double* x = checked(X, "X", {any_size, any_size});
  const double* z = checked(Z, "Z", {any_size, X.shape(1)});
  const Index n = X.shape(1), p = X.shape(0) + has_predictor + Z.shape(0);
  require(n > 0 && p > 0, "a model needs an observation and a parameter");
  require(n < 2'000'000'000, "a model can have at most two billion observations");
  require(family ? predictors == family->traits.predictors : predictors == 1 || predictors == 2,
          "wrong number of predictors");
  require(predictors == 2 || Z.shape(0) == 0, "Z needs a family with a dispersion");
  return std::make_shared<Model>(std::move(family), Link(mean_link.first, range_named(mean_link.second)),
                                 Link(dispersion_link.first, range_named(dispersion_link.second)), predictors,
                                 Eigen::Map<const Matrix>(x, n, X.shape(0)), has_predictor,
                                 Eigen::Map<const Matrix>(z, n, Z.shape(0)),
                                 Eigen::Map<const RowMatrix>(checked(to_user, "to_user", {p, p}), p, p),
                                 Eigen::Map<const RowMatrix>(checked(to_working, "to_working", {p, p}), p, p));
}

struct StepArrays {
  Output<double> step, information, norm, rounding, vagueness;

  StepArrays(Index m, Index p) : step{m, p}, information{m, p, p}, norm{m}, rounding{m}, vagueness{m} {}
  StepOutput pointers() const { return {step.data, information.data, norm.data, rounding.data, vagueness.data}; }
  py::tuple tuple() const {
    return py::make_tuple(step.array, information.array, norm.array, rounding.array, vagueness.array);
  }
};

// Holds the arrays that a Batch points into.
class Responses {
 public:
  Responses(std::shared_ptr<Model> model, Index count, const Doubles& y, const Optional& size, const Optional& weight,
            const Optional& offset, const Optional& dispersion_offset, const Optional& predictor, const Optional& basis,
            const std::optional<Integers>& target)
      : model_(std::move(model)), count_(count) {
    require(model_ && count >= 0, "a batch needs a model and a count");
    require(model_->has_predictor == predictor.has_value(), "the batch and the model disagree about a predictor");
    p_ = model_->parameters;
    batch_.y = field(y, "y"), batch_.size = field(size, "size"), batch_.weight = field(weight, "weight");
    batch_.offset[0] = field(offset, "offset"), batch_.offset[1] = field(dispersion_offset, "dispersion_offset");
    batch_.predictor = field(predictor, "predictor");
    if (basis) batch_.basis = checked(held_.emplace_back(*basis), "basis", {count, p_, p_});
    if (target) targets_ = checked_indices(*target, "target", count, p_);
  }

  Doubles screen(const Integers& rows) const {
    Output out{rows.size(), 2};
    run(rows, [&](auto K, const Batch& batch) { adjscore::screen<K>(*model_, batch, out.data); });
    return out.array;
  }

  py::tuple start(const Integers& rows, bool flat) const {
    Output theta{rows.size(), p_}, regular{rows.size()};
    run(rows, [&](auto K, const Batch& batch) { Start<K>(*model_, batch).run(flat, theta.data, regular.data); });
    return py::make_tuple(theta.array, regular.array);
  }

  py::tuple step(const Integers& rows, const Doubles& theta, const Optional& table, const std::string& name) const {
    const Method method = method_named(name);
    const StepArrays out(rows.size(), p_);
    run(rows, theta, table, [&](auto K, const Batch& batch, const double* at) {
      adjscore::step<K>(*model_, batch, at, method, out.pointers());
    });
    return out.tuple();
  }

  py::tuple step_to_level(const Integers& rows, const Doubles& theta, const Optional& table, const std::string& name,
                          const Doubles& level, const Doubles& side) const {
    require(!targets_.empty() || count_ == 0, "a likelihood limit needs a target");
    const Method method = method_named(name);
    const double *levels = checked(level, "level", {rows.size()}), *sides = checked(side, "side", {rows.size()});
    const StepArrays out(rows.size(), p_);
    Output reached{rows.size(), 2};
    run(rows, theta, table, [&](auto K, const Batch& batch, const double* at) {
      adjscore::step_to_level<K>(*model_, batch, at, method, levels, sides, out.pointers(), reached.data);
    });
    return py::make_tuple(out.tuple(), reached.array);
  }

  Doubles variances(const Integers& rows, const Doubles& information, bool full) const {
    const double* I = checked(information, "information", {rows.size(), p_, p_});
    Output out = full ? Output{rows.size(), p_, p_} : Output{rows.size(), p_};
    run(rows, [&](auto K, const Batch& batch) { adjscore::variances<K>(*model_, batch, I, full, out.data); });
    return out.array;
  }

  Doubles likelihood(const Integers& rows, const Doubles& theta, const Optional& table) const {
    Output out{rows.size(), 2};
    run(rows, theta, table,
        [&](auto K, const Batch& batch, const double* at) { adjscore::likelihood<K>(*model_, batch, at, out.data); });
    return out.array;
  }

  Doubles leverages(const Integers& rows, const Doubles& theta, const Optional& table) const {
    Output out{rows.size(), model_->observations};
    run(rows, theta, table,
        [&](auto K, const Batch& batch, const double* at) { adjscore::leverages<K>(*model_, batch, at, out.data); });
    return out.array;
  }

  py::tuple wald(const Integers& rows, const Doubles& theta, const Optional& table, const std::string& name,
                 const Integers& which) const {
    const Method method = method_named(name);
    const auto chosen = checked_indices(which, "which", any_size, p_);
    const Index count = which.size();
    Output scale{rows.size(), count}, shift{rows.size(), count};
    run(rows, theta, table, [&](auto K, const Batch& batch, const double* at) {
      WaldAdjustment<K>(*model_, batch).run(at, method, chosen.data(), count, scale.data, shift.data);
    });
    return py::make_tuple(scale.array, shift.array);
  }

  py::tuple profile(const Integers& rows, const Doubles& theta, const Optional& table, bool likelihood) const {
    require(!targets_.empty() || count_ == 0, "a profile needs a target");
    Output out{rows.size(), profile_column::count}, tangent{rows.size(), p_};
    run(rows, theta, table, [&](auto K, const Batch& batch, const double* at) {
      adjscore::profile<K>(*model_, batch, at, likelihood, out.data, tangent.data);
    });
    return py::make_tuple(out.array, tangent.array);
  }

 private:
  Field field(const Optional& array, const char* name) {
    if (!array) return {};
    const Index n = model_->observations;
    const bool shared = array->ndim() == 2 && array->shape(0) == 1;
    return {checked(held_.emplace_back(*array), name, {shared ? 1 : count_, n}), shared ? 0 : n};
  }

  template <class Kernel>
  void run(const Integers& rows, Kernel kernel, const double* table = nullptr) const {
    const auto indices = checked_indices(rows, "rows", any_size, count_);
    Batch batch = batch_;
    batch.rows = indices.data(), batch.tasks = rows.size(), batch.table = table;
    batch.target = targets_.empty() ? nullptr : targets_.data();
    without_gil([&] {
      if (model_->predictors == 1) return kernel(std::integral_constant<int, 1>(), batch);
      kernel(std::integral_constant<int, 2>(), batch);
    });
  }

  template <class Kernel>
  void run(const Integers& rows, const Doubles& theta, const Optional& table, Kernel kernel) const {
    const double* at = checked(theta, "theta", {rows.size(), p_});
    require(table.has_value() == !model_->family, "a table is needed exactly when the model has no family");
    const Index slots = model_->predictors == 1 ? TableSlot<1>::count : TableSlot<2>::count;
    run(
        rows, [&](auto K, const Batch& batch) { kernel(K, batch, at); },
        table ? checked(*table, "table", {rows.size(), slots, model_->observations}) : nullptr);
  }

  std::shared_ptr<Model> model_;
  Index count_, p_ = 0;
  Batch batch_;
  std::vector<Doubles> held_;
  std::vector<std::int64_t> targets_;
};

}  // namespace

void bind_model(py::module_& module) {
  py::class_<Model, std::shared_ptr<Model>>(module, "Model", py::module_local())
      .def(py::init(&make_model), "family"_a, "mean_link"_a, "dispersion_link"_a, "predictors"_a, "X"_a,
           "has_predictor"_a, "Z"_a, "to_user"_a, "to_working"_a);
  py::class_<Responses>(module, "Batch", py::module_local())
      .def(py::init<std::shared_ptr<Model>, Index, const Doubles&, const Optional&, const Optional&, const Optional&,
                    const Optional&, const Optional&, const Optional&, const std::optional<Integers>&>(),
           "model"_a, "count"_a, "y"_a, "size"_a, "weight"_a, "offset"_a, "dispersion_offset"_a, "predictor"_a,
           "basis"_a, "target"_a)
      .def("screen", &Responses::screen, "rows"_a)
      .def("start", &Responses::start, "rows"_a, "flat"_a)
      .def("step", &Responses::step, "rows"_a, "theta"_a, "table"_a, "method"_a)
      .def("step_to_level", &Responses::step_to_level, "rows"_a, "theta"_a, "table"_a, "method"_a, "level"_a, "side"_a)
      .def("variances", &Responses::variances, "rows"_a, "information"_a, "full"_a)
      .def("likelihood", &Responses::likelihood, "rows"_a, "theta"_a, "table"_a)
      .def("leverages", &Responses::leverages, "rows"_a, "theta"_a, "table"_a)
      .def("wald", &Responses::wald, "rows"_a, "theta"_a, "table"_a, "method"_a, "which"_a)
      .def("profile", &Responses::profile, "rows"_a, "theta"_a, "table"_a, "likelihood"_a);
}

}  // namespace adjscore::bindings
