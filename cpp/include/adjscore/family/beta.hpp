#pragma once

#include "adjscore/family/contract.hpp"
#include "adjscore/special/polygamma.hpp"

namespace adjscore::family {

// Mean mu and precision phi: the shapes are a = mu phi and b = (1 - mu) phi.
struct Beta : FamilyDefaults {
  static constexpr Traits traits{"beta", "strictly between 0 and 1", false, "", Range::unit, "logit", 2};

  template <class T>
  auto supports(T y, T) const {
    return y > 0.0 && y < 1.0;
  }

  // On the scales of logit mu and log phi. A cumulant of order k with r mean indices is
  //   (1 - mu)^r a^k psi_k-1(a) + (-mu)^r b^k psi_k-1(b) - [r = 0] phi^k psi_k-1(phi).
  // Its leading terms, of size phi, cancel for r < 2; they are summed by hand, and only remainders are subtracted.
  template <Order, class T>
  ADJSCORE_INLINE Cumulants<2, T> cumulants(const Point<T>& at) const {
    const T mu = at.mean.value, nu = at.mean.complement, phi = at.dispersion.value;
    const auto a = polygamma_remainders<4>(mu * phi), b = polygamma_remainders<4>(nu * phi);
    const auto both = polygamma_remainders<4>(phi);
    const auto [log_a, log_b] = log_ratios(at);
    const T score_a = mu * (phi * log_a + both[0]) - a[0], score_b = nu * (phi * log_b + both[0]) - b[0];
    const T lead = phi * mu * nu, mu2 = mu * mu, nu2 = nu * nu;

    Cumulants<2, T> c;
    c.u(0) = nu * score_a - mu * score_b;
    c.u(1) = score_a + score_b;
    c.w(0) = nu2 * a[1] + mu2 * b[1] + lead;
    c.w(1) = nu * a[1] - mu * b[1];
    c.w(2) = a[1] + b[1] - both[1];
    c.P(0) = nu2 * nu * a[2] - mu2 * mu * b[2] - lead * (nu - mu);
    c.P(1) = nu2 * a[2] + mu2 * b[2] - lead;
    c.P(2) = nu * a[2] - mu * b[2];
    c.P(3) = a[2] + b[2] - both[2];
    c.R(0) = nu2 * nu2 * a[3] + mu2 * mu2 * b[3] + 2.0 * lead * (nu2 * nu + mu2 * mu);
    c.R(1) = nu2 * nu * a[3] - mu2 * mu * b[3] + 2.0 * lead * (nu - mu);
    c.R(2) = nu2 * a[3] + mu2 * b[3] + 2.0 * lead;
    c.R(3) = nu * a[3] - mu * b[3];
    c.R(4) = a[3] + b[3] - both[3];
    for (int i = 0; i < 2; ++i) c.Q(i, 0) = (nu - mu) * c.w(i), c.Q(i, 1) = c.w(i), c.Q(i, 2) = c.w(i + 1);
    return to_eta(c, at.mean.logit_scale(), at.dispersion.log_scale());
  }

  template <class T>
  T log_density(const Point<T>& at, LogTails<T>) const {
    const T phi = at.dispersion.value, a = at.mean.value * phi, b = at.mean.complement * phi;
    const auto [log_a, log_b] = log_ratios(at);
    return a * log_a + b * log_b + 0.5 * log(a * at.mean.complement) - log(at.y * (1.0 - at.y)) - half_log_two_pi +
           stirling_error(phi) - stirling_error(a) - stirling_error(b);
  }

  template <class T>
  Spread<T> spread(const Point<T>& at) const {
    return {at.mean.value, at.mean.value * at.mean.complement / (1.0 + at.dispersion.value)};
  }

  // Responses within rounding of 0 or 1 are common at low precision, and must not lead the start.
  template <class T>
  T guess(T y, T, const Pooled<T>& all) const {
    return at_most(at_least(y, 0.05 * all.y), 1.0 - 0.05 * (1.0 - all.y));
  }
  template <class T>
  std::array<T, 3> dispersion_moments(const Point<T>& at) const {
    return {square(at.y - at.mean.value), at.mean.value * at.mean.complement, 0.0};
  }
  template <class T>
  T dispersion_guess(const std::array<T, 3>& average) const {
    return at_least(average[1] / average[0] - 1.0, T(0.3));
  }

  // A draw that rounds to 0 or 1 is moved to the nearest number inside the support.
  double draw(const Point<double>& at, Random& random) const {
    const double y = random.beta(at.mean.value * at.dispersion.value, at.mean.complement * at.dispersion.value);
    return at_most(at_least(y, std::numeric_limits<double>::min()), 1 - epsilon / 2);
  }

 private:
  // log(y/mu) and log((1 - y)/(1 - mu)), from one difference so that their first-order terms cancel exactly.
  template <class T>
  ADJSCORE_INLINE static std::array<T, 2> log_ratios(const Point<T>& at) {
    const T mu = at.mean.value, nu = at.mean.complement, rest = 1.0 - at.y;
    const T difference = select(mu > 0.5, nu - rest, at.y - mu), over_mu = 1.0 / mu, over_nu = 1.0 / nu;
    return {log1p(difference * over_mu, at.y * over_mu), log1p(-difference * over_nu, rest * over_nu)};
  }
};

}  // namespace adjscore::family
