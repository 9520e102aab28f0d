// The names that Python uses for ranges.
#pragma once

#include <stdexcept>
#include <string>

#include "adjscore/link/parameter.hpp"

namespace adjscore::bindings {

inline constexpr const char* range_names[] = {"real", "positive", "unit", "closed_positive", "closed_unit"};

inline Range range_named(const std::string& name) {
  for (int i = 0; i < 5; ++i)
    if (name == range_names[i]) return static_cast<Range>(i);
  throw std::invalid_argument("unknown range '" + name + "'");
}

}  // namespace adjscore::bindings
