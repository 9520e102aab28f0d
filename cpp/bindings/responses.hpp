// A batch of responses as Python holds it.
#pragma once

#include "arrays.hpp"

#include "adjscore/categorical/contractions.hpp"

namespace adjscore::bindings {

using Optional = std::optional<Doubles>;

enum class Sorts { families, categories, both };

// Holds the arrays that a Batch points into.
class Responses {
 public:
  Responses(std::shared_ptr<Model> model, Index count, const Doubles& y, const Optional& size, const Optional& weight,
            const Optional& offset, const Optional& dispersion_offset, const Optional& predictor, const Optional& prior,
            const Optional& basis, const std::optional<Integers>& target, const Optional& category_offset)
      : model_(std::move(model)), count_(count) {
    require(model_ && count >= 0, "a batch needs a model and a count");
    require(model_->has_predictor == predictor.has_value(), "the batch and the model disagree about a predictor");
    p_ = model_->parameters;
    batch_.y = field(y, "y"), batch_.size = field(size, "size"), batch_.weight = field(weight, "weight");
    batch_.offset[0] = field(offset, "offset"), batch_.offset[1] = field(dispersion_offset, "dispersion_offset");
    batch_.predictor = field(predictor, "predictor");
    require(!prior || (model_->family && model_->predictors == 2), "a prior needs a compiled family with a dispersion");
    if (prior) batch_.prior = view(held_.emplace_back(*prior), "prior", DispersionPrior::values);
    if (category_offset) {
      require(is_categorical(), "only categories have offsets of their own");
      const Index entries = model_->categories.count * model_->observations;
      batch_.category_offset = view(held_.emplace_back(*category_offset), "category_offset", entries);
    }
    if (basis) batch_.basis = checked(held_.emplace_back(*basis), "basis", {count, p_, p_});
    if (target) targets_ = checked_indices(*target, "target", count, p_);
  }

  const Model& model() const { return *model_; }
  Index count() const { return count_; }
  Index parameters() const { return p_; }
  bool is_categorical() const { return model_->categories.count > 0; }
  bool has_targets() const { return !targets_.empty() || count_ == 0; }

  // An array with a row for each response, or one for all. The caller keeps it alive.
  Field view(const Optional& array, const char* name) const { return view(array, name, model_->observations); }
  Field view(const Optional& array, const char* name, Index n) const {
    if (!array) return {};
    const bool shared = array->ndim() == 2 && array->shape(0) == 1;
    return {checked(*array, name, {shared ? 1 : count_, n}), shared ? 0 : n};
  }

  // kernel(K, batch) on some of the responses, without the GIL. The kernel `Takes` those sorts of model.
  template <Sorts Takes = Sorts::families, class Kernel>
  void run(const Integers& rows, Kernel kernel, const double* table = nullptr) const {
    require(Takes != (is_categorical() ? Sorts::families : Sorts::categories), "this kernel is not for such a model");
    const auto indices = checked_indices(rows, "rows", any_size, count_);
    Batch batch = batch_;
    batch.rows = indices.data(), batch.tasks = rows.size(), batch.table = table;
    batch.target = targets_.empty() ? nullptr : targets_.data();
    without_gil([&] {
      if constexpr (Takes != Sorts::families)
        if (is_categorical()) return kernel(std::integral_constant<int, categorical>(), batch);
      if constexpr (Takes != Sorts::categories) {
        if (model_->predictors == 1) return kernel(std::integral_constant<int, 1>(), batch);
        kernel(std::integral_constant<int, 2>(), batch);
      }
    });
  }

  // kernel(K, batch, theta), with the cumulants from `table` if the model has no compiled family.
  template <Sorts Takes = Sorts::families, class Kernel>
  void run(const Integers& rows, const Doubles& theta, const Optional& table, Kernel kernel) const {
    const double* at = checked(theta, "theta", {rows.size(), p_});
    require(table.has_value() == !(model_->family || is_categorical()),
            "a table is needed exactly when the model has no family");
    const Index slots = model_->predictors == 1 ? TableSlot<1>::count : TableSlot<2>::count;
    run<Takes>(
        rows, [&](auto K, const Batch& batch) { kernel(K, batch, at); },
        table ? checked(*table, "table", {rows.size(), slots, model_->observations}) : nullptr);
  }

 private:
  Field field(const Optional& array, const char* name) {
    if (array) held_.push_back(*array);
    return view(array, name);
  }

  std::shared_ptr<Model> model_;
  Index count_, p_ = 0;
  Batch batch_;
  std::vector<Doubles> held_;
  std::vector<std::int64_t> targets_;
};

}  // namespace adjscore::bindings
