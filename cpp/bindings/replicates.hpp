// The random streams of simulated responses.
#pragma once

#include "arrays.hpp"

#include "adjscore/special/random.hpp"

namespace adjscore::bindings {

// (responses, replicates, n) of `draw(i, random)`, where i counts the observations of all responses. A replicate's
// stream is named by the seed, its response's key and its number.
template <class Draw>
Doubles draw_replicates(std::uint64_t seed, const Integers& keys, std::uint32_t first, std::uint32_t replicates,
                        Index n, const Draw& draw) {
  const std::int64_t* key = checked(keys, "keys", {any_size});
  const Index responses = keys.size();
  Output out{responses, static_cast<Index>(replicates), n};
  without_gil([&] {
    double* next = out.data;
    for (Index r = 0; r < responses; ++r) {
      for (std::uint64_t b = 0; b < replicates; ++b) {
        Random random(seed, scramble(key[r]) + first + b);
        for (Index i = r * n; i < (r + 1) * n; ++i) *next++ = draw(i, random);
      }
    }
  });
  return out.array;
}

}  // namespace adjscore::bindings
