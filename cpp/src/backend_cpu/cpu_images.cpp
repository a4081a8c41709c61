#include "backend_cpu/cpu_images.hpp"

#include <algorithm>
#include <cmath>

#include "backend_cpu/kernels.hpp"
#include "backend_cpu/stopwatch.hpp"
#include "geometry/resample.hpp"
#include "physics/cross_sections.hpp"

namespace wambte {
namespace {

std::size_t whole_batches(std::size_t count) { return (count + kBatch - 1) / kBatch * kBatch; }

}  // namespace

std::size_t peak_stride(const ForwardPeakSetup& forward_peak) { return whole_batches(forward_peak.size[0]); }

std::vector<float> peak_map(const Model& model, const ViewSetup& view, Isa isa, const Executor& executor,
                            Work& work) {
  const ForwardPeakSetup& n = view.forward_peak;
  if (n.layers.count == 0) return {};
  const Scene scene{model.physics.view(), model.matter(), view.beam};
  const std::size_t layers = n.layers.count, ray_stride = whole_batches(n.rays[0]);
  const std::size_t stride = peak_stride(n), wide = stride + 2 * std::size_t{1} * n.radius[0],
                    tall = n.size[1] + 2 * n.radius[1];
  const float area = n.ray_area();
  const std::vector<Deposit> across = deposits(n, 0), down = deposits(n, 1);

  std::vector<float> ray_rows(down.size() * layers * wide);
  run_timed(executor, down.size(), work, [&](std::size_t row, const Executor&, Work& done) {
    Stopwatch watch(done);
    std::vector<float> scratch((scene.physics.channels + layers * scene.physics.materials) * kBatch),
        rays(layers * ray_stride);
    WAMBTE_KERNEL(isa, peak_rays)
    (scene, n.layers, static_cast<int>(row), n.rays[0], scratch.data(), rays.data(),
     static_cast<std::ptrdiff_t>(ray_stride));
    for (std::size_t layer = 0; layer < layers; ++layer) {
      float* out = &ray_rows[(row * layers + layer) * wide];
      for (std::size_t i = 0; i < across.size(); ++i) {
        const float value = rays[layer * ray_stride + i] * area;
        out[across[i].index] += value * (1 - across[i].next);
        out[across[i].index + 1] += value * across[i].next;
      }
    }
    watch.charge(kForwardPeak);
  });
  Stopwatch watch(work);
  std::vector<float> sharp(layers * tall * wide), map(n.size[1] * stride);
  for (std::size_t row = 0; row < down.size(); ++row) {
    for (std::size_t layer = 0; layer < layers; ++layer) {
      const float *from = &ray_rows[(row * layers + layer) * wide], next = down[row].next;
      float* to = &sharp[(layer * tall + down[row].index) * wide];
      for (std::size_t i = 0; i < wide; ++i) to[i] += from[i] * (1 - next), to[wide + i] += from[i] * next;
    }
  }
  watch.charge(kForwardPeak);
  const int width = 2 * n.radius[0] + 1, height = 2 * n.radius[1] + 1;
  run_timed(executor, n.size[1], work, [&](std::size_t row, const Executor&, Work& done) {
    Stopwatch row_watch(done);
    for (std::size_t layer = 0; layer < layers; ++layer) {
      WAMBTE_KERNEL(isa, correlate_row)
      (&sharp[(layer * tall + row) * wide], static_cast<std::ptrdiff_t>(wide),
       &n.blurs[layer * width * height], width, height, n.size[0], &map[row * stride]);
    }
    row_watch.charge(kForwardPeak);
  });
  return map;
}

void write_images(const Model& model, const ViewSetup& view, const FineImages& fine, const Images& images,
                  std::size_t index, Isa isa, const Executor& executor, Work& work) {
  const Detector& d = model.detector;
  const std::size_t columns = d.columns, rows = d.rows, open_rows = open_beam_rows(d),
                    fine_rows = view.fine[1];
  std::vector<std::pair<const float*, float*>> wanted;
  for (std::size_t i = 0; i < fine.size(); ++i) {
    if (float* image = images.all()[i]) wanted.emplace_back(fine[i].data(), image + index * rows * columns);
  }
  const Taps across = interpolation(view.fine[0], d.columns, 4),
             down = interpolation(view.fine[1], d.rows, 4);
  const Taps open_down = interpolation(static_cast<int>(open_rows), d.rows, 4);

  std::vector<float> open(open_rows * columns + kBatch),
      widened(wanted.size() * fine_rows * columns + kBatch);
  run_timed(executor, open_rows, work, [&](std::size_t task, const Executor&, Work& done) {
    Stopwatch watch(done);
    const double row =
        open_rows == 1 ? 0 : static_cast<double>(task * (rows - 1)) / static_cast<double>(open_rows - 1);
    const OwnedNodes pixels = OwnedNodes::pixel_row(view.panel, model.focus_mm, row);
    WAMBTE_KERNEL(isa, direct_pixels)
    (model.physics.view(), model.physics.open_lines(), view.beam, pixels.view(), nullptr,
     &open[task * columns]);
    for (std::size_t line = task; line < wanted.size() * fine_rows; line += open_rows) {
      const float* from = wanted[line / fine_rows].first + line % fine_rows * view.fine[0];
      for (std::size_t i = 0; i < columns; ++i) {
        float value = 0;
        for (int k = 0; k < across.width; ++k)
          value += across.weight[i * across.width + k] * from[across.first[i] + k];
        widened[line * columns + i] = value;
      }
    }
    watch.charge(kUpsample);
  });
  constexpr std::size_t kRowsATask = 32;
  const auto stride = static_cast<std::ptrdiff_t>(columns);
  run_timed(
      executor, (rows + kRowsATask - 1) / kRowsATask, work,
      [&](std::size_t task, const Executor&, Work& done) {
        Stopwatch watch(done);
        for (std::size_t row = task * kRowsATask; row < std::min(rows, (task + 1) * kRowsATask); ++row) {
          const RowMix beam{&open[open_down.first[row] * columns], stride,
                            &open_down.weight[row * open_down.width], open_down.width};
          for (std::size_t image = 0; image < wanted.size(); ++image) {
            const RowMix signal{&widened[(image * fine_rows + down.first[row]) * columns], stride,
                                &down.weight[row * down.width], down.width};
            WAMBTE_KERNEL(isa, divide_rows)(signal, beam, d.columns, wanted[image].second + row * columns);
          }
        }
        watch.charge(kUpsample);
      });
}

void direct_images(const Tables& tables, const Detector& detector, const Object& object,
                   const std::vector<View>& views, DirectImage what, float* out, Isa isa,
                   const Executor& executor, const std::function<void()>& done) {
  validate(tables);
  validate(detector);
  for (const View& view : views) validate(view);
  if (what != DirectImage::kOpenBeam) validate(object, tables.materials.size(), executor);
  const OwnedPhysics physics(tables);
  const VoxelGrid& grid = object.grid;
  VoxelArrays voxels{object.density_g_cm3.data(), static_cast<int>(object.density_g_cm3.size()), {}, {}};
  std::copy(grid.size.begin(), grid.size.end(), voxels.size);
  std::copy(grid.voxel_mm.begin(), grid.voxel_mm.end(), voxels.voxel_mm);
  const std::size_t columns = detector.columns, rows = detector.rows, lines = views.size() * rows;
  executor.run(lines, [&](std::size_t line, const Executor&) {
    const Panel panel(detector, views[line / rows], grid);
    const Beam beam = beam_of(panel);
    const OwnedNodes pixels = OwnedNodes::pixel_row(
        panel, tables.grid.height_mm == 0 ? 0 : tables.grid.focus_mm, static_cast<double>(line % rows));
    std::vector<float> thickness(static_cast<std::size_t>(voxels.materials) * pixels.padded);
    if (what != DirectImage::kOpenBeam)
      WAMBTE_KERNEL(isa, trace_pixels)(voxels, beam, pixels.view(), thickness.data());
    if (what == DirectImage::kThickness) {
      for (std::size_t m = 0; m < object.density_g_cm3.size(); ++m) {
        const float* from = &thickness[m * pixels.padded];
        std::transform(from, from + columns, out + (m * lines + line) * columns,
                       [](float x) { return x * static_cast<float>(kCmPerMm); });
      }
    } else {
      WAMBTE_KERNEL(isa, direct_pixels)
      (physics.view(), physics.lines(), beam, pixels.view(),
       what == DirectImage::kPrimary ? thickness.data() : nullptr, out + line * columns);
    }
    done();
  });
}

}  // namespace wambte
