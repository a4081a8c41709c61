// The vector part of forced detection: aiming rays from collisions at the panel, and tracing them.
//
// Only plain data crosses this header, since its kernels are built once for each instruction set.
#pragma once

#include <cstdint>

#include "physics/grid.hpp"
#include "simd/isa.hpp"

namespace wambte::mc {

/// Tables are indexed by the top bits of a float: 512 bins an octave of energy, 64 an octave of q squared.
constexpr int kEnergyShift = 14, kTransferShift = 17;
constexpr float kLeastTransfer = 0x1p-22F;
constexpr int kFirstTransferBin = (127 - 22) << 6, kTransferBins = (22 + 20) << 6;
/// q squared in 1/angstrom^2 is this times the squared energy times one minus the cosine.
constexpr float kTransferPerKev2 = 0.5F / (12.39841984F * 12.39841984F);
constexpr float kPerElectronKev = 1 / 510.99895F;
constexpr float kLog2E = 1.44269504F;
/// The shape of fluorescence and annihilation. It is odd, like those that keep their energy.
constexpr int kIsotropic = -1;
/// Rays are aimed and traced this many at a time: a multiple of every lane count.
constexpr int kRays = 1024;
/// The spare entries take stores that run past the end, and keep the arrays out of each other's cache sets.
constexpr int kRayRoom = kRays + 16;
/// The panel is cut into zones for the roulette.
constexpr int kZoneColumns = 32, kZoneRows = 24;

struct Spectra {
  int first_bin, bins;
  float lowest_kev;  ///< A photon below the tables is absorbed.
  const float* response;
  const float *strip_per_mm, *gap_per_mm;  ///< Of the grid, to base 2.
  /// For each material, S(q) and then F(q)^2 in kTransferBins each.
  const float* shape;
  /// Laid out as `shape`: the running maximum of S, and the running integral of F^2 over q squared.
  const float* bound;
  /// For each bin and material: total, Compton and Rayleigh coefficients per mm for a stored density of 1.
  const float* coefficients;
  int materials;  ///< Rounded up to an even number.
};

/// Densities as 16-bit steps, two materials to a word and one plane of words for each pair.
struct Voxels {
  const std::int32_t* words;
  int count, size[3];
  float voxel_mm[3], per_mm[3];
};

/// The detector in the frame of the voxels.
struct Surface {
  float centre[3], u[3], v[3], normal[3], focus[3];
  float half_mm[2], per_pixel_mm[2], curvature_per_mm;
  int columns, rows;
  GridShape grid;
};

/// Along each side of the panel, points are drawn with a density of (width + |x - centre|)^-2, whose integral
/// s runs from -1 to 1. That can follow the spot of coherent scatter, with its long tail, or the inverse
/// square.
struct Aims {
  float position[3][kRayRoom], direction[3][kRayRoom], energy_kev[kRayRoom];
  float centre_mm[2][kRayRoom], width_mm[kRayRoom], s[2][kRayRoom];
  std::int32_t shape[kRayRoom];  ///< Twice the material, plus 1 for Rayleigh scatter; or kIsotropic.
  /// The kernel multiplies this by all that the ray meets but the object, and turns `direction` to the ray's.
  float score[kRayRoom];
  float length_mm[kRayRoom];  ///< This and the rest are results. Inside the voxels' box.
  float enter_mm[kRayRoom];   ///< To that box, from a point outside it.
  std::int32_t energy_bin[kRayRoom], pixel[kRayRoom], zone[kRayRoom], steps[kRayRoom];
};

struct Rays {
  float position[3][kRayRoom], direction[3][kRayRoom], length_mm[kRayRoom];
  std::int32_t energy_bin[kRayRoom];
  float transmission[kRayRoom];  ///< The result.
};

}  // namespace wambte::mc

namespace wambte {

// Both work on whole vectors, so the entries just past `count` must be valid too.
WAMBTE_DECLARE_KERNEL(void aim_rays(const mc::Spectra&, const mc::Voxels&, const mc::Surface&, mc::Aims&,
                                    int count))
WAMBTE_DECLARE_KERNEL(void trace_rays(const mc::Spectra&, const mc::Voxels&, mc::Rays&, int count))

}  // namespace wambte
