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
  Queue queue;
  Mirror<float> pixels{};
  std::size_t first = 0, count = 0;
};

VoxelArrays copy_object(const Object& object, Queue& resident) {
  const VoxelGrid& grid = object.grid;
  std::vector<const float*> arrays;
  arrays.reserve(object.density_g_cm3.size());
  for (const float* values : object.density_g_cm3)
    arrays.push_back(
        resident.send(values, static_cast<std::size_t>(grid.size[0]) * grid.size[1] * grid.size[2]));
  VoxelArrays voxels{resident.send(arrays), static_cast<int>(arrays.size()), {}, {}};
  std::copy(grid.size.begin(), grid.size.end(), voxels.size);
  std::copy(grid.voxel_mm.begin(), grid.voxel_mm.end(), voxels.voxel_mm);
  return voxels;
}

}  // namespace

void trace_images(const std::shared_ptr<Workspace>& workspace, const Tables& tables, const Detector& detector,
                  const Object& object, const std::vector<View>& views, DirectImage what, float* out,
                  const Executor& executor, const std::function<void()>& done) {
  validate(tables);
  validate(detector);
  for (const View& view : views) validate(view);
  validate(object, tables.materials.size(), executor);

  const OnDevice on(workspace->index);
  const OwnedPhysics host_physics(tables);
  Queue resident(workspace);
  const Physics physics = send_physics(resident, host_physics);
  Lines lines = host_physics.lines();
  lines.table = resident.send(host_physics.line_table);
  const VoxelArrays voxels = copy_object(object, resident);
  resident.finish();
  resident.unpin();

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
    Queue& queue = slot.queue;
    queue.clear();
    const PixelRows rows{queue.send(beams), send_each(queue, ends), static_cast<int>(slot.count),
                         detector.rows, detector.columns};
    const std::size_t count = stacks * slot.count * pixels;
    slot.pixels = queue.mirror(queue.room<float>(count), count);
    trace_pixels(queue, physics, lines, voxels, rows, thickness ? static_cast<float>(kCmPerMm) : 0.F,
                 slot.pixels.there);
    queue.fetch(slot.pixels);
  };
  const auto deliver = [&](const Tracing& slot) {
    slot.queue.finish();
    executor.run(stacks * slot.count, [&](std::size_t i, const Executor&) {
      std::copy_n(slot.pixels.here + i * pixels, pixels,
                  out + (i / slot.count * views.size() + slot.first + i % slot.count) * pixels);
    });
    for (std::size_t row = 0; row < slot.count * detector.rows; ++row) done();
  };

  std::array<Tracing, 2> slots{{{Queue(workspace)}, {Queue(workspace)}}};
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
