// Moving known objects, a prior or a couch, and laying them on another grid.
#pragma once

#include <array>
#include <functional>

#include "correction/common/body.hpp"

namespace wambte::correction {

/// The least and the greatest x, y and z.
using Bounds = std::array<std::array<double, 3>, 2>;
Bounds bounds_mm(const VoxelGrid& grid);

/// Turned about the origin, right-handed about x, then y, then z; and then shifted.
VoxelGrid moved(const VoxelGrid& grid, std::array<double, 3> rotation_deg, Vec3 shift_mm);

/// The densities on a grid along x, y and z, with their mass kept.
///
/// The object is first cut, along its own axes, into cells the size of the new voxels. Unless it is turned,
/// those are the new voxels, and the means are exact. If it is, each cell is shared among eight of them.
Body resampled(const Body& body, const VoxelGrid& grid);

/// Cubic voxels along x, y and z that cover the box, with one to spare on each side.
VoxelGrid grid_around(const Bounds& box, double voxel_mm);

/// Of a body on a grid along x, y and z: the voxels whose middles pass the test, and vacuum in the others.
Body part_of(Body body, const std::function<bool(Vec3 mm)>& kept);

/// Adds a body on the same grid.
void add(Body& total, const Body& more);
/// Both, on a grid of `voxel_mm` that holds them.
Body joined(const Body& first, const Body& second, double voxel_mm);
/// Without the vacuum around it. The cuts lie on a lattice, so they seldom move between iterations.
Body trimmed(Body body);

}  // namespace wambte::correction
