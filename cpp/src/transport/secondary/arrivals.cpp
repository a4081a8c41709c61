#include "transport/secondary/arrivals.hpp"

#include <algorithm>
#include <cmath>

#include "geometry/resample.hpp"
#include "physics/bowtie.hpp"
#include "physics/random.hpp"
#include "transport/detector/next_event_tables.hpp"

namespace wambte {
namespace {

// Doubling all these changes the signal by the amount that docs/physics.md states.
constexpr int kIntervals = 16;  // Along the panel's longer side.
constexpr int kAirSamples = 377;
constexpr int kPatchColumns = 6, kPatchRows = 4;
constexpr int kPointsASide = 3, kDepths = 2;  // In each patch.
constexpr int kLaterCollisions = 6000, kMostHistories = 60000;
constexpr int kSlowNodes = 3;  // Along each side, for the higher orders.

// The straight way from a place of scatter to a point of the panel.
struct Way {
  Way(const Panel& panel, Vec3 from, const PanelPoint& to) {
    const Vec3 along = to.position - from;
    const double squared = dot(along, along) + 1e-6;
    direction = along * (1 / std::sqrt(squared));
    const double cosine = dot(direction, to.normal), secant = 1 / std::max(cosine, 1e-3);
    solid_angle = std::max(cosine, 0.0) / squared;
    slopes = {dot(direction, to.tangent) * secant - to.strip_slope[0],
              dot(direction, panel.v) * secant - to.strip_slope[1]};
  }
  Vec3 direction;
  double solid_angle;            // Of one mm2.
  std::array<double, 2> slopes;  // Against the grid's strips.
};

double fraction_of(double x) { return x - std::floor(x); }

class Quadrature {
 public:
  Quadrature(const Surroundings& around, const Bands& bands, const Panel& panel)
      : around_(around), bands_(bands), panel_(panel), bowtie_(around, panel), field_(panel.field_mm) {
    const Tables& t = around.tables;
    double photons = 0, kev = 0;
    for (std::size_t i = 0; i < t.line_kev.size(); ++i)
      photons += t.line_photons[i], kev += t.line_photons[i] * t.line_kev[i];
    // Light atoms scatter coherently out to about q = 0.25 per angstrom; incoherent scatter is wider.
    peak_radians_ = std::clamp(2 * 0.25 * kKevAngstrom * photons / kev, 0.05, 0.5);
  }

  [[nodiscard]] PanelPoint point(int column, int row, const std::array<int, 2>& size) const {
    const Detector& d = panel_.detector;
    const GridTable& grid = around_.tables.grid;
    return panel_.at(node_pixel(column, size[0], d.columns), node_pixel(row, size[1], d.rows),
                     grid.height_mm == 0 ? 0 : grid.focus_mm);
  }

  [[nodiscard]] Arrivals::Node node(const PanelPoint& to) const {
    const auto [a, b] = panel_.project(to.position);
    const double depth = dot(to.position - panel_.source, panel_.normal) / panel_.distance_mm;
    Arrivals::Node node{
        {static_cast<float>(a), static_cast<float>(b), static_cast<float>(depth)}, {}, {}, {}, 0};
    if (a >= field_[0] && a <= field_[1] && b >= field_[2] && b <= field_[3]) {
      const Way way(panel_, panel_.source, to);
      node.beam =
          (bands_.passed(bowtie_.thickness_mm(a)) * bands_.response * bands_.through_grid(way.slopes)).sum() *
          static_cast<float>(way.solid_angle);
    }
    if (around_.air) add_air(to, node);
    for (int patch = 0; bowtie_.scatters() && patch < kPatchColumns * kPatchRows; ++patch)
      add_patch(patch, to, node);
    return node;
  }

  [[nodiscard]] std::vector<Origin> patches() const {
    std::vector<Origin> all;
    for (int patch = 0; bowtie_.scatters() && patch < kPatchColumns * kPatchRows; ++patch) {
      double total = 0, moment = 0, thickness = 0;
      for (int i = 0; i < kPointsASide; ++i) {
        const double a = patch_a(patch, i), mm = bowtie_.thickness_mm(a),
                     weight = mm * bands_.passed(mm).sum() + 1e-30;
        total += weight, moment += weight * a, thickness += weight * mm;
      }
      all.push_back(
          {static_cast<float>(moment / total), static_cast<float>(patch_b(patch, kPointsASide / 2)),
           static_cast<float>((around_.bowtie_distance_mm + thickness / total / 2) / panel_.distance_mm)});
    }
    return all;
  }

