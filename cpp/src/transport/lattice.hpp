// Written by tools/make_lattice.py.
#pragma once

#include <array>
#include <cstdint>

namespace wambte {

// clang-format off
constexpr std::array<std::uint32_t, 28> kLatticeVector{
    1, 2089681, 6104637, 16727057, 7350615, 15353143, 3483389,
    10767077, 5483723, 2158757, 7288467, 16228997, 1121379, 299747,
    13541803, 137555, 518325, 705361, 10440949, 3168629, 16329031,
    14132457, 5210921, 5894381, 790967, 7370631, 16528347, 3080771,
};
// clang-format on

}  // namespace wambte
