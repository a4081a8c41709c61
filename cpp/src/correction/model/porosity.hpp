// What a voxel is whose attenuation lies between the base material's and the densest one's.
#pragma once

#include "correction/common/problem.hpp"
#include "correction/frames/binned_scan.hpp"

namespace wambte::correction {

/// Such a voxel may be a mixture of the two, as bone with marrow is, or the dense one alone at a low density,
/// as a porous part is. Both attenuate alike at one energy, but the second hardens the beam more. The wrong
/// choice leaves streaks in the bulk between the dense parts, so the one that leaves it most even is taken.
///
/// `lines` are whole binned frames at one energy for the mixture, and `change` is what the other choice adds.
/// The result is the share of that change to make, from 0 to 1; it stays near 0 where the scan cannot tell.
float likeliest_porosity(const BinnedScan& scan, const Stack& lines, const Stack& change, float base_per_mm,
                         Compute& compute);

}  // namespace wambte::correction
