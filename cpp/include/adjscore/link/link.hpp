// A link chosen at run time, applied to a run of Packs. Families and links meet here and so never multiply as
// templates.
#pragma once

#include <stdexcept>
#include <string>

#include "adjscore/link/power.hpp"
#include "adjscore/link/probability.hpp"

namespace adjscore {

class Link {
 public:
  Link(const std::string& name, Range range) : range_(range) {
    if (name == "logit") {
      bind<link::Logit, false>();
    } else if (name == "probit") {
      bind<link::Probit, false>();
    } else if (name == "cloglog") {
      bind<link::Cloglog, false>();
    } else if (name == "loglog") {
      bind<link::Loglog, false>();
    } else if (name == "cauchit") {
      bind<link::Cauchit, false>();
    } else if (name == "log") {
      is_unit(range) ? bind<link::Log, true>() : bind<link::Log, false>();
    } else if (name == "identity") {
      bind<link::Identity, true>();
    } else if (name == "sqrt") {
      bind<link::Sqrt, true>();
    } else if (name == "inverse") {
      bind<link::Inverse, true>();
    } else {
      throw std::invalid_argument("unknown link '" + name + "'");
    }
    // The solver keeps eta >= 0 at an edge that can be reached, up to rounding.
    lowest_eta_ = is_closed(range) && (name == "identity" || name == "sqrt") ? 0 : -infinity;
  }

  // NaN outside the range.
  void at(const Pack* eta, Index count, Parameter<Pack>* out) const { at_(*this, eta, count, out); }
  void logs(const Pack* eta, Index count, LogTails<Pack>* out) const { logs_(*this, eta, count, out); }
  void rough_eta(const Pack* value, Index count, Pack* out) const { rough_eta_(value, count, out); }

  // The distance in eta over which cumulants change appreciably: the yardstick for finite differences.
  Pack length_scale(const Parameter<Pack>& parameter) const {
    Pack rate = abs(parameter.rise);
    if (range_ == Range::real) rate = abs(parameter.slope) / at_least(abs(parameter.value), 1.0);
    if (is_unit(range_)) rate = at_least(rate, abs(parameter.fall));
    return 1.0 / at_least(rate, abs(parameter.curvature));
  }

 private:
  template <class L>
  ADJSCORE_INLINE Pack inside(Pack eta) const {
    if (range_ == Range::real) return eta;
    eta = at_least(eta, lowest_eta_);
    const Pack value = L::at(eta).value;
    const Mask above = is_closed(range_) ? value >= 0.0 : value > 0.0;
    return select(above && value < (is_unit(range_) ? 1 : infinity), eta, not_a_number);
  }

  template <class L, bool CanLeave>
  void bind() {
    at_ = [](const Link& self, const Pack* eta, Index count, Parameter<Pack>* out) {
      for (Index i = 0; i < count; ++i) out[i] = L::at(CanLeave ? self.inside<L>(eta[i]) : eta[i]);
    };
    logs_ = [](const Link& self, const Pack* eta, Index count, LogTails<Pack>* out) {
      for (Index i = 0; i < count; ++i) out[i] = L::logs(CanLeave ? self.inside<L>(eta[i]) : eta[i]);
    };
    rough_eta_ = [](const Pack* value, Index count, Pack* out) {
      for (Index i = 0; i < count; ++i) out[i] = L::rough_eta(value[i]);
    };
  }

  Range range_;
  double lowest_eta_;
  void (*at_)(const Link&, const Pack*, Index, Parameter<Pack>*);
  void (*logs_)(const Link&, const Pack*, Index, LogTails<Pack>*);
  void (*rough_eta_)(const Pack*, Index, Pack*);
};

}  // namespace adjscore
