// 128-bit fingerprints of responses, by which identical ones are fitted once. They resist chance, not an adversary.
#pragma once

#include <vector>

#include "adjscore/special/random.hpp"

namespace adjscore {

// Fold `bytes` bytes into two words. Each word's update is a bijection of its state, and the two differ.
inline void fold_fingerprint(const unsigned char* data, Index bytes, std::uint64_t* state) {
  std::uint64_t first = state[0], second = state[1];
  const auto fold = [&](std::uint64_t word) {
    first = scramble(first + word + 1);
    second = scramble((second ^ word) * 0x9e3779b97f4a7c15u + 2);
  };
  std::uint64_t word;
  for (; bytes >= 8; data += 8, bytes -= 8) {
    std::memcpy(&word, data, 8);
    fold(word);
  }
  for (word = 0; bytes > 0; --bytes) word = word << 8 | data[bytes - 1];
  fold(word);
  state[0] = first, state[1] = second;
}

// Number the distinct fingerprints in order of first appearance, and return where each first appears.
inline std::vector<std::int64_t> number_distinct(const std::uint64_t* prints, Index count, std::int64_t* numbers) {
  std::vector<std::int64_t> firsts;
  std::size_t capacity = 2;
  while (capacity < 2 * static_cast<std::size_t>(count)) capacity *= 2;
  std::vector<std::int64_t> table(capacity, -1);
  for (Index i = 0; i < count; ++i) {
    std::size_t at = prints[2 * i] & (capacity - 1);
    while (table[at] >= 0 && std::memcmp(prints + 2 * table[at], prints + 2 * i, 16) != 0)
      at = (at + 1) & (capacity - 1);
    if (table[at] < 0) {
      table[at] = i;
      numbers[i] = static_cast<std::int64_t>(firsts.size());
      firsts.push_back(i);
    } else {
      numbers[i] = numbers[table[at]];
    }
  }
  return firsts;
}

}  // namespace adjscore
