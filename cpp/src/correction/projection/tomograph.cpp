#include "correction/projection/tomograph.hpp"

#include <algorithm>
#include <numeric>

namespace wambte::correction {
namespace {

/// Fewer views in a subset make a sweep do more, until their streaks no longer cancel.
constexpr std::size_t kViewsInSubset = 8;
/// A ray that crosses less free matter than this many voxels would take an outsized step.
constexpr double kLeastFreeVoxels = 2;

/// Interleaved subsets, in an order in which each lies far from the one before.
std::vector<std::vector<std::size_t>> subsets_of(std::size_t views) {
  const std::size_t count = std::max<std::size_t>(1, views / kViewsInSubset);
  std::size_t leap = (2 * count + 4) / 5;
  while (std::gcd(leap, count) != 1) ++leap;
  std::vector<std::vector<std::size_t>> subsets(count);
  for (std::size_t k = 0; k < count; ++k) {
    for (std::size_t view = k * leap % count; view < views; view += count) subsets[k].push_back(view);
  }
  return subsets;
}

}  // namespace

void project_upright(const Voxels& field, const std::vector<std::uint8_t>& used, const UprightViews& views,
                     std::size_t view, Isa isa, float* frame) {
  const RayFan fan = views.fan(view, field.grid);
  std::vector<float> scratch(field.stride + kLineSlack);
  const auto [nx, ny, nz] = field.grid.size;
  const auto mm = [&](int axis) { return static_cast<float>(field.grid.voxel_mm[axis]); };
  const auto kernel = WAMBTE_KERNEL(isa, project_frame);
  kernel({&fan,
          field.values.data(),
          used.data(),
          {nx, ny, nz},
          field.stride,
          {mm(0), mm(1), mm(2)},
          views.columns,
          views.rows,
          views.row_stride,
          frame,
          scratch.data()});
}

Tomograph::Tomograph(UprightViews views, Isa isa)
    : views_(std::move(views)),
      isa_(isa),
      subsets_(subsets_of(views_.views())),
      wanted_(views_.views(), std::vector<float>(views_.frame_size())),
      weights_(wanted_) {}

Sinogram Tomograph::project(const Voxels& field, const Executor& executor) const {
  Sinogram frames(views_.views(), std::vector<float>(views_.frame_size()));
  const std::vector<std::uint8_t> used = field.used_lines();
  executor.run(frames.size(), [&](std::size_t view, const Executor&) {
    project_upright(field, used, views_, view, isa_, frames[view].data());
  });
  return frames;
}

template <class Visit>
void Tomograph::back_project(const Sinogram& frames, const std::vector<std::size_t>& views,
                             const Voxels& like, const std::vector<std::uint8_t>& used,
                             const Executor& executor, const Visit& visit) const {
  std::vector<RayFan> fans;
  std::vector<const float*> pointers;
  for (const std::size_t view : views) {
    fans.push_back(views_.fan(view, like.grid));
    pointers.push_back(frames[view].data());
  }
  const auto kernel = WAMBTE_KERNEL(isa_, back_project_line);
  executor.run(like.grid.size[1], [&](std::size_t y, const Executor&) {
    std::vector<float> sums(like.stride), scratch(views_.row_stride + kLineSlack);
    for (int x = 0; x < like.grid.size[0]; ++x) {
      const std::size_t line = y * like.grid.size[0] + x;
      if (used[line] == 0) continue;
      const int seen =
          kernel({fans.data(), pointers.data(), static_cast<int>(views.size()), views_.columns, views_.rows,
                  views_.row_stride, x, static_cast<int>(y), like.slices(), sums.data(), scratch.data()});
      if (seen > 0) visit(line, sums.data(), seen);
    }
  });
}

Voxels Tomograph::mean_over_views(const Sinogram& frames, const Voxels& where,
                                  const Executor& executor) const {
  std::vector<std::size_t> all(frames.size());
  std::iota(all.begin(), all.end(), 0);
  Voxels means(where.grid);
  back_project(frames, all, where, where.used_lines(), executor,
               [&](std::size_t line, const float* sums, int seen) {
                 for (int z = 0; z < means.slices(); ++z)
                   means[line * means.stride + z] = sums[z] / static_cast<float>(seen);
               });
  return means;
}

void Tomograph::aim(std::size_t view, const float* lines, const float* weights) {
  views_.gather(view, lines, weights, wanted_[view].data(), weights_[view].data());
}

void Tomograph::sweep(Voxels& field, const Freedom& freedom, const Voxels* most,
                      const Executor& executor) const {
  const std::vector<std::uint8_t> free = freedom.voxels.used_lines();
  std::vector<std::uint8_t> used = field.used_lines();
  for (std::size_t line = 0; line < used.size(); ++line) used[line] |= free[line];
  const auto least_mm = static_cast<float>(kLeastFreeVoxels * field.grid.voxel_mm[0]);
  Sinogram lack(views_.views(), std::vector<float>(views_.frame_size()));
  // A line that few views see takes its step from the most that any subset has had.
  std::vector<int> most_seen(field.lines());

  for (const std::vector<std::size_t>& subset : subsets_) {
    executor.run(subset.size(), [&](std::size_t k, const Executor&) {
      const std::size_t view = subset[k];
      std::vector<float>& frame = lack[view];
      project_upright(field, used, views_, view, isa_, frame.data());
      const float* free_mm = freedom.rays_mm[view].data();
      const float *wanted = wanted_[view].data(), *weights = weights_[view].data();
      for (std::size_t i = 0; i < frame.size(); ++i) {
        frame[i] = weights[i] * (wanted[i] - frame[i]) / std::max(free_mm[i], least_mm);
      }
    });
    back_project(lack, subset, field, free, executor, [&](std::size_t line, const float* sums, int seen) {
      most_seen[line] = std::max(most_seen[line], seen);
      const float share = 1 / static_cast<float>(most_seen[line]);
      const std::size_t first = line * field.stride;
      float* __restrict values = &field[first];
      const float* own = &freedom.voxels[first];
      for (int z = 0; z < field.slices(); ++z)
        values[z] = std::max(values[z] + share * own[z] * sums[z], 0.F);
      for (int z = 0; most != nullptr && z < field.slices(); ++z)
        values[z] = std::min(values[z], (*most)[first + z]);
    });
  }
}

}  // namespace wambte::correction