  // The collisions in the bowtie after the first.
  [[nodiscard]] std::vector<Particle> later_collisions() const {
    const Tables& t = around_.tables;
    const ScaledResponse response(t);
    std::vector<double> below;  // Lines are drawn by their signal behind the thinnest part.
    for (std::size_t i = 0; i < t.line_kev.size(); ++i)
      below.push_back((i == 0 ? 0 : below.back()) + t.line_photons[i] * (response(t.line_kev[i]) + 0.01) *
                                                        bowtie_transmission(t, t.line_kev[i]));
    std::vector<Particle> collisions;
    std::uint32_t counter = 0;
    const auto uniform = [&] {
      return static_cast<double>(scalar::to_unit(scalar::scramble(0x9e3779b9U * ++counter)));
    };
    int histories = 0;
    for (; histories < kMostHistories && collisions.size() < kLaterCollisions; ++histories) {
      const auto step = [&](double irrational) { return fraction_of(0.5 + histories * irrational); };
      const double a = field_[0] + step(0.6180339887) * (field_[1] - field_[0]),
                   b = field_[2] + step(0.4142135624) * (field_[3] - field_[2]);
      const auto line =
          std::lower_bound(below.begin(), below.end() - 1, step(0.7320508076) * below.back()) - below.begin();
      const double kev = t.line_kev[line],
                   chance = (below[line] - (line == 0 ? 0 : below[line - 1])) / below.back();
      const double mm = bowtie_.thickness_mm(a), before_mm = mm * step(0.2360679775);
      const Vec3 ray = panel_.plane_point(a, b) - panel_.source, direction = unit(ray);
      const double track = t.line_photons[line] / response.photons / chance * steradians(ray) * mm *
                           std::exp(-bowtie_per_mm(t, kev) * before_mm);
      bowtie_.follow(
          {panel_.source + direction * (bowtie_.entry_mm(direction) + before_mm), direction, kev, track},
          uniform, [&](const Particle& collision) { collisions.push_back(collision); });
    }
    for (Particle& collision : collisions) collision.weight /= histories;
    return collisions;
  }

  // By patch.
  [[nodiscard]] std::vector<ByBand> higher_orders(const std::vector<Particle>& collisions,
                                                  const PanelPoint& to) const {
    const Tables& t = around_.tables;
    const ScaledResponse response(t);
    std::vector<ByBand> signals(std::size_t{kPatchColumns} * kPatchRows);
    for (const Particle& c : collisions) {
      const Way way(panel_, c.position, to);
      const double cosine = dot(way.direction, c.direction), mm = bowtie_.path_mm(c.position, way.direction);
      const auto [a, b] = panel_.project(c.position);
      const auto cell = [](double at, const double* range, int count) {
        return static_cast<int>(
            std::clamp((at - range[0]) / (range[1] - range[0]) * count, 0.0, count - 1.0));
      };
      ByBand& signal =
          signals[cell(b, &field_[2], kPatchRows) * kPatchColumns + cell(a, field_.data(), kPatchColumns)];
      const auto add = [&](double cm2_sr, double kev) {
        signal.of[bands_.band_of(kev)] +=
            static_cast<float>(c.weight * kCmPerMm * cm2_sr * response(kev) *
                               std::exp(-bowtie_per_mm(t, kev) * mm) * way.solid_angle);
      };
      add(compton_cm2_g_sr(t, Surroundings::kBowtie, c.energy_kev, cosine),
          compton_energy_kev(c.energy_kev, cosine));
      add(rayleigh_cm2_g_sr(t, Surroundings::kBowtie, c.energy_kev, cosine), c.energy_kev);
    }
    return signals;
  }

  [[nodiscard]] ByBand through_grid(const Origin& from, const PanelPoint& to) const {
    return bands_.through_grid(
        Way(panel_, panel_.source + (panel_.plane_point(from.a, from.b) - panel_.source) * from.depth, to)
            .slopes);
  }

 private:
  // Those of the whole field, were all of it where this ray to the beam plane ends.
  [[nodiscard]] double steradians(Vec3 ray) const {
    return (field_[1] - field_[0]) * (field_[3] - field_[2]) * panel_.distance_mm / std::pow(norm(ray), 3);
  }
  [[nodiscard]] double patch_a(int patch, int i) const {
    return field_[0] +
           (patch % kPatchColumns + (i + 0.5) / kPointsASide) / kPatchColumns * (field_[1] - field_[0]);
  }
  [[nodiscard]] double patch_b(int patch, int j) const {
    const int row = patch / kPatchColumns;
    return field_[2] + (row + (j + 0.5) / kPointsASide) / kPatchRows * (field_[3] - field_[2]);
  }

  // The signal from a track of `photons` times `track` along `direction`, which is also added to the parts.
  ByBand send(Surroundings::Material material, const ByBand& photons, double track, Vec3 direction,
              const Way& way, Arrivals::Node& node) const {
    const double chord = norm(way.direction - direction);
    const ByBand signal = photons * bands_.scatter(material, chord) * bands_.through_grid(way.slopes) *
                          static_cast<float>(track * way.solid_angle);
    const float compton = bands_.compton_share(material, chord);
    node.parts[0] += signal.sum() * compton;
    node.parts[1] += signal.sum() * (1 - compton);
    return signal;
  }

