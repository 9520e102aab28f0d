// NumPy arrays at the boundary. Every shape and index is checked here, before the GIL is released.
#pragma once

#include "adjscore/simd/pack.hpp"

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <optional>
#include <string>

namespace adjscore::bindings {

namespace py = pybind11;
using namespace pybind11::literals;

// An argument of another type, order or alignment is copied. Arrays that come over a network are often misaligned.
inline constexpr int numpy_aligned = 0x100;
template <class T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast | numpy_aligned>;
using Doubles = Array<double>;
using Integers = Array<std::int64_t>;

inline constexpr Index any_size = -1;

inline void require(bool condition, const char* message) {
  if (!condition) throw py::value_error(message);
}

template <class T>
const T* checked(const Array<T>& array, const char* name, std::initializer_list<Index> shape) {
  bool matches = array.ndim() == static_cast<Index>(shape.size());
  for (Index axis = 0; matches && axis < array.ndim(); ++axis)
    matches = shape.begin()[axis] == any_size || shape.begin()[axis] == array.shape(axis);
  if (!matches) {
    std::string wanted;
    for (const Index size : shape) wanted += (wanted.empty() ? "" : ", ") + (size < 0 ? "any" : std::to_string(size));
    throw py::value_error(std::string(name) + " must have shape (" + wanted + "), not " +
                          std::string(py::str(array.attr("shape"))));
  }
  return array.data();
}

// A copy, so that no other thread can change an index after it has been checked.
inline std::vector<std::int64_t> checked_indices(const Integers& array, const char* name, Index count, Index bound) {
  const std::int64_t* data = checked(array, name, {count});
  std::vector<std::int64_t> indices(data, data + array.size());
  for (const std::int64_t index : indices)
    if (index < 0 || index >= bound) throw py::value_error(std::string(name) + " holds an index out of range");
  return indices;
}

// A new array, with its data pointer taken while the GIL is held.
template <class T = double>
struct Output {
  Array<T> array;
  T* data;
  Output(std::initializer_list<Index> shape) : array(std::vector<Index>(shape)), data(array.mutable_data()) {}
};

template <class Body>
void without_gil(Body body) {
  const py::gil_scoped_release release;
  body();
}

void bind_families(py::module_& module);
void bind_model(py::module_& module);
void bind_categories(py::module_& module);
void bind_algebra(py::module_& module);
void bind_lattice(py::module_& module);
void bind_saddlepoint(py::module_& module);
void bind_shortcuts(py::module_& module);

}  // namespace adjscore::bindings
