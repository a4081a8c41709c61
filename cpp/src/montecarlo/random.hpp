// Random numbers that are the same on every platform, which <random>'s distributions are not.
#pragma once

#include <array>
#include <cmath>
#include <cstdint>

namespace wambte::mc {

/// The top bits of a word as a number in (0, 1).
inline float to_unit(std::uint64_t word) {
  return (static_cast<float>(static_cast<std::int32_t>(word >> 41U)) + 0.5F) * 0x1p-23F;
}

/// Blackman and Vigna's xoshiro256++. Each pair of seed and stream starts its own sequence.
class Random {
 public:
  Random(std::uint64_t seed, std::uint64_t stream) {
    std::uint64_t x = mix(mix(seed) + stream);
    for (std::uint64_t& word : state_) word = mix(x += 0x9e3779b97f4a7c15U);
  }

  std::uint64_t word() {
    auto& [a, b, c, d] = state_;
    const std::uint64_t result = rotate(a + d, 23) + a, shifted = b << 17U;
    c ^= a;
    d ^= b;
    b ^= c;
    a ^= d;
    c ^= shifted;
    d = rotate(d, 45);
    return result;
  }

  std::array<std::uint32_t, 2> pair() {
    const std::uint64_t both = word();
    return {static_cast<std::uint32_t>(both), static_cast<std::uint32_t>(both >> 32U)};
  }
  float uniform() { return to_unit(word()); }
  /// A unit vector, even over the sphere.
  std::array<float, 3> direction() {
    const float z = 2 * uniform() - 1, radius = std::sqrt(1 - z * z), azimuth = 6.2831853F * uniform();
    return {radius * std::cos(azimuth), radius * std::sin(azimuth), z};
  }
  /// One of the two whole numbers next to `mean` >= 0, with that mean.
  int round(float mean) {
    return static_cast<int>(static_cast<double>(mean) + static_cast<double>(word() >> 11U) * 0x1p-53);
  }

 private:
  static std::uint64_t rotate(std::uint64_t x, unsigned bits) { return x << bits | x >> (64 - bits); }
  static std::uint64_t mix(std::uint64_t x) {
    x = (x ^ x >> 30U) * 0xbf58476d1ce4e5b9U;
    x = (x ^ x >> 27U) * 0x94d049bb133111ebU;
    return x ^ x >> 31U;
  }

  std::array<std::uint64_t, 4> state_{};
};

}  // namespace wambte::mc
