// The primary and the mass thickness on a GPU. Two batches of views take turns, so that one is traced while
// the other is copied.
#include <array>

#include "device/gpu.hpp"
#include "host/resident.hpp"
#include "host/view_arrays.hpp"
#include "physics/cross_sections.hpp"

namespace wambte::gpu {
namespace {

constexpr std::size_t kBatchPixels = std::size_t{8} << 20U;

struct Tracing {
  Stream stream;
  DeviceArray<Beam> beams{stream};
  ViewArrays<float> ends{stream};
  DeviceArray<float> pixels{stream};
  PinnedArray<float> on_host{stream};
  std::size_t first = 0, count = 0;
};

VoxelArrays copy_object(const Object& object, Resident& resident) {
  const VoxelGrid& grid = object.grid;
  std::vector<const float*> arrays;
  arrays.reserve(object.density_g_cm3.size());
  for (const float* values : object.density_g_cm3)
    arrays.push_back(
        resident.copy(values, static_cast<std::size_t>(grid.size[0]) * grid.size[1] * grid.size[2]));
  VoxelArrays voxels{resident.copy(arrays), static_cast<int>(arrays.size()), {}, {}};
  std::copy(grid.size.begin(), grid.size.end(), voxels.size);
  std::copy(grid.voxel_mm.begin(), grid.voxel_mm.end(), voxels.voxel_mm);
  return voxels;
}

}  // namespace

void trace_images(int index, const Tables& tables, const Detector& detector, const Object& object,
                  const std::vector<View>& views, DirectImage what, float* out, const Executor& executor,
                  const std::function<void()>& done) {
  validate(tables);
  validate(detector);
  for (const View& view : views) validate(view);
  validate(object, tables.materials.size(), executor);

  const OnDevice on(index);
  const OwnedPhysics host_physics(tables);
  Resident resident;
  const Physics physics = resident.copy(host_physics);
  Lines lines = host_physics.lines();
  lines.table = resident.copy(host_physics.line_table);
  const VoxelArrays voxels = copy_object(object, resident);
  resident.finish();

  const bool thickness = what == DirectImage::kThickness;
  const std::size_t stacks = thickness ? voxels.materials : 1;
  const std::size_t pixels = static_cast<std::size_t>(detector.rows) * detector.columns;
  const std::size_t most = std::clamp<std::size_t>(kBatchPixels / (stacks * pixels), 1, kMostViews);
  const auto start = [&](Tracing& slot) {
    std::vector<Beam> beams(slot.count);
    std::vector<std::vector<float>> ends(slot.count);
    executor.run(slot.count, [&](std::size_t i, const Executor&) {
      const Panel panel(detector, views[slot.first + i], object.grid);
      beams[i] = beam_of(panel);
      ends[i] = end_rows(panel, tables.grid.height_mm == 0 ? 0 : tables.grid.focus_mm);
    });
    const PixelRows rows{slot.beams.upload(beams), slot.ends.upload_each(ends), static_cast<int>(slot.count),
                         detector.rows, detector.columns};
    const std::size_t count = stacks * slot.count * pixels;
    float* on_host = slot.on_host.reserve(count);
    trace_pixels(slot.stream, physics, lines, voxels, rows, thickness ? static_cast<float>(kCmPerMm) : 0.F,
                 slot.pixels.reserve(count));
    slot.stream.to_host(on_host, slot.pixels.data(), count * sizeof(float));
  };
  const auto deliver = [&](const Tracing& slot) {
    slot.stream.finish();
    executor.run(stacks * slot.count, [&](std::size_t i, const Executor&) {
      std::copy_n(slot.on_host.data() + i * pixels, pixels,
                  out + (i / slot.count * views.size() + slot.first + i % slot.count) * pixels);
    });
    for (std::size_t row = 0; row < slot.count * detector.rows; ++row) done();
  };

  std::array<Tracing, 2> slots;
  for (std::size_t first = 0; first < views.size(); first += most) {
    Tracing& slot = slots[first / most % 2];
    deliver(slot);
    slot.first = first;
    slot.count = std::min(most, views.size() - first);
    start(slot);
  }
  for (const Tracing& slot : slots) deliver(slot);
}

}  // namespace wambte::gpu
