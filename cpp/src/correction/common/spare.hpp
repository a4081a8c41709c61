// What a part is taken to be if it is denser than all the listed materials.
#pragma once

#include <array>

namespace wambte::correction {

struct SpareMetal {
  const char *name, *formula;
  double density_g_cm3;
};

/// Each attenuates some three times as much as the last. The tables hold them under these names.
constexpr std::array<SpareMetal, 4> kSpareMetals{
    {{"aluminium", "Al", 2.699}, {"titanium", "Ti", 4.54}, {"iron", "Fe", 7.874}, {"tungsten", "W", 19.3}}};

}  // namespace wambte::correction
