// FDK's arithmetic for one pixel or voxel in each lane, shared by the CPU and the GPU.
//
// f(x) = sum over views of D / depth^2 * ramp(w * R cos(gamma) * p) at the projection of x, where D is the
// upright frame's distance, w the column weight, and R cos(gamma) the ray's share of the way to the axis
// (Feldkamp, Davis and Kress, 1984). In this form it also holds for a frame that is shifted or turned about
// z.
#pragma once

#include "recon/fdk_args.hpp"
#include "simd/lanes.hpp"

namespace wambte::WAMBTE_ISA {

/// atan(t) for |t| < 0.55, to 2e-6.
WAMBTE_FN Real small_atan(Real t) {
  Real total{};
  for (int k = 15; k > 0; k -= 2) total = 1.F / static_cast<float>(k) - t * t * total;
  return t * total;
}

/// The Catmull-Rom curve between b and c. It blurs far less than a straight line does.
WAMBTE_FN Real cubic(Real a, Real b, Real c, Real d, Real t) {
  return b + 0.5F * t * (c - a + t * (2.F * a - 5.F * b + 4.F * c - d + t * (3.F * (b - c) + d - a)));
}

/// The measured frame at a fractional pixel. Its lit edge repeats outwards.
WAMBTE_FN Real measured_at(const FdkLayout& g, const float* frame, Real column, Real row) {
  const int left = g.lit.first_column, right = left + g.lit.columns - 1;
  const int low = g.lit.first_row, high = low + g.lit.rows - 1;
  column = clamp(column, static_cast<float>(left), static_cast<float>(right));
  row = clamp(row, static_cast<float>(low), static_cast<float>(high));
  const Int c = to_int(column), r = to_int(row);
  const Int before = max(c - 1, splat(left)), next = min(c + 1, splat(right)),
            after = min(c + 2, splat(right));
  Real along[4];
  for (int k = 0; k < 4; ++k) {
    const Int start = min(max(r + (k - 1), splat(low)), splat(high)) * g.columns;
    along[k] = cubic(gather(frame, start + before), gather(frame, start + c), gather(frame, start + next),
                     gather(frame, start + after), column - to_real(c));
  }
  return cubic(along[0], along[1], along[2], along[3], row - to_real(r));
}

/// The line integral at an upright pixel, its row not grouped, when `g.resample` is set.
WAMBTE_FN Real resampled_at(const FdkLayout& g, const FdkView& view, const float* frame, Real column,
                            Real row) {
  const Real3 across = splat3(view.directions[0]), up = splat3(view.directions[1]);
  const Real3 pixel =
      splat3(view.first_pixel_mm) + across * (column * g.pitch_mm[0]) + up * (row * g.pitch_mm[1]);
  const Real3 ray = across * (view.first_slope[0] + column * view.slope_step[0]) +
                    up * (view.first_slope[1] + row * view.slope_step[1]) + splat3(view.directions[2]);
  Real t = -pixel.z / ray.z;
  Real along = pixel.x + t * ray.x;
  if (const float radius = g.radius_mm; radius > 0) {
    const Real depth = pixel.z + radius, a = ray.x * ray.x + ray.z * ray.z;
    const Real b = pixel.x * ray.x + depth * ray.z, c = pixel.x * pixel.x + depth * depth - radius * radius;
    t = (sqrt(max(b * b - a * c, Real{})) - b) / a;
    along = 2 * radius * small_atan(clamp((pixel.x + t * ray.x) / (radius + depth + t * ray.z), -.55F, .55F));
  }
  return measured_at(g, frame, along / g.pixel_mm[0] + static_cast<float>(g.columns - 1) / 2,
                     (pixel.y + t * ray.y) / g.pixel_mm[1] + static_cast<float>(g.rows - 1) / 2);
}

/// How far inside the edge the second value for `continue_row` lies, in columns.
WAMBTE_FN int edge_baseline(const FdkLayout& g) { return (g.width + 30) / 32; }

/// A row that the frame's edge cuts off goes on as the shadow of the uniform cylinder that has its value and
/// slope there (Hsieh et al., 2004), squeezed if need be to end within the pad.
struct Continuation {
  Real square, linear, quadratic;  ///< The squared line integral, by columns past the edge.
  Real columns;                    ///< Where it ends.
};

WAMBTE_FN Continuation continue_row(const FdkLayout& g, Real edge, Real inside) {
  const Real value = max(edge, Real{});
  const Real slope = min((edge - inside) / static_cast<float>(edge_baseline(g)), Real{});
  const Real length = value / (sqrt(slope * slope + g.edge_fall * g.edge_fall) - slope);
  const Real squeeze = max(length / static_cast<float>(g.pad), splat(1.F)), fall = g.edge_fall * squeeze;
  return {value * value, 2.F * value * slope * squeeze, -fall * fall, length / squeeze};
}

WAMBTE_FN Real continued_at(const Continuation& c, Real columns) {
  return sqrt(max(c.square + columns * (c.linear + columns * c.quadratic), Real{}));
}

/// R cos(gamma) for an upright column and group of rows, times D / depth^2 at the axis.
WAMBTE_FN Real cosine_weight(const FdkLayout& g, const FdkView& view, Real column, Real group) {
  const auto rows = static_cast<float>(g.row_group);
  const Real across = view.first_slope[0] + column * view.slope_step[0];
  const Real up = view.first_slope[1] + (group * rows + (rows - 1) / 2) * view.slope_step[1];
  return (across * view.to_axis[0] + view.to_axis[1]) * inverse_sqrt(across * across + up * up + 1.F);
}

/// Of the voxels (i, j) from the rotation axis, in mm2.
WAMBTE_FN Real squared_radius(const FdkLayout& g, Real i, Real j) {
  const Real x = (i - g.axis_voxel[0]) * g.voxel_mm[0], y = (j - g.axis_voxel[1]) * g.voxel_mm[1];
  return x * x + y * y;
}

/// Whether they are reconstructed.
WAMBTE_FN auto within_reach(const FdkLayout& g, Real i, Real j) {
  return squared_radius(g, i, j) <= g.reach_mm * g.reach_mm;
}

/// Where the voxels (i, j) fall on the filtered frame: slice k lies at `row + k * row_step`.
struct Footprint {
  Int column;        ///< With the next one, it is always inside the frame.
  Real left, right;  ///< The weights of the two.
  Real row, row_step;
};

WAMBTE_FN Footprint locate(const FdkLayout& g, const FdkView& view, Real i, Real j) {
  const auto at_first_slice = [&](const float* terms) { return terms[0] + terms[1] * i + terms[2] * j; };
  const Real zoom = reciprocal(at_first_slice(view.depth)), weight = zoom * zoom;
  const Real at = clamp(at_first_slice(view.column) * zoom, 0.F, static_cast<float>(g.filtered_width - 2));
  const Int column = to_int(at);
  const Real right = (at - to_real(column)) * weight;
  return {column, weight - right, right, at_first_slice(view.group) * zoom, view.group[3] * zoom};
}

}  // namespace wambte::WAMBTE_ISA
