// The kernels of montecarlo/rays.hpp.
#include "montecarlo/detection.hpp"

namespace wambte::WAMBTE_ISA {
namespace {

WAMBTE_FN Real3 load3(const float (&p)[3][mc::kRayRoom], int i) {
  return {load(p[0] + i), load(p[1] + i), load(p[2] + i)};
}

struct Draw {
  Real mm, mm_per_s;
};

WAMBTE_FN Draw draw(const mc::Aims& aims, int side, int i, float half_mm) {
  const Real s = load(aims.s[side] + i), width = load(aims.width_mm + i);
  const Real stretch = reciprocal(max(1.F - abs(s), splat(1e-7F)));
  return {clamp(load(aims.centre_mm[side] + i) + width * s * stretch, -half_mm, half_mm),
          width * stretch * stretch};
}

WAMBTE_FN Int zone(Real mm, float half_mm, int zones) {
  return min(to_int((mm + half_mm) * (static_cast<float>(zones) / (2 * half_mm))), splat(zones - 1));
}

/// Shortens a ray's span, in mm, to the voxels' slab along one axis.
WAMBTE_FN void clip(const mc::Voxels& voxels, int axis, Real position, Real direction, Real& enter,
                    Real& leave) {
  const Real inverse = safe_inverse(direction);
  const Real low = -position * inverse,
             high = (static_cast<float>(voxels.size[axis]) * voxels.voxel_mm[axis] - position) * inverse;
  enter = max(enter, min(low, high));
  leave = min(leave, max(low, high));
}

/// Where a ray next crosses a plane of voxels along one axis.
struct Crossing {
  Real next_mm, apart_mm;
  Int stride, offset;
};

WAMBTE_FN Crossing first_crossing(const mc::Voxels& voxels, const mc::Rays& rays, int i, int axis,
                                  int stride) {
  const float voxel = voxels.voxel_mm[axis];
  const Real position = load(rays.position[axis] + i), inverse = safe_inverse(load(rays.direction[axis] + i));
  const Real cell =
      clamp(floor(position * voxels.per_mm[axis]), 0, static_cast<float>(voxels.size[axis] - 1));
  const Real plane = (inverse > 0.F ? cell + 1.F : cell) * voxel;
  return {abs((plane - position) * inverse), abs(inverse) * voxel,
          inverse > 0.F ? splat(stride) : splat(-stride), to_int(cell) * stride};
}

WAMBTE_FN void pass(Crossing& c, Real at_mm, Int& index) {
  index = c.next_mm <= at_mm ? index + c.stride : index;
  c.next_mm = c.next_mm <= at_mm ? c.next_mm + c.apart_mm : c.next_mm;
}

}  // namespace

void aim_rays(const mc::Spectra& t, const mc::Voxels& voxels, const mc::Surface& surface, mc::Aims& aims,
              int count) {
  for (int i = 0; i < count; i += kLanes) {
    const Draw along = draw(aims, 0, i, surface.half_mm[0]), up = draw(aims, 1, i, surface.half_mm[1]);
    const SurfacePoint point = surface_point(surface, along.mm, up.mm);
    const Real3 from = load3(aims.position, i), ray = point.position - from;
    const Real squared = max(dot(ray, ray), splat(1e-12F)), per_mm = inverse_sqrt(squared);
    const Real3 out = ray * per_mm, turn = out - load3(aims.direction, i);
    const Real versine = 0.5F * dot(turn, turn), energy = load(aims.energy_kev + i);
    const Int shape = load(aims.shape + i);
    const Real kept =
        (shape & 1) == 1 ? splat(1.F) : reciprocal(1.F + energy * mc::kPerElectronKev * versine);
    const Int bin = energy_bin(t, energy * kept);
    const Real table =
        gather(t.shape, max(shape, splat(0)) * mc::kTransferBins + transfer_bin(energy, versine));
    const Real phase = shape == mc::kIsotropic ? splat(1.F) : angular_factor(kept, versine) * table;
    const Real solid_angle =
        max(dot(out, point.normal), splat(0.F)) * per_mm * per_mm * along.mm_per_s * up.mm_per_s;
    store(aims.score + i, load(aims.score + i) * phase * solid_angle * detect(t, surface, point, out, bin));

    Real enter{}, leave = squared * per_mm;
    clip(voxels, 0, from.x, out.x, enter, leave);
    clip(voxels, 1, from.y, out.y, enter, leave);
    clip(voxels, 2, from.z, out.z, enter, leave);
    const Real length = max(leave - enter, splat(0.F));
    store(aims.enter_mm + i, length > 0.F ? enter : splat(0.F));
    const Real steps_per_mm =
        abs(out.x) * voxels.per_mm[0] + abs(out.y) * voxels.per_mm[1] + abs(out.z) * voxels.per_mm[2];
    store(aims.direction[0] + i, out.x);
    store(aims.direction[1] + i, out.y);
    store(aims.direction[2] + i, out.z);
    store(aims.length_mm + i, length);
    store(aims.steps + i, to_int(length * steps_per_mm));
    store(aims.energy_bin + i, bin);
    store(aims.zone + i, zone(up.mm, surface.half_mm[1], mc::kZoneRows) * mc::kZoneColumns +
                             zone(along.mm, surface.half_mm[0], mc::kZoneColumns));
    store(aims.pixel + i, pixel_at(surface, along.mm, up.mm));
  }
}

void trace_rays(const mc::Spectra& t, const mc::Voxels& voxels, mc::Rays& rays, int count) {
  const Int last = splat(voxels.count - 1);
  for (int i = 0; i < count; i += kLanes) {
    const Real end = load(rays.length_mm + i);
    const Int row = load(rays.energy_bin + i) * (3 * t.materials);
    Real depth{};
    for (int pair = 0; pair < t.materials / 2; ++pair) {
      const std::int32_t* words = plane_of(voxels, pair);
      Crossing x = first_crossing(voxels, rays, i, 0, 1),
               y = first_crossing(voxels, rays, i, 1, voxels.size[0]),
               z = first_crossing(voxels, rays, i, 2, voxels.size[0] * voxels.size[1]);
      Int index = x.offset + y.offset + z.offset;
      Real low{}, high{};
      for (Real at{}; any(at < end);) {
        const Real plane = min(min(x.next_mm, y.next_mm), z.next_mm), to = min(plane, end);
        // Rounding may step a hair out of the box, and finished lanes run on with steps of no length.
        const Int word = gather_where(at < end, words, min(max(index, splat(0)), last));
        low += (to - at) * low_number(word);
        high += (to - at) * high_number(word);
        pass(x, to, index);
        pass(y, to, index);
        pass(z, to, index);
        at = to;
      }
      depth +=
          low * gather(t.coefficients, row + 6 * pair) + high * gather(t.coefficients, row + 6 * pair + 3);
    }
    store(rays.transmission + i, exp2(depth * -mc::kLog2E));
  }
}

}  // namespace wambte::WAMBTE_ISA