  void add_patch(int patch, const PanelPoint& to, Arrivals::Node& node) const {
    constexpr int kPoints = kPatchColumns * kPatchRows * kPointsASide * kPointsASide * kDepths;
    ByBand& signal = node.bowtie.emplace_back();
    for (int i = 0; i < kPointsASide; ++i) {
      const double a = patch_a(patch, i), mm = bowtie_.thickness_mm(a);
      for (const double share : {0.2113248654, 0.7886751346}) {  // Gauss's two depths.
        ByBand photons;
        for (int j = 0; j < kPointsASide; ++j) {
          const Vec3 ray = panel_.plane_point(a, patch_b(patch, j)) - panel_.source, direction = unit(ray);
          const Vec3 from = panel_.source + direction * (bowtie_.entry_mm(direction) + share * mm);
          const Way way(panel_, from, to);
          if (j == 0) photons = bands_.passed(share * mm + bowtie_.path_mm(from, way.direction));
          signal +=
              send(Surroundings::kBowtie, photons, steradians(ray) * mm / kPoints, direction, way, node);
        }
      }
    }
  }

  // Along each side the samples have a density of (width + distance from the node's own ray)^-2, where the
  // width is that of the forward peak from their depth. That also cancels the inverse square near the panel.
  void add_air(const PanelPoint& to, Arrivals::Node& node) const {
    node.air.reserve(kAirSamples);
    for (int i = 0; i < kAirSamples; ++i) {
      const double depth = node.at.depth * (i + 0.5) / kAirSamples;
      const double width = peak_radians_ * (node.at.depth - depth) * panel_.distance_mm;
      double share_of_field = 1;
      const auto draw = [&](double own, const double* range, double irrational) {
        const auto integral = [&](double mm) { return (mm - own) / (width + std::abs(mm - own)); };
        const double span = integral(range[1]) - integral(range[0]),
                     s = integral(range[0]) + span * fraction_of(0.5 + i * irrational);
        const double stretch = 1 / (1 - std::abs(s));
        share_of_field *= span * width * stretch * stretch / (range[1] - range[0]);
        return own + width * s * stretch;
      };
      const double a = draw(node.at.a, field_.data(), 0.7548776662),
                   b = draw(node.at.b, &field_[2], 0.5698402910);
      const Vec3 ray = panel_.plane_point(a, b) - panel_.source, direction = unit(ray),
                 from = panel_.source + ray * depth;
      const Way way(panel_, from, to);
      const bool behind_bowtie = norm(ray) * depth > bowtie_.entry_mm(direction);
      const double mm = behind_bowtie ? bowtie_.thickness_mm(a) : bowtie_.path_mm(from, way.direction);
      const double track = steradians(ray) * share_of_field * norm(ray) * node.at.depth / kAirSamples;
      node.air.push_back({{static_cast<float>(a), static_cast<float>(b), static_cast<float>(depth)},
                          send(Surroundings::kAir, bands_.passed(mm), track, direction, way, node)});
    }
  }

  const Surroundings& around_;
  const Bands& bands_;
  const Panel& panel_;
  Bowtie bowtie_;
  std::array<double, 4> field_;
  double peak_radians_;
};

}  // namespace

Arrivals::Arrivals(const Surroundings& around, const Bands& bands, const Panel& panel,
                   const Executor& executor) {
  const Detector& d = panel.detector;
  const std::array<int, 2> pixels{d.columns, d.rows};
  spacing_mm = std::max(d.columns * d.pixel_mm[0], d.rows * d.pixel_mm[1]) / kIntervals;
  for (std::size_t side = 0; side < 2; ++side)
    size[side] =
        std::min(pixels[side],
                 std::max(static_cast<int>(std::ceil((pixels[side] - 1) * d.pixel_mm[side] / spacing_mm)) + 1,
                          kSlowNodes));
  const Quadrature quadrature(around, bands, panel);
  patches = quadrature.patches();

  const std::array<int, 2> slow{std::min(size[0], kSlowNodes), std::min(size[1], kSlowNodes)};
  const std::vector<Particle> collisions =
      patches.empty() ? std::vector<Particle>{} : quadrature.later_collisions();
  std::vector<std::vector<ByBand>> later(static_cast<std::size_t>(slow[0]) * slow[1]);
  executor.run(later.size(), [&](std::size_t i, const Executor&) {
    const auto index = static_cast<int>(i);
    later[i] = quadrature.higher_orders(collisions, quadrature.point(index % slow[0], index / slow[0], slow));
  });

  const Taps across = interpolation(slow[0], size[0], kSlowNodes),
             down = interpolation(slow[1], size[1], kSlowNodes);
  nodes.resize(static_cast<std::size_t>(size[0]) * size[1]);
  executor.run(nodes.size(), [&](std::size_t index, const Executor&) {
    const int column = static_cast<int>(index) % size[0], row = static_cast<int>(index) / size[0];
    const PanelPoint to = quadrature.point(column, row, size);
    Node& node = nodes[index] = quadrature.node(to);
    for (std::size_t patch = 0; patch < patches.size(); ++patch) {
      ByBand signal;
      for (int j = 0; j < down.width; ++j) {
        for (int i = 0; i < across.width; ++i) {
          signal += later[(down.first[row] + j) * slow[0] + across.first[column] + i][patch] *
                    (down.weight[row * down.width + j] * across.weight[column * across.width + i]);
        }
      }
      signal = signal * quadrature.through_grid(patches[patch], to);
      node.bowtie[patch] += signal;
      node.parts[2] += signal.sum();
    }
  });
}

}  // namespace wambte
