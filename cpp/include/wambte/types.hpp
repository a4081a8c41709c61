// Plain descriptions of a scanner and an object. Units are mm, keV, degrees and g/cm3.
#pragma once

#include <array>
#include <string>
#include <vector>

namespace wambte {

struct Vec3 {
  double x = 0, y = 0, z = 0;
};

/// One exposure. `u` runs along the columns and `v` along the rows; both are unit vectors.
struct View {
  Vec3 source_mm, centre_mm, u, v;
};

/// The pixel grid. Column 0 and row 0 are at the lowest u and v.
struct Detector {
  int columns = 0, rows = 0;
  std::array<double, 2> pixel_mm{};
  /// The middle of the detector from the point where the central ray meets its plane. The collimator,
  /// the bowtie and the anti-scatter grid are centred on that point.
  std::array<double, 2> offset_mm{};
  /// 0 for a flat panel; else it is bent towards the source about an axis along v, with this radius.
  double radius_mm = 0;
  /// The collimated field {u_lo, u_hi, v_lo, v_hi} in the detector plane, from the central ray.
  /// All zero: the field is the detector.
  std::array<double, 4> field_mm{};
};

/// Where voxels lie. Arrays on it are stored with x running fastest.
struct VoxelGrid {
  std::array<int, 3> size{};
  std::array<double, 3> voxel_mm{};
  Vec3 origin_mm;                                               ///< The centre of the first voxel.
  std::array<Vec3, 3> axes{{{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}};  ///< Orthonormal directions of the indices.
};

/// The object: one array of partial densities for each material of the tables. Outside is vacuum.
/// The arrays are borrowed for the length of the call that takes them.
struct Object {
  VoxelGrid grid;
  std::vector<const float*> density_g_cm3;
};

/// The cross sections of one material.
struct MaterialTable {
  std::string name;
  std::vector<double> attenuation_cm2_g;  ///< By Tables::energy_kev.
  std::vector<double> incoherent_per_g;   ///< The sum of S(q) over the atoms in a gram, by Tables::q.
  std::vector<double> coherent_per_g;     ///< The sum of F(q)^2 over the atoms in a gram, by Tables::q.
};

/// A filter whose thickness depends on the fan angle. Empty vectors mean none.
struct BowtieTable {
  std::vector<double> fan_angle_deg, thickness_mm;
  std::vector<double> attenuation_per_mm;  ///< By Tables::energy_kev.
};

/// A focused anti-scatter grid. A height of 0 means none.
struct GridTable {
  double strip_mm = 0, gap_mm = 0, height_mm = 0, focus_mm = 0;
  bool crossed = false;                          ///< A second, equal layer has its strips along u.
  std::vector<double> strip_per_mm, gap_per_mm;  ///< Attenuation by Tables::energy_kev.
};

/// All that depends on energy. Everything is interpolated linearly between its samples.
///
/// Under the full physics a material's `incoherent_per_g` and the bowtie's `attenuation_per_mm` may go on
/// past their axis, with its fluorescence and with the scatter of the bowtie and the air; see docs/sdk.md.
struct Tables {
  std::vector<double> energy_kev;      ///< Ascending, with a sample on each side of each absorption edge.
  std::vector<double> q_per_angstrom;  ///< sin(theta / 2) / wavelength, ascending from 0.
  std::vector<MaterialTable> materials;
  std::vector<double> line_kev, line_photons;  ///< The spectrum before the bowtie, ascending; any scale.
  std::vector<double> response;                ///< Signal for each incident photon, by energy_kev.
  BowtieTable bowtie;
  GridTable grid;
};

}  // namespace wambte
