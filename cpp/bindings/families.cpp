// Links, families and special functions, element by element.
#include "arrays.hpp"
#include "range.hpp"
#include "replicates.hpp"

#include "adjscore/family/registry.hpp"
#include "adjscore/family/regression.hpp"
#include "adjscore/link/link.hpp"

namespace adjscore::bindings {
namespace {

// The rows of an array of link values.
namespace link_row {
enum { value, complement, slope, curvature, rise, fall, log_lower, log_upper, length_scale, count };
}
constexpr int link_rows = link_row::count;

// One Pack of the columns of row-major arrays. The last column fills any spare lanes.
struct Cursor {
  Index first, size;

  Pack get(const double* array, Index row = 0) const {
    const double* start = array + row * size;
    if (first + lanes <= size) return Pack::load(start + first);
    return from_lanes<Pack>([&](int l) { return start[std::min(first + l, size - 1)]; });
  }
  void put(double* array, Index row, Pack x) const {
    if (first + lanes <= size) return x.store(array + row * size + first);
    for (Index i = first; i < size; ++i) array[row * size + i] = lane(x, static_cast<int>(i - first));
  }
  Parameter<Pack> parameter(const double* link) const {
    return {get(link, link_row::value),     get(link, link_row::complement), get(link, link_row::slope),
            get(link, link_row::curvature), get(link, link_row::rise),       get(link, link_row::fall)};
  }
};

template <class Body>
Doubles elementwise(Index rows, Index size, Body body) {
  Output out{rows, size};
  without_gil([&] {
    for (Index first = 0; first < size; first += lanes) body(Cursor{first, size}, out.data);
  });
  return out.array;
}

Doubles link_values(const std::string& name, const std::string& range, const Doubles& eta) {
  const Link link(name, range_named(range));
  const double* in = checked(eta, "eta", {any_size});
  return elementwise(link_rows, eta.size(), [&](Cursor at, double* out) {
    const Pack x = at.get(in);
    Parameter<Pack> p;
    LogTails<Pack> tails;
    link.at(&x, 1, &p);
    link.logs(&x, 1, &tails);
    const Pack rows[] = {p.value, p.complement, p.slope,     p.curvature,         p.rise,
                         p.fall,  tails.lower,  tails.upper, link.length_scale(p)};
    for (int row = 0; row < link_rows; ++row) at.put(out, row, rows[row]);
  });
}

// body(cursor, points, out) for observations whose link values are given.
template <class Body>
Doubles at_points(Index rows, const Doubles& y, const Doubles& size, const Doubles& mean, const Doubles& dispersion,
                  Body body) {
  const Index n = y.size();
  const double *ys = checked(y, "y", {n}), *sizes = checked(size, "size", {n});
  const double *means = checked(mean, "mean", {link_rows, n}),
               *dispersions = checked(dispersion, "dispersion", {link_rows, n});
  return elementwise(rows, n, [&](Cursor at, double* out) {
    const Pack one_y = at.get(ys), one_size = at.get(sizes);
    const Parameter<Pack> parameters[] = {at.parameter(means), at.parameter(dispersions)};
    body(at, Points{1, &one_y, &one_size, parameters, parameters + 1}, out);
  });
}

Doubles observe(const Family& family, const Doubles& y, const Doubles& size, const Doubles& mean,
                const Doubles& dispersion) {
  const int slots = family.traits.predictors == 1 ? Slot<1>::count(Order::fourth) : Slot<2>::count(Order::fourth);
  const double* means = mean.data();
  return at_points(slots + 1, y, size, mean, dispersion, [&](Cursor at, const Points& points, double* out) {
    Pack values[Cumulants<2, Pack>::size + 1], *columns[Cumulants<2, Pack>::size];
    for (int s = 0; s < slots; ++s) columns[s] = values + s;
    const LogTails<Pack> tails{at.get(means, link_row::log_lower), at.get(means, link_row::log_upper)};
    family.cumulants(Order::fourth, points, columns);
    family.log_density(points, &tails, values + slots);
    for (int s = 0; s <= slots; ++s) at.put(out, s, values[s]);
  });
}

Doubles score(const Family& family, const Doubles& y, const Doubles& size, const Doubles& mean,
              const Doubles& dispersion) {
  return at_points(2, y, size, mean, dispersion, [&](Cursor at, const Points& points, double* out) {
    const std::array<Pack, 2> u = family.score(points[0]);
    at.put(out, 0, u[0]), at.put(out, 1, u[1]);
  });
}

// (2, 3, observations): the slopes of ScoreRegression, or 0 where the size is. `links` holds the link values of the
// mean and the dispersion at the first parameter value, and then at the second.
Doubles score_slopes(const Family& family, const Doubles& size, const Doubles& links) {
  constexpr int responses = ScoreRegression::responses;
  const Index n = size.size();
  const double *sizes = checked(size, "size", {n}), *values = checked(links, "links", {4, link_rows, n});
  const auto distribution = [&](Index which, Index i) {
    const auto get = [&](Index link, int row) { return Pack(values[((2 * which + link) * link_rows + row) * n + i]); };
    const auto parameter = [&](Index link) {
      return Parameter<Pack>{get(link, link_row::value), get(link, link_row::complement),
                             get(link, link_row::slope), get(link, link_row::curvature),
                             get(link, link_row::rise),  get(link, link_row::fall)};
    };
    return Distribution{parameter(0), parameter(1), {get(0, link_row::log_lower), get(0, link_row::log_upper)}};
  };
  Output out{2, responses, n};
  without_gil([&] {
    std::fill_n(out.data, 2 * responses * n, 0.0);
    for (Index i = 0; i < n; ++i) {
      if (!(sizes[i] > 0)) continue;
      const Distribution first = distribution(0, i), second = distribution(1, i);
      const ScoreRegression regression(family, sizes[i], first, second);
      for (int k = 0; k < 2 * responses; ++k) out.data[k * n + i] = regression.slope(k / responses, k % responses);
    }
  });
  return out.array;
}

Doubles spread(const Family& family, const Doubles& size, const Doubles& mean, const Doubles& dispersion) {
  return at_points(2, size, size, mean, dispersion, [&](Cursor at, const Points& points, double* out) {
    const Spread<Pack> result = family.spread(points[0]);
    at.put(out, 0, result.centre), at.put(out, 1, result.variance);
  });
}

// Whether each y is in the support, and its side.
Doubles classify(const Family& family, const Doubles& y, const Doubles& size) {
  const double *ys = checked(y, "y", {any_size}), *sizes = checked(size, "size", {y.size()});
  return elementwise(2, y.size(), [&](Cursor at, double* out) {
    const Pack one_y = at.get(ys), one_size = at.get(sizes);
    const Points points{1, &one_y, &one_size, nullptr, nullptr};
    Mask supported;
    Pack side;
    family.supports(points, &supported);
    family.side(points, &side);
    at.put(out, 0, select(supported, 1.0, 0.0)), at.put(out, 1, side);
  });
}

// (responses, replicates, observations).
Doubles draw(const Family& family, const Doubles& size, const Doubles& mean, const Doubles& dispersion,
             std::uint64_t seed, const Integers& keys, std::uint32_t first, std::uint32_t replicates) {
  const double* sizes = checked(size, "size", {keys.size(), any_size});
  const Index responses = keys.size(), n = size.shape(1), all = size.size();
  const double* links[] = {checked(mean, "mean", {link_rows, responses, n}),
                           checked(dispersion, "dispersion", {link_rows, responses, n})};
  return draw_replicates(seed, keys, first, replicates, n, [&](Index i, Random& random) {
    Parameter<double> p[2] = {};
    for (int a = 0; a < 2; ++a) p[a].value = links[a][i], p[a].complement = links[a][all + i];
    const bool defined = sizes[i] > 0 && !std::isnan(p[0].value + p[1].value);
    return defined ? family.draw({0, sizes[i], p[0], p[1]}, random) : not_a_number;
  });
}

py::list families() {
  py::list all;
  for (const FamilyEntry& entry : family_registry()) {
    const Traits& t = entry.traits;
    const Facts& f = entry.facts;
    const auto has = [&](unsigned property) { return (f.properties & property) != 0; };
    const py::dict facts("concave_links"_a = py::tuple(py::str(f.concave_links).attr("split")()),
                         "stabilizing_link"_a = f.stabilizing_link, "canonical_link"_a = f.canonical_link,
                         "normal"_a = has(Facts::normal), "symmetric"_a = has(Facts::symmetric),
                         "takes_fractions"_a = has(Facts::takes_fractions), "has_cusp"_a = has(Facts::has_cusp),
                         "has_working_information"_a = has(Facts::has_working_information));
    all.append(py::dict("_facts"_a = facts, "name"_a = t.name, "support"_a = t.support, "discrete"_a = t.discrete,
                        "size_option"_a = t.size, "mean_range"_a = range_names[static_cast<int>(t.mean_range)],
                        "default_link"_a = t.link, "predictors"_a = t.predictors,
                        "dispersion_range"_a = range_names[static_cast<int>(t.dispersion_range)],
                        "default_dispersion_link"_a = t.dispersion_link, "shape_name"_a = t.shape,
                        "log_response"_a = t.log_response));
  }
  return all;
}

// A row for each of the `Rows` values that `function` gives, so that special functions can be tested.
template <std::size_t Rows, class Function>
Doubles special_rows(const Doubles& x, Function function) {
  const double* in = checked(x, "x", {any_size});
  return elementwise(Rows, x.size(), [&](Cursor at, double* out) {
    const std::array<Pack, Rows> values = function(at.get(in));
    for (std::size_t row = 0; row < Rows; ++row) at.put(out, static_cast<Index>(row), values[row]);
  });
}

void bind_special(py::module_& module) {
  module.def("polygamma", [](const Doubles& x) {
    return special_rows<5>(x, [](Pack at) {
      const auto psi = polygamma(at);
      return std::array{psi[0], psi[1], psi[2], psi[3], stirling_error(at)};
    });
  });
  module.def("polygamma_remainders",
             [](const Doubles& x) { return special_rows<4>(x, [](Pack at) { return polygamma_remainders<4>(at); }); });
  module.def("inverse_stirling", [](const Doubles& e) {
    return special_rows<3>(e, [](Pack at) {
      const InverseStirling<Pack> s(at);
      return std::array{s.value, s.first, s.second};
    });
  });
  module.def("log_remainders", [](const Doubles& t) {
    return special_rows<4>(t, [](Pack at) {
      const LogRemainders<Pack> f(at, 1.0 + at);
      return std::array{f.log, f.first, f.second, f.third};
    });
  });
  module.def("normal_deviate", [](const Doubles& log_tail) {
    return special_rows<1>(log_tail, [](Pack at) { return std::array{normal_deviate(at)}; });
  });
}

}  // namespace

void bind_families(py::module_& module) {
  module.def("families", families);
  module.def("link_values", link_values, "name"_a, "range"_a, "eta"_a);
  bind_special(module);
  py::class_<Family, std::shared_ptr<Family>>(module, "Family", py::module_local())
      .def(py::init(&make_family), "name"_a, "shape"_a, "working_information"_a)
      .def("observe", observe, "y"_a, "size"_a, "mean"_a, "dispersion"_a)
      .def("score", score, "y"_a, "size"_a, "mean"_a, "dispersion"_a)
      .def("score_slopes", score_slopes, "size"_a, "links"_a)
      .def("spread", spread, "size"_a, "mean"_a, "dispersion"_a)
      .def("classify", classify, "y"_a, "size"_a)
      .def("draw", draw, "size"_a, "mean"_a, "dispersion"_a, "seed"_a, "keys"_a, "first"_a, "replicates"_a);
}

}  // namespace adjscore::bindings
