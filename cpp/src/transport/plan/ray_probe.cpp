#include "transport/plan/ray_probe.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "geometry/vec3.hpp"
#include "volume/haar.hpp"

namespace wambte {
namespace {

constexpr std::size_t kTasks = 8;
constexpr std::size_t kMostExactVoxels = 4000000;  // A finer object is traced on a level of its pyramid.
constexpr float kOpaque = 30;
constexpr int kOffsets = 4;  // Of the steps. Their mean depth is that of steps a quarter as long.
constexpr double kLeastAngle = 0.02, kMostAngle = 0.4;  // In radians, from a far panel's to a near one's.
constexpr double kNoiseSigmas = 1.5;
constexpr double kSizesToTheSource = 4;

double kronecker(int n, double step) { return std::fmod(0.5 + n * step, 1.0); }

using Counts = std::array<float, kMostChannels>;

Counts stepped(const PackedGrid& grid, const Point& from, const Point& along, float step_mm, float offset) {
  const scalar::Span span = scalar::clip(grid, from, along, 1.F, false);
  Counts thickness{};
  scalar::sum_values(grid, scalar::steps_over(grid, from, along, span, step_mm, true, offset), along,
                     thickness.data(), 1);
  return thickness;
}

float depth_of(const Counts& thickness, const RayProbe::Energy& energy) {
  return std::clamp(std::inner_product(thickness.begin(), thickness.end(), energy.per_count.begin(), 0.F),
                    0.F, kOpaque);
}

Point far(const Point& leg) { return leg * (1e5F / (std::sqrt(dot(leg, leg)) + 1e-20F)); }

}  // namespace

template <class OfPath>
auto RayProbe::summed(const OfPath& of_path) const {
  std::array<decltype(of_path(std::size_t{})), kTasks> parts{};
  const auto add = [](auto& total, const auto& more) {
    for (std::size_t k = 0; k < total.size(); ++k) total[k] += more[k];
  };
  executor_.run(kTasks, [&](std::size_t task, const Executor&) {
    auto sums = parts[task];
    for (std::size_t i = task * paths_.size() / kTasks; i < (task + 1) * paths_.size() / kTasks; ++i)
      add(sums, of_path(i));
    parts[task] = sums;
  });
  for (std::size_t task = 1; task < kTasks; ++task) add(parts[0], parts[task]);
  return parts[0];
}

RayProbe::RayProbe(const std::vector<OwnedLevel>& levels, const Box& box, const Outline& outline,
                   std::vector<float> per_mm, int paths, const Executor& executor)
    : box_(box), per_mm_(std::move(per_mm)), executor_(executor) {
  const OwnedLevel& coarse = finest_within(levels, 8000);
  const std::vector<Place> filled = filled_blocks(coarse);
  const int rounds = std::max(1, static_cast<int>(std::lround(paths / static_cast<double>(filled.size()))));
  const std::size_t step = std::max<std::size_t>(1, filled.size() / paths);
  for (int round = 0; round < rounds; ++round) {
    for (std::size_t i = 0; i < filled.size(); i += step) {
      // An even stride could pass by a whole sheet.
      const Place& at =
          filled[std::min(i + scalar::scramble(static_cast<std::uint32_t>(i)) % step, filled.size() - 1)];
      const scalar::Drawn drawn = scalar::draw_point(
          coarse, at, scalar::block_at(coarse, at.i, at.j, at.k).density, scalar::scramble(round + 1));
      const Point point = scalar::splat3(drawn.point);
      const int n = static_cast<int>(paths_.size());
      const double azimuth = 2 * kPi * kronecker(n, 0.6180339887),
                   turn = 2 * kPi * kronecker(n, 0.4142135624),
                   angle = kLeastAngle * std::pow(kMostAngle / kLeastAngle, kronecker(n, 0.7320508076)),
                   slope = (point.z - (box.lo[2] + box.hi[2]) / 2) / (kSizesToTheSource * outline.size_mm);
      paths_.push_back({point, to_box(point, azimuth + kPi, -slope),
                        to_box(point, azimuth + angle * std::cos(turn), slope + angle * std::sin(turn)),
                        drawn.scale * std::inner_product(outline.strength.begin(), outline.strength.end(),
                                                         drawn.density, 0.0),
                        0, 0});
    }
  }
  const LevelTracer voxels(finest_within(levels, kMostExactVoxels));
  executor.run(kTasks, [&](std::size_t task, const Executor&) {
    for (std::size_t i = task * paths_.size() / kTasks; i < (task + 1) * paths_.size() / kTasks; ++i) {
      const auto [in, out] = exact_depths(voxels, paths_[i]);
      paths_[i].depth_in = in, paths_[i].depth_out = out;
    }
  });
}

Point RayProbe::to_box(const Point& from, double azimuth, double slope) const {
  const std::array<double, 3> along{std::cos(azimuth), std::sin(azimuth), slope},
      start{from.x, from.y, from.z};
  double length = 1e5;
  for (std::size_t axis = 0; axis < 3; ++axis) {
    if (along[axis] != 0)
      length = std::min(length, ((along[axis] > 0 ? box_.hi : box_.lo)[axis] - start[axis]) / along[axis]);
  }
  return to_point(Vec3{along[0], along[1], along[2]} * std::max(length, 1e-4));
}

std::array<float, 2> RayProbe::exact_depths(const LevelTracer& tracer, const Path& path) const {
  std::vector<float> thickness(per_mm_.size());
  const auto depth = [&](const Point& leg) {
    tracer.trace(path.point, path.point + leg, thickness.data(), per_mm_.data(), kOpaque);
    return std::min(std::inner_product(thickness.begin(), thickness.end(), per_mm_.begin(), 0.F), kOpaque);
  };
  return {depth(path.in), depth(path.out)};
}

double RayProbe::cell_bias(const Level& cells) const {
  const LevelTracer tracer(cells);
  const auto [signal, excess, variance] = summed([&](std::size_t i) {
    const Path& path = paths_[i];
    const auto [in, out] = exact_depths(tracer, path);
    const double exact = path.weight * std::exp(-path.depth_in - path.depth_out),
                 more = path.weight * std::exp(-in - out) - exact;
    return std::array{exact, more, more * more};
  });
  return std::max(std::abs(excess) - kNoiseSigmas * std::sqrt(variance), 0.0) / (signal + 1e-300);
}

RayProbe::StepBias RayProbe::step_bias(const PackedGrid& grid, const Energies& energies,
                                       float step_mm) const {
  const auto [signal, excess, depths] = summed([&](std::size_t i) {
    const Path& path = paths_[i];
    const float first = scalar::to_unit(scalar::scramble(static_cast<std::uint32_t>(i)));
    std::array<std::array<Counts, kOffsets>, 2> legs{};
    for (int k = 0; k < kOffsets; ++k) {
      const float offset = (first + static_cast<float>(k)) / kOffsets;
      legs[0][k] = stepped(grid, path.point, far(path.in), step_mm, offset);
      legs[1][k] = stepped(grid, path.point, far(path.out), step_mm, offset);
    }
    std::array<double, 3> sums{};
    for (const Energy& energy : energies) {
      float depth = 0, passed = 1;
      for (const auto& leg : legs) {
        float mean = 0;
        for (const Counts& thickness : leg) {
          const float once = depth_of(thickness, energy);
          depth += once / kOffsets;
          mean += std::exp(-once) / kOffsets;
        }
        passed *= mean;
      }
      const double weight = path.weight * energy.signal, finer = std::exp(-depth);
      sums = {sums[0] + weight * finer, sums[1] + weight * (passed - finer),
              sums[2] + weight * finer * depth};
    }
    return sums;
  });
  // The shorter steps keep a share of the bias: 1 / kOffsets^2 of it, and up to 1 / kOffsets at opaque edges.
  const double whole = excess / (1 - std::pow(kOffsets, -1.5));
  return {whole / (signal + 1e-300), 1 + std::clamp(whole / (depths + 1e-300), 0.0, 0.05)};
}

double RayProbe::interlace_bias(const PackedGrid& grid, const Energy& energy, float step_mm,
                                double radians) const {
  const auto [signal, lack] = summed([&](std::size_t i) {
    const Path& path = paths_[i];
    const Point out = far(path.out), aside{-out.y, out.x, 0};
    // Against the same blend of the four signals, whose mean over the paths is the true one.
    double depth = 0, passed = 0;
    std::array<double, 4> each{};
    for (std::size_t k = 0; k < each.size(); ++k) {
      const Point along = out + aside * static_cast<float>(radians * (2.0 * static_cast<double>(k) - 3));
      const float offset = scalar::to_unit(scalar::scramble(static_cast<std::uint32_t>(4 * i + k)));
      const double share = k % 3 == 0 ? -1.0 / 16 : 9.0 / 16;
      depth += share * (each[k] = depth_of(stepped(grid, path.point, along, step_mm, offset), energy));
      passed += share * std::exp(-each[k]);
    }
    const double lit = path.weight * std::exp(-path.depth_in);
    return std::array{lit * passed,
                      lit * (std::exp(-std::max(depth, 0.95 * std::min(each[1], each[2]))) - passed)};
  });
  return lack / (std::abs(signal) + 1e-300);
}

}  // namespace wambte
