// Random variates from a stream named by a seed and a key, so that a task draws the same numbers wherever it runs.
#pragma once

#include <cmath>
#include <cstdint>

#include "adjscore/special/elementary.hpp"

namespace adjscore {

// The output function of SplitMix64 (Steele, Lea and Flood, 2014): a bijection in which every bit affects every other.
inline std::uint64_t scramble(std::uint64_t z) {
  z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9u;
  z = (z ^ (z >> 27)) * 0x94d049bb133111ebu;
  return z ^ (z >> 31);
}

class Random {
 public:
  Random(std::uint64_t seed, std::uint64_t key) : state_(scramble(scramble(seed + increment) + scramble(~key))) {}

  // Strictly between 0 and 1.
  double uniform() { return (static_cast<double>(scramble(state_ += increment) >> 12) + 0.5) * 0x1p-52; }

  // Marsaglia's polar method, which gives two at a time.
  double normal() {
    if ((has_spare_ = !has_spare_)) {
      double a, b, radius;
      do {
        a = 2 * uniform() - 1, b = 2 * uniform() - 1;
        radius = a * a + b * b;
      } while (radius >= 1);
      const double scale = std::sqrt(-2 * std::log(radius) / radius);
      spare_ = b * scale;
      return a * scale;
    }
    return spare_;
  }

  // The log of a gamma variate with unit scale: the variate itself underflows at small shapes.
  double log_gamma(double shape) {
    if (shape >= 1) return std::log(gamma(shape));
    const double boost = std::log(uniform()) / shape;
    return std::log(gamma(shape + 1)) + boost;
  }

  // Marsaglia and Tsang (2000).
  double gamma(double shape) {
    if (!(shape > 0 && shape < infinity)) return not_a_number;
    if (shape < 1) return std::exp(log_gamma(shape));
    const double d = shape - 1.0 / 3, c = 1 / std::sqrt(9 * d);
    while (true) {
      const double z = normal(), root = 1 + c * z, v = root * root * root, u = uniform();
      if (v > 0 && (u < 1 - 0.0331 * square(z * z) || std::log(u) < z * z / 2 + d * (1 - v + std::log(v))))
        return d * v;
    }
  }

  double beta(double a, double b) {
    const double first = log_gamma(a);
    return 1 / (1 + std::exp(log_gamma(b) - first));
  }

  // The middle order statistic of the underlying uniforms is beta, and halves the trials still to be decided.
  double binomial(double trials, double probability) {
    if (!(probability >= 0 && probability <= 1 && trials < infinity)) return not_a_number;
    double successes = 0;
    while (trials > 40) {
      const double rank = std::floor(trials / 2), middle = beta(rank, trials + 1 - rank);
      if (middle < probability) {
        successes += rank, trials -= rank;
        probability = (probability - middle) / (1 - middle);
      } else {
        trials = rank - 1;
        probability /= middle;
      }
    }
    for (; trials > 0; --trials) successes += uniform() < probability;
    return successes;
  }

  // The time of a late arrival is gamma, and settles most of the count at once.
  double poisson(double mean) {
    if (!(mean >= 0 && mean < infinity)) return not_a_number;
    double count = 0;
    while (mean > 30) {
      const double arrivals = std::floor(0.875 * mean), time = gamma(arrivals);
      if (time > mean) return count + binomial(arrivals - 1, mean / time);
      count += arrivals, mean -= time;
    }
    const double threshold = std::exp(-mean);
    for (double product = uniform(); product > threshold; product *= uniform()) ++count;
    return count;
  }

 private:
  static constexpr std::uint64_t increment = 0x9e3779b97f4a7c15u;
  std::uint64_t state_;
  double spare_ = 0;
  bool has_spare_ = false;
};

}  // namespace adjscore
