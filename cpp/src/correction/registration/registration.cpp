#include "correction/registration/registration.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "correction/common/least_squares.hpp"
#include "correction/model/placing.hpp"
#include "correction/registration/tuning.hpp"
#include "geometry/vec3.hpp"

namespace wambte::correction {
namespace {

/// From a point of the scan to the same point of the prior.
struct Pose {
  [[nodiscard]] Vec3 turned(Vec3 p) const { return axes[0] * p.x + axes[1] * p.y + axes[2] * p.z; }
  [[nodiscard]] Vec3 turned_back(Vec3 q) const { return {dot(axes[0], q), dot(axes[1], q), dot(axes[2], q)}; }
  Vec3 operator()(Vec3 p) const { return turned(p) + shift_mm; }

  std::array<Vec3, 3> axes{{{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}};
  Vec3 shift_mm;
  double misfit = 0;  ///< Of its last fit.
};

struct Reading {
  double value = 0;
  Vec3 slope_per_mm;
};

/// Linear between the voxels, and vacuum outside.
Reading read(const Volume& image, Vec3 at_mm) {
  const VoxelGrid& grid = image.grid;
  const Vec3 from = at_mm - grid.origin_mm;
  const double x = from.x / grid.voxel_mm[0], y = from.y / grid.voxel_mm[1], z = from.z / grid.voxel_mm[2];
  if (!(std::min({x, y, z}) >= 0 && x < grid.size[0] - 1 && y < grid.size[1] - 1 && z < grid.size[2] - 1))
    return {};
  const int i = static_cast<int>(x), j = static_cast<int>(y), k = static_cast<int>(z);
  const auto mix = [](double a, double b, double share) { return a + share * (b - a); };
  std::array<double, 4> rows{}, rises{};
  for (int row = 0; row < 4; ++row) {
    const float* pair = &image.values.at(k + row / 2, j + row % 2, i);
    rows[row] = mix(pair[0], pair[1], x - i), rises[row] = pair[1] - pair[0];
  }
  const double low = mix(rows[0], rows[1], y - j), high = mix(rows[2], rows[3], y - j);
  return {
      mix(low, high, z - k),
      {mix(mix(rises[0], rises[1], y - j), mix(rises[2], rises[3], y - j), z - k) / grid.voxel_mm[0],
       mix(rows[1] - rows[0], rows[3] - rows[2], z - k) / grid.voxel_mm[1], (high - low) / grid.voxel_mm[2]}};
}

Volume softened(const Volume& image, double sigma_mm, const Compute& compute) {
  return {image.grid, blurred_volume(image.values, sigma_mm / image.grid.voxel_mm[0], compute)};
}

/// The same from the voxels inside the field alone.
Volume softened_within(const Volume& image, const FieldOfView& field, double sigma_mm,
                       const Compute& compute) {
  const Stack inside = part_of({image.grid, {0}, {image.values.like(1)}}, [&](Vec3 mm) {
                         return std::hypot(mm.x, mm.y) < tuning::kTrustedRadius * field.radius_mm &&
                                mm.z > field.z_mm[0] && mm.z < field.z_mm[1];
                       }).density_g_cm3[0];
  return {
      image.grid,
      mapped(
          [](float sum, float weight) { return sum / (weight + 1e-6F); },
          softened({image.grid, mapped(std::multiplies<>(), inside, image.values)}, sigma_mm, compute).values,
          softened({image.grid, inside}, sigma_mm, compute).values)};
}

/// Both images at one resolution, and the points of the field at which they are compared.
struct Level {
  Level(const Volume& whole_seen, const FieldOfView& field, const Volume& whole_prior, double share,
        const Compute& compute)
      : radius_mm(field.radius_mm),
        sigma_mm(std::max(share * radius_mm, whole_prior.grid.voxel_mm[0] / 2)),
        seen(softened_within(whole_seen, field, sigma_mm, compute)),
        prior(softened(whole_prior, sigma_mm, compute)) {
    const double step_mm = tuning::kPointsApart * sigma_mm;
    const double low = field.z_mm[0] + sigma_mm, high = field.z_mm[1] - sigma_mm;
    middle = {0, 0, (low + high) / 2};
    const double within_mm = tuning::kTrustedRadius * radius_mm - sigma_mm;
    const int across = static_cast<int>(within_mm / step_mm),
              up = static_cast<int>((high - low) / 2 / step_mm);
    for (int z = -up; z <= up; ++z) {
      for (int y = -across; y <= across; ++y) {
        for (int x = -across; x <= across; ++x) {
          if (std::hypot(x, y) * step_mm > within_mm) continue;
          points.push_back(middle + Vec3{1.0 * x, 1.0 * y, 1.0 * z} * step_mm);
          values.push_back(read(seen, points.back()).value);
        }
      }
    }
  }

