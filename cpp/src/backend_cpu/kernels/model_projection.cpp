// Joseph's projector (1982) and a voxel-driven back-projector, with the lanes along z. All the rays of one
// column of an upright frame cross the same lines of voxels, so only the stretch along z needs a permutation.
#include "projector/kernels.hpp"
#include "simd/lanes.hpp"

namespace wambte::WAMBTE_ISA {
namespace {

/// The steepest ray may climb this many slices within the steps that share one stretch along z.
constexpr double kClimbInSegment = 0.5;

WAMBTE_FN double magnitude(double x) { return x < 0 ? -x : x; }

WAMBTE_FN Real look_up(const float* words, Int index) {
  if constexpr (kLanes == 16) return lookup32(words, index);
  if constexpr (kLanes == 8) return lookup16(words, index);
  return gather(words, index);
}

/// Adds line(first + i step) to out[i], linearly interpolated, with the line's ends repeated. `step` is
/// positive.
WAMBTE_FN void add_stretched(const float* line, int length, float first, float step, int count, float* out) {
  const auto last = static_cast<float>(length - 1);
  const bool near = step * (kLanes - 1) < 2 * kLanes - 3;
  for (int i = 0; i < count; i += kLanes) {
    const Real place = clamp(first + to_real(lane_index() + i) * step, 0.F, last);
    const Int below = to_int(place), offset = below - below[0];
    const Real low = near ? look_up(line + below[0], offset) : gather(line, below);
    const Real high = near ? look_up(line + below[0] + 1, offset) : gather(line + 1, below);
    store(out + i, load(out + i) + low + (place - to_real(below)) * (high - low));
  }
}

WAMBTE_FN void clear(float* line, int count) {
  for (int i = 0; i < count; i += kLanes) store(line + i, Real{});
}

void project_column(const ProjectTask& task, int column, float* out) {
  const RayFan& fan = *task.fan;
  const double ray[2] = {fan.first[0] + column * fan.across[0], fan.first[1] + column * fan.across[1]};
  const int along = magnitude(ray[0]) > magnitude(ray[1]) ? 0 : 1, aside = 1 - along;
  const int next_along = along == 0 ? 1 : task.size[0], next_aside = along == 0 ? task.size[0] : 1;
  const double per_step = 1 / ray[along], drift = ray[aside] * per_step;
  const auto start = static_cast<float>(fan.source[aside] - fan.source[along] * drift);
  const double steepest = magnitude(fan.first[2] + fan.up * (task.rows - 1) / 2) + fan.up * task.rows / 2;
  const double most = kClimbInSegment / (steepest * magnitude(per_step));
  const int segment = most < 1 ? 1 : most > 8 ? 8 : static_cast<int>(most);

  clear(out, task.row_stride);
  for (int first = 0; first < task.size[along]; first += segment) {
    const float* lines[8];
    float shares[8];
    int count = 0, steps = 0;
    for (int i = first; i < first + segment && i < task.size[along]; ++i) {
      const float place = start + static_cast<float>(i) * static_cast<float>(drift);
      if (!(place >= 0 && place < static_cast<float>(task.size[aside] - 1))) continue;
      const int j = static_cast<int>(place), index = i * next_along + j * next_aside;
      if ((task.used[index] | task.used[index + next_aside]) == 0) continue;
      lines[count] = task.voxels + static_cast<std::size_t>(index) * task.z_stride;
      shares[count++] = place - static_cast<float>(j);
      steps += i;
    }
    if (count == 0) continue;
    const double t = (static_cast<double>(steps) / count - fan.source[along]) * per_step;
    if (t <= 0) continue;
    const std::size_t beside = static_cast<std::size_t>(next_aside) * task.z_stride;
    for (int z = 0; z < task.size[2]; z += kLanes) {
      Real total{};
      for (int k = 0; k < count; ++k) {
        const Real here = load(lines[k] + z);
        total += here + shares[k] * (load(lines[k] + beside + z) - here);
      }
      store(task.scratch + z, total);
    }
    add_stretched(task.scratch, task.size[2], static_cast<float>(fan.source[2] + t * fan.first[2]),
                  static_cast<float>(t * fan.up), task.rows, out);
  }

  const auto x_mm = static_cast<float>(ray[0] * per_step) * task.voxel_mm[0];
  const auto y_mm = static_cast<float>(ray[1] * per_step) * task.voxel_mm[1];
  const auto first_mm = static_cast<float>(fan.first[2] * per_step) * task.voxel_mm[2];
  const auto rise_mm = static_cast<float>(fan.up * per_step) * task.voxel_mm[2];
  for (int row = 0; row < task.rows; row += kLanes) {
    const Real z_mm = first_mm + to_real(lane_index() + row) * rise_mm;
    store(out + row, load(out + row) * sqrt(x_mm * x_mm + y_mm * y_mm + z_mm * z_mm));
  }
}

}  // namespace

void project_frame(const ProjectTask& task) {
  for (int column = 0; column < task.columns; ++column) {
    project_column(task, column, task.frame + static_cast<std::size_t>(column) * task.row_stride);
  }
}

int back_project_line(const BackProjectTask& task) {
  clear(task.sums, task.slices);
  int seen = 0;
  for (int view = 0; view < task.views; ++view) {
    const RayFan& fan = task.fans[view];
    const double x = task.x - fan.source[0], y = task.y - fan.source[1];
    const double inverse = 1 / (x * fan.across[1] - y * fan.across[0]);
    const double zoom = (fan.first[0] * fan.across[1] - fan.first[1] * fan.across[0]) * inverse;
    const auto place = static_cast<float>((fan.first[0] * y - fan.first[1] * x) * inverse);
    if (!(zoom > 0 && place >= -0.5F && place <= static_cast<float>(task.columns) - 0.5F)) continue;
    ++seen;
    const int left = static_cast<int>(place), right = left + 1 < task.columns ? left + 1 : left;
    const float share = place < 0 ? 0 : place - static_cast<float>(left);
    const float* first = task.frames[view] + static_cast<std::size_t>(left) * task.row_stride;
    const float* second = task.frames[view] + static_cast<std::size_t>(right) * task.row_stride;
    for (int row = 0; row < task.rows; row += kLanes) {
      const Real here = load(first + row);
      store(task.scratch + row, here + share * (load(second + row) - here));
    }
    const double per_row = 1 / fan.up;
    add_stretched(task.scratch, task.rows,
                  static_cast<float>((-fan.source[2] * zoom - fan.first[2]) * per_row),
                  static_cast<float>(zoom * per_row), task.slices, task.sums);
  }
  return seen;
}

}  // namespace wambte::WAMBTE_ISA
