// What a categorical response has beyond the contractions of any model.
#include "replicates.hpp"
#include "responses.hpp"

namespace adjscore::bindings {
namespace {

Doubles totals_of(const Responses& of, const Integers& rows) {
  Output out{rows.size(), of.model().categories.count};
  of.run<Sorts::categories>(rows, [&](auto, const Batch& batch) { category_totals(of.model(), batch, out.data); });
  return out.array;
}

// `directions` is (tasks, p), or (tasks, p, p).
Doubles terms_of(const Responses& of, const Integers& rows, const Doubles& theta, const Doubles& directions) {
  const Index m = rows.size(), p = of.parameters();
  const bool are_matrices = directions.ndim() == 3;
  const double* v =
      are_matrices ? checked(directions, "directions", {m, p, p}) : checked(directions, "directions", {m, p});
  Output out{2, of.model().categories.count, m, of.model().observations};
  of.run<Sorts::categories>(rows, theta, {}, [&](auto, const Batch& batch, const double* at) {
    category_terms(of.model(), batch, at, v, are_matrices, out.data);
  });
  return out.array;
}

// (responses, replicates, observations), from probabilities (categories, responses, observations). NaN gives NaN.
Doubles draw_categories(const Doubles& probabilities, std::uint64_t seed, const Integers& keys, std::uint32_t first,
                        std::uint32_t replicates) {
  const double* chances = checked(probabilities, "probabilities", {any_size, keys.size(), any_size});
  const Index count = probabilities.shape(0), n = probabilities.shape(2), all = keys.size() * n;
  return draw_replicates(seed, keys, first, replicates, n, [&](Index i, Random& random) {
    double left = random.uniform(), answer = not_a_number;
    for (Index c = 0; c < count && left > 0; ++c) {
      const double chance = chances[c * all + i];
      if (chance > 0) answer = static_cast<double>(c), left -= chance;
    }
    return answer;
  });
}

}  // namespace

void bind_categories(py::module_& module) {
  module.def("category_totals", totals_of, "batch"_a, "rows"_a);
  module.def("category_terms", terms_of, "batch"_a, "rows"_a, "theta"_a, "directions"_a);
  module.def("draw_categories", draw_categories, "probabilities"_a, "seed"_a, "keys"_a, "first"_a, "replicates"_a);
}

}  // namespace adjscore::bindings
