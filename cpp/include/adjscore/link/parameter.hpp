// What one call of an inverse link tells a family about its parameter.
#pragma once

#include "adjscore/simd/pack.hpp"

namespace adjscore {

// Where a parameter lives. A "closed" range includes 0, where a dispersion family becomes its limiting family.
enum class Range { real, positive, unit, closed_positive, closed_unit };

constexpr bool is_closed(Range range) { return range == Range::closed_positive || range == Range::closed_unit; }
constexpr bool is_unit(Range range) { return range == Range::unit || range == Range::closed_unit; }

// The first derivative of some function of eta, and the ratio of its second derivative to the first.
template <class T>
struct Jacobian {
  T slope, curvature;
};

// A parameter F(eta). The ratios stay accurate in tails where F, 1 - F or F' underflow.
template <class T>
struct Parameter {
  T value, complement;  // F, 1 - F
  T slope, curvature;   // F', F''/F'
  T rise, fall;         // F'/F, F'/(1 - F)

  // A family writes its cumulants on the scale that suits it, and the chain rule takes that scale to eta.
  Jacobian<T> own_scale() const { return {slope, curvature}; }
  Jacobian<T> log_scale() const { return {rise, curvature - rise}; }
  Jacobian<T> logit_scale() const { return {rise + fall, curvature - rise + fall}; }
};

// log F and log(1 - F).
template <class T>
struct LogTails {
  T lower, upper;
};

}  // namespace adjscore
