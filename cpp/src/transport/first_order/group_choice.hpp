// Which energy groups a source block scatters, with blocks in the lanes.
//
// Thousands of blocks add up to a view, so each needs to score only a few groups. It draws them in proportion
// to what they are guessed to send to the nodes, and divides by that chance, which keeps the mean. The picks
// mirror each other, a soft one with a hard one, so their mean energy varies little.
#pragma once

#include "transport/detector/beam.hpp"
#include "transport/first_order/interlace.hpp"
#include "transport/kernel_tuning.hpp"

namespace wambte {

/// The guess reads the paths to so many nodes.
constexpr int kProbeNodes = 4;

namespace WAMBTE_ISA {

/// They lie in different traced columns, and in different rows.
WAMBTE_FN int probe_node(const Nodes& nodes, int parity, int probe) {
  return column_of(nodes, parity, (2 * probe + 1) * traced_slots(nodes, parity) / 8) * nodes.rows +
         (0x5173 >> 4 * probe & 7) * nodes.rows / 8;
}

/// Writes Matter::group_picks groups, and the photons that each stands for. `to_source` holds the channels'
/// thicknesses, and `to_probes` the same for one probe after another. All arrays have values `stride` apart.
WAMBTE_FN void choose_groups(const Physics& physics, const Matter& matter, Real bowtie, Real u,
                             const float* to_source, const float* to_probes, std::ptrdiff_t stride,
                             std::int32_t* groups, float* photons) {
  Real arriving[kMostGroups], chance[kMostGroups], seen_total{}, bare_total{};
  for (int g = 0; g < physics.groups; ++g) {
    arriving[g] = group_photons(physics, g, bowtie, to_source, stride);
    store(groups + g * stride, splat(g));
    store(photons + g * stride, arriving[g]);
  }
  if (matter.group_picks == physics.groups) return;
  for (int g = 0; g < physics.groups; ++g) {
    Real passed{};
    for (int probe = 0; probe < kProbeNodes; ++probe) {
      Real depth{};
      for (int c = 0; c < physics.channels; ++c)
        depth += table_row(physics, g)[c] * load(to_probes + (probe * physics.channels + c) * stride);
      passed += transmission(min(depth, splat(30.F)));
    }
    const Real bare = max(arriving[g] * matter.group_signal[g], splat(1e-25F));
    seen_total += chance[g] = bare * passed;
    bare_total += bare;
  }
  // Some node may see the block where no probe does, so a share of the chance ignores the way out.
  const Real per_seen = (1 - tuning::kUnshieldedChance) * reciprocal(seen_total),
             per_bare = tuning::kUnshieldedChance * reciprocal(bare_total);
  for (int g = 0; g < physics.groups; ++g)
    chance[g] = chance[g] * per_seen + max(arriving[g] * matter.group_signal[g], splat(1e-25F)) * per_bare;
  const auto picks = static_cast<float>(matter.group_picks);
  for (int pick = 0; pick < matter.group_picks; ++pick) {
    Real left = (static_cast<float>(pick) + (pick % 2 == 0 ? u : 1.F - u)) * (0.99999F / picks), chosen{},
         its_chance{};
    Int group{};
    for (int g = 0; g < physics.groups; left -= chance[g++]) {
      const auto reached = left >= 0.F;
      group = reached ? splat(g) : group;
      chosen = reached ? arriving[g] : chosen;
      its_chance = reached ? chance[g] : its_chance;
    }
    store(groups + pick * stride, group);
    store(photons + pick * stride, chosen * reciprocal(its_chance * picks));
  }
}

}  // namespace WAMBTE_ISA
}  // namespace wambte
