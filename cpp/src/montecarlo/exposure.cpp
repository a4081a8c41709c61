#include "montecarlo/exposure.hpp"

#include <numeric>

#include "physics/cross_sections.hpp"
#include "transport/detector/next_event_tables.hpp"
#include "transport/plan/view_setup.hpp"

namespace wambte::mc {
namespace {

Surface make_surface(const Panel& panel, const GridTable& grid) {
  const Detector& d = panel.detector;
  Surface s{};
  to_floats(panel.centre, s.centre);
  to_floats(panel.u, s.u);
  to_floats(panel.v, s.v);
  to_floats(panel.normal, s.normal);
  to_floats(panel.foot - panel.normal * grid.focus_mm, s.focus);
  s.columns = d.columns;
  s.rows = d.rows;
  for (int side = 0; side < 2; ++side) {
    s.half_mm[side] = static_cast<float>(d.pixel_mm[side] * (side == 0 ? d.columns : d.rows) / 2);
    s.per_pixel_mm[side] = static_cast<float>(1 / d.pixel_mm[side]);
  }
  s.curvature_per_mm = d.radius_mm > 0 ? static_cast<float>(1 / d.radius_mm) : 0;
  const int layers = grid.crossed ? 2 : 1;
  s.grid = {static_cast<float>(grid.strip_mm), static_cast<float>(grid.strip_mm + grid.gap_mm),
            static_cast<float>(grid.height_mm), grid.height_mm > 0 ? layers : 0};
  return s;
}

/// The collimated field, less what passes beside the box.
std::array<double, 4> useful_field(const Panel& panel, const Point& extent) {
  std::array<double, 4> shadow{HUGE_VAL, -HUGE_VAL, HUGE_VAL, -HUGE_VAL};
  for (const unsigned corner : {0, 1, 2, 3, 4, 5, 6, 7}) {
    const auto end = [&](unsigned bit, float mm) { return (corner & bit) != 0 ? mm : 0.0; };
    const Vec3 point{end(1, extent.x), end(2, extent.y), end(4, extent.z)};
    if (dot(point - panel.source, panel.normal) <= 0) return panel.field_mm;
    const auto [a, b] = panel.project(point);
    shadow = {std::min(shadow[0], a), std::max(shadow[1], a), std::min(shadow[2], b), std::max(shadow[3], b)};
  }
  const auto& field = panel.field_mm;
  return {std::clamp(shadow[0], field[0], field[1]), std::clamp(shadow[1], field[0], field[1]),
          std::clamp(shadow[2], field[2], field[3]), std::clamp(shadow[3], field[2], field[3])};
}

/// The field, times `scale`, about `middle`.
Sheet sheet(const Panel& panel, const std::array<double, 4>& field_mm, Vec3 middle, double scale) {
  const Vec3 u = panel.u * scale, v = panel.v * scale;
  return {to_point(middle + u * field_mm[0] + v * field_mm[2]), to_point(u * (field_mm[1] - field_mm[0])),
          to_point(v * (field_mm[3] - field_mm[2]))};
}

double total(const std::vector<double>& values) { return std::accumulate(values.begin(), values.end(), 0.0); }

/// Views with the same pose then give the same bits, however they are turned.
Panel in_own_frame(const Panel& panel) {
  const auto local = [&](Vec3 point) {
    const auto rounded = [&](Vec3 axis) { return std::round(dot(point - panel.centre, axis) * 1e4) / 1e4; };
    return Vec3{rounded(panel.u), rounded(panel.v), rounded(panel.normal)};
  };
  Panel own(panel.detector, {local(panel.source), {}, {1, 0, 0}, {0, 1, 0}});
  if (panel.start.share < 1)
    own.start = {local(panel.start.middle), panel.start.distance_mm, panel.start.share};
  return own;
}

}  // namespace

Lines::Lines(const Tables& tables, const std::vector<double>& preference) {
  const std::vector<double>& photons = tables.line_photons;
  const double chances = std::inner_product(photons.begin(), photons.end(), preference.begin(), 0.0);
  const double all = total(photons);
  double sum = 0;
  for (std::size_t line = 0; line < photons.size(); ++line) {
    if (photons[line] * preference[line] <= 0) continue;
    sum += photons[line] * preference[line] / chances;
    energy_kev_.push_back(static_cast<float>(tables.line_kev[line]));
    weight_.push_back(static_cast<float>(chances / (all * preference[line])));
    below_.push_back(static_cast<float>(sum));
  }
  below_.back() = 1;
  for (int i = 0; i < kGuides; ++i) {
    guide_[i] =
        std::lower_bound(below_.begin(), below_.end(), static_cast<float>(i) / kGuides) - below_.begin();
  }
}

Exposure::Exposure(const Tables& t, const Interactions& i, const Medium& m, const Outside* o,
                   const Detector& detector, const View& view)
    : tables(t),
      interactions(i),
      medium(m),
      outside(o),
      panel(detector, view, m.grid()),
      surface(make_surface(panel, t.grid)),
      field_mm_(useful_field(panel, m.extent_mm())),
      starts_(sheet(panel, field_mm_, panel.start.middle, 1 - panel.start.share)),
      rays_(sheet(panel, field_mm_, panel.foot - panel.start.middle, panel.start.share)),
      area_times_distance_(static_cast<float>((field_mm_[1] - field_mm_[0]) * (field_mm_[3] - field_mm_[2]) *
                                              panel.start.distance_mm)) {}

bool Exposure::emit(float a, float b, float line, const Lines& lines, Photon& photon) const {
  const Point ray = rays_.at(a, b);
  const float per_mm = 1 / std::sqrt(dot(ray, ray));
  photon = {starts_.at(a, b), ray * per_mm, 0, area_times_distance_ * per_mm * per_mm * per_mm};
  lines.draw(line, photon);
  if (!tables.bowtie.fan_angle_deg.empty()) {
    const double fan_deg = panel.fan_angle_deg(field_mm_[0] + a * (field_mm_[1] - field_mm_[0]));
    photon.weight *= std::exp(-static_cast<float>(bowtie_thickness_mm(tables, fan_deg)) *
                              interactions.bowtie_per_mm(interactions.bin(photon.energy_kev)));
  }
  return photon.weight > 0 && medium.enter(photon);
}

void Exposure::arrive(const Photon& photon, double* image) const {
  const Point u = scalar::splat3(surface.u), v = scalar::splat3(surface.v),
              n = scalar::splat3(surface.normal);
  const Point from = photon.position - scalar::splat3(surface.centre);
  const double x = dot(from, u), z = dot(from, n), dx = dot(photon.direction, u),
               dz = dot(photon.direction, n);
  // The surface is k (x^2 + z^2) + 2 z = 0, for a curvature k that may be 0. This root leaves it outwards.
  const double k = surface.curvature_per_mm;
  const double b = k * (x * dx + z * dz) + dz, c = k * (x * x + z * z) + 2 * z;
  const double squared = b * b - k * (dx * dx + dz * dz) * c;
  if (squared <= 0 || b + std::sqrt(squared) == 0) return;
  const double length = -c / (b + std::sqrt(squared));
  if (length <= 0) return;
  const double side = x + length * dx;
  const auto along = static_cast<float>(k > 0 ? std::atan2(k * side, 1 + k * (z + length * dz)) / k : side);
  const auto up = static_cast<float>(dot(from, v) + length * dot(photon.direction, v));
  if (!(std::abs(along) < surface.half_mm[0] && std::abs(up) < surface.half_mm[1])) return;
  image[scalar::pixel_at(surface, along, up)] +=
      photon.weight * scalar::detect(interactions.spectra(), surface,
                                     scalar::surface_point(surface, along, up), photon.direction,
                                     interactions.bin(photon.energy_kev));
}

void open_beam(const Exposure& e, const Executor& executor, double* image) {
  const Detector& d = e.panel.detector;
  // A bowtie changes across a large pixel, so that is averaged over several points.
  const int across = (191 + d.columns) / d.columns, down = (47 + d.rows) / d.rows;
  Panel finer = in_own_frame(e.panel);
  finer.detector.columns *= across;
  finer.detector.rows *= down;
  finer.detector.pixel_mm = {d.pixel_mm[0] / across, d.pixel_mm[1] / down};
  const OwnedPhysics physics(e.tables);
  const Beam beam = beam_of(finer);
  const double scale =
      finer.detector.pixel_mm[0] * finer.detector.pixel_mm[1] * ScaledResponse(e.tables).signal;
  executor.run(d.rows, [&](std::size_t row, const Executor&) {
    for (int j = 0; j < down; ++j) {
      const OwnedNodes points = OwnedNodes::pixel_row(
          finer, e.surface.grid.layers > 0 ? e.tables.grid.focus_mm : 0, static_cast<double>(row * down + j));
      for (int i = 0; i < points.columns; ++i) {
        image[row * d.columns + i / across] +=
            scale *
            scalar::direct_signal(physics.view(), physics.open_lines(), beam, points.view(), i, nullptr, 0)
                .open;
      }
    }
  });
}

}  // namespace wambte::mc
