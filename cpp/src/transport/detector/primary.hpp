// The primary and the open beam, with detector points in the lanes, for the CPU and the GPU.
#pragma once

#include "transport/detector/beam.hpp"

namespace wambte {

/// Every line of the spectrum.
struct Lines {
  enum Column { kSignal, kBowtie, kStrip, kGap, kMaterials };
  const float* table;  ///< count x (kMaterials + materials). Attenuation is per mm, to base 2.
  int count, materials;
};

/// The user's own voxels.
struct VoxelArrays {
  const float* const* density;  ///< By material; x fastest.
  int materials;
  int size[3];
  float voxel_mm[3];
};

namespace WAMBTE_ISA {

/// Writes each material's exact line integral, in g/cm3 times mm, to out[material * stride].
WAMBTE_FN void trace_voxels(const VoxelArrays& voxels, const Real3& from, const Real3& to, float* out,
                            std::ptrdiff_t stride) {
  const Real3 along = to - from;
  const Real start[3] = {from.x, from.y, from.z}, rate[3] = {along.x, along.y, along.z};
  Span span{splat(0.F), splat(1.F)};
  for (int axis = 0; axis < 3; ++axis) {
    clip_slab(span, start[axis], rate[axis], 0.F,
              static_cast<float>(voxels.size[axis]) * voxels.voxel_mm[axis]);
  }
  // t restarts at the entry, to keep its precision.
  const Real enter = min(span.enter, splat(1.F)), end = max(span.leave - enter, splat(0.F));
  Real next[3], pitch[3];
  Int move[3], left[3], index{};
  for (int axis = 0, cells = 1; axis < 3; cells *= voxels.size[axis], ++axis) {
    const float side = voxels.voxel_mm[axis];
    const Real at = (start[axis] + rate[axis] * enter) * (1 / side);
    const Real cell = floor(clamp(at, 0.F, static_cast<float>(voxels.size[axis] - 1)));
    const auto forward = rate[axis] > -1e-9F;
    pitch[axis] = side / max(abs(rate[axis]), splat(1e-9F));
    next[axis] = max(forward ? cell + 1.F - at : at - cell, splat(0.F)) * pitch[axis];
    move[axis] = forward ? splat(cells) : splat(-cells);
    left[axis] = forward ? (voxels.size[axis] - 1) - to_int(cell) : to_int(cell);
    index += to_int(cell) * cells;
  }
  for (int m = 0; m < voxels.materials; ++m) store(out + m * stride, splat(0.F));
  const Real length = sqrt(dot(along, along));
  for (Real t{}; any(t < end);) {
    const Real until = min(min(next[0], next[1]), min(next[2], end)), mm = (until - t) * length;
    for (int m = 0; m < voxels.materials; ++m) {
      store(out + m * stride, load(out + m * stride) + gather(voxels.density[m], index) * mm);
    }
    t = until;
    for (int axis = 0; axis < 3; ++axis) {
      const auto crosses = next[axis] <= until;
      const auto moves = crosses & (left[axis] > 0);
      index = moves ? index + move[axis] : index;
      left[axis] = moves ? left[axis] - 1 : left[axis];
      next[axis] = moves ? next[axis] + pitch[axis] : (crosses ? splat(2.F) : next[axis]);
    }
  }
}

struct Direct {
  Real open;     ///< What one mm2 reads with no object and the collimator open.
  Real primary;  ///< As a fraction of that.
};

/// `thickness[material * stride]` is from trace_voxels, or null for the open beam alone.
WAMBTE_FN Direct direct_signal(const Physics& physics, const Lines& lines, const Beam& beam,
                               const Nodes& nodes, int node, const float* thickness, std::ptrdiff_t stride) {
  const Sight line = sight(nodes, node, beam);
  const Shadow at = shadow_of(beam, node_vector(nodes, Nodes::kPosition, node));
  const Real bowtie = bowtie_mm(physics, beam, at.a);
  const bool grid = physics.grid.layers > 0;
  const Crossings crossing = grid ? crossings(physics.grid, nodes, node, line, beam.v) : Crossings{};
  Real open{}, primary{};
  const float* row = lines.table;
  for (int i = 0; i < lines.count; ++i, row += Lines::kMaterials + lines.materials) {
    Real signal = row[Lines::kSignal] * exp2(-min(bowtie * row[Lines::kBowtie], splat(30.F)));
    if (grid)
      signal *= max(through_grid(physics.grid, crossing, splat(row[Lines::kStrip]), splat(row[Lines::kGap])),
                    splat(1e-6F));
    open += signal;
    if (thickness == nullptr) continue;
    Real depth{};
    for (int m = 0; m < lines.materials; ++m)
      depth += row[Lines::kMaterials + m] * load(thickness + m * stride);
    primary += signal * exp2(-depth);
  }
  const auto lit =
      (at.a >= beam.field[0]) & (at.a <= beam.field[1]) & (at.b >= beam.field[2]) & (at.b <= beam.field[3]);
  return {open * line.solid_angle, lit ? primary / open : splat(0.F)};
}

}  // namespace WAMBTE_ISA
}  // namespace wambte