  double radius_mm, sigma_mm;
  Volume seen, prior;
  Vec3 middle;
  std::vector<Vec3> points;
  std::vector<double> values;
};

struct Moments {
  void add(double a, double b) { ++n, x += a, y += b, xx += a * a, xy += a * b, yy += b * b; }
  [[nodiscard]] double correlation() const {
    return (xy - x * y / n) / std::sqrt(std::max((xx - x * x / n) * (yy - y * y / n), 0.0) + 1e-12);
  }
  /// Lin's concordance, which unlike the correlation tells faint ripples from the real thing.
  [[nodiscard]] double concordance() const {
    return 2 * (xy - x * y / n) / (xx + yy - 2 * x * y / n + 1e-12);
  }
  double n = 0, x = 0, y = 0, xx = 0, xy = 0, yy = 0;
};

/// The shifts that put the field at the most likely places in the prior, apart from each other.
std::vector<Pose> likely_shifts(const Level& level, const Compute& compute) {
  const auto [low, high] = bounds_mm(level.prior.grid);
  const Vec3 corner{low[0], low[1], low[2]}, extent = Vec3{high[0], high[1], high[2]} - corner;
  const double step_mm =
      std::max(1.5 * level.sigma_mm, std::cbrt(extent.x * extent.y * extent.z / tuning::kMostShifts));
  const auto steps = [&](double mm) { return static_cast<std::size_t>(mm / step_mm) + 1; };
  const std::size_t nx = steps(extent.x), ny = steps(extent.y),
                    skip = level.points.size() / tuning::kSearchPoints | 1;
  std::vector<Pose> all(nx * ny * steps(extent.z));
  compute.executor().run(steps(extent.z), [&](std::size_t z, const Executor&) {
    for (std::size_t i = 0; i < nx * ny; ++i) {
      const std::size_t x = i % nx, y = i / nx;
      Pose& pose = all[z * nx * ny + i];
      pose.shift_mm = corner +
                      Vec3{static_cast<double>(x), static_cast<double>(y), static_cast<double>(z)} * step_mm -
                      level.middle;
      Moments moments;
      for (std::size_t p = 0; p < level.points.size(); p += skip)
        moments.add(level.values[p], read(level.prior, level.points[p] + pose.shift_mm).value);
      pose.misfit = -moments.concordance();
    }
  });
  std::stable_sort(all.begin(), all.end(), [](const Pose& a, const Pose& b) { return a.misfit < b.misfit; });
  std::vector<Pose> best;
  for (std::size_t i = 0; i < all.size() && best.size() < tuning::kStarts; ++i) {
    const auto near = [&](const Pose& other) {
      return norm(other.shift_mm - all[i].shift_mm) < 1.8 * step_mm;
    };
    if (std::none_of(best.begin(), best.end(), near)) best.push_back(all[i]);
  }
  return best;
}

/// First turns a point about `middle`, by the length of `turn` in radians about its direction, and shifts it.
Pose stepped(const Pose& pose, Vec3 middle, Vec3 turn, Vec3 shift_mm) {
  const double angle = norm(turn) + 1e-12;
  const auto rotated = [axis = turn * (1 / angle), c = std::cos(angle), s = std::sin(angle)](Vec3 p) {
    return p * c + cross(axis, p) * s + axis * (dot(axis, p) * (1 - c));
  };
  Pose next = pose;
  for (int axis = 0; axis < 3; ++axis) next.axes[axis] = pose.turned(rotated(Pose().axes[axis]));
  next.shift_mm = pose(middle - rotated(middle) + shift_mm);
  return next;
}

Pose refined(Pose pose, const Level& level, const Executor& executor) {
  constexpr std::size_t kMoves = 6, kUnknowns = kMoves + 8;
  std::vector<double> found(kUnknowns);
  found[kMoves] = 1;
  for (int step = 0; step < tuning::kMostSteps; ++step) {
    executor.checkpoint();
    NormalEquations equations(kUnknowns);
    double loss = 0;
    for (std::size_t i = 0; i < level.points.size(); ++i) {
      const auto [m, slope] = read(level.prior, pose(level.points[i]));
      const Vec3 p = (level.points[i] - level.middle) * (1 / level.radius_mm);
      const Vec3 g = pose.turned_back(slope) * std::max(found[kMoves], 0.5), h = cross(p, g);
      const double r2 = p.x * p.x + p.y * p.y;
      const std::array<double, kUnknowns> row{
          g.x, g.y, g.z, h.x, h.y, h.z, m, m * r2, m * p.z * p.z, 1, r2, p.x, p.y, p.x * p.x - p.y * p.y};
      double miss = level.values[i];
      for (std::size_t k = kMoves; k < kUnknowns; ++k) miss -= row[k] * found[k];
      // Cauchy's weights: what has changed since the prior was taken counts little.
      const double excess = 1 + miss * miss / (tuning::kChanged * tuning::kChanged);
      equations.add(row.data(), level.values[i], 1 / excess);
      loss += std::log(excess);
    }
    const double usual = (equations.left[0][0] + equations.left[1][1] + equations.left[2][2]) / 3;
    for (std::size_t k = 0; k < kMoves; ++k) equations.left[k][k] += tuning::kPoseDamping * usual;
    found = equations.solve();
    const Vec3 shift{found[0], found[1], found[2]}, turn{found[3], found[4], found[5]};
    const double length_mm = norm(shift) + norm(turn),
                 share = std::min(1.0, 2 * level.sigma_mm / (length_mm + 1e-12));
    pose = stepped(pose, level.middle, turn * (share / level.radius_mm), shift * share);
    pose.misfit = loss;
    if (step > 0 && length_mm < tuning::kSettledSigmas * level.sigma_mm) break;
  }
  return pose;
}

double match_of(const Pose& pose, const Level& fine, const Level& coarse) {
  Moments moments;
  for (std::size_t i = 0; i < fine.points.size(); ++i) {
    const Vec3 p = fine.points[i];
    moments.add(fine.values[i] - read(coarse.seen, p).value,
                read(fine.prior, pose(p)).value - read(coarse.prior, pose(p)).value);
  }
  return moments.correlation();
}

}  // namespace

Alignment align(const Volume& seen, const FieldOfView& field, const Volume& prior, const Compute& compute) {
  const auto level = [&](std::size_t i) {
    return Level(seen, field, prior, tuning::kLevelSigmas[i], compute);
  };
  const Level coarse = level(0), middle = level(1), fine = level(2);
  if (coarse.points.empty() || fine.points.empty()) return {};
  std::vector<Pose> poses = likely_shifts(coarse, compute);
  poses.insert(poses.begin(), Pose());
  compute.executor().run(poses.size(), [&](std::size_t i, const Executor& inner) {
    poses[i] = refined(refined(poses[i], coarse, inner), middle, inner);
  });
  poses[0].misfit *= tuning::kOwnPlaceFavour;
  const Pose best = *std::min_element(poses.begin(), poses.end(),
                                      [](const Pose& a, const Pose& b) { return a.misfit < b.misfit; });
  const Pose pose = refined(best, fine, compute.executor());

  // The prior makes the inverse move, whose matrix has the axes as its rows.
  const auto& [x, y, z] = pose.axes;
  constexpr double kDegrees = 180 / kPi;
  return {{std::atan2(z.y, z.z) * kDegrees, -std::asin(std::clamp(z.x, -1.0, 1.0)) * kDegrees,
           std::atan2(y.x, x.x) * kDegrees},
          pose.turned_back(pose.shift_mm) * -1,
          match_of(pose, fine, middle)};
}

}  // namespace wambte::correction
