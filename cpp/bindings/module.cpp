// The extension. It is compiled once for each instruction set, under the name ADJSCORE_MODULE.
#include "arrays.hpp"

PYBIND11_MODULE(ADJSCORE_MODULE, module) {
  using namespace adjscore::bindings;
  module.attr("lanes") = adjscore::lanes;
  module.attr("compiler") = ADJSCORE_COMPILER;
  bind_families(module);
  bind_model(module);
  bind_categories(module);
  bind_algebra(module);
  bind_lattice(module);
  bind_saddlepoint(module);
  bind_shortcuts(module);
}
