// Clusters and TFCE.
#include "arrays.hpp"

#include "adjscore/spatial/lattice.hpp"

namespace adjscore::bindings {
namespace {

Lattice make_lattice(const Integers& voxels, std::array<std::int64_t, 3> shape, int connectivity) {
  for (const std::int64_t size : shape) require(size > 0 && size <= 1 << 20, "each axis must have 1 to 2^20 voxels");
  require(connectivity == 6 || connectivity == 18 || connectivity == 26, "connectivity must be 6, 18 or 26");
  require(voxels.size() < std::numeric_limits<Lattice::Voxel>::max(), "there are too many voxels");
  const auto indices = checked_indices(voxels, "voxels", any_size, shape[0] * shape[1] * shape[2]);
  require(std::adjacent_find(indices.begin(), indices.end(), std::greater_equal<>()) == indices.end(),
          "voxels must be increasing");
  const py::gil_scoped_release release;
  return Lattice(indices.data(), static_cast<Lattice::Voxel>(indices.size()), shape, connectivity);
}

Integers label(const Lattice& lattice, const Doubles& z, double threshold) {
  const double* values = checked(z, "z", {lattice.size()});
  require(threshold >= 0, "threshold must not be negative");
  Output<std::int64_t> out{lattice.size()};
  without_gil([&] { lattice.label(values, threshold, out.data); });
  return out.array;
}

Doubles tfce(const Lattice& lattice, const Doubles& z, double step, double extent_power, double height_power) {
  const double* values = checked(z, "z", {lattice.size()});
  require(step > 0 && step < 1e100, "step must be positive");
  Output out{lattice.size()};
  without_gil([&] { lattice.tfce(values, step, extent_power, height_power, out.data); });
  return out.array;
}

}  // namespace

void bind_lattice(py::module_& module) {
  py::class_<Lattice>(module, "Lattice", py::module_local())
      .def(py::init(&make_lattice), "voxels"_a, "shape"_a, "connectivity"_a)
      .def("label", label, "z"_a, "threshold"_a)
      .def("tfce", tfce, "z"_a, "step"_a, "extent_power"_a, "height_power"_a);
}

}  // namespace adjscore::bindings
