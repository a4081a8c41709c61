#include "backend_cpu/cpu_depth_cache.hpp"

#include <algorithm>
#include <array>

#include "backend_cpu/stopwatch.hpp"
#include "transport/multiple/depth_cache.hpp"

namespace wambte {

constexpr auto kRelaxed = std::memory_order_relaxed;

void CpuDepthCache::clear(DepthCacheLayout layout, std::size_t record_floats) {
  layout_ = std::move(layout);
  const std::size_t cells = layout_.owners.size();
  if (bids_.size() < cells) bids_ = std::vector<std::atomic<std::uint64_t>>(cells);
  for (std::size_t cell = 0; cell < cells; ++cell) bids_[cell].store(kUnwanted, kRelaxed);
  room(records_, cells * record_floats);
}

void CpuDepthCache::sort(const Columns& collisions, std::vector<Vertex>& ready,
                         std::vector<Vertex>& waiting) {
  const std::ptrdiff_t stride = collisions.stride;
  for (const float* v = collisions.data; v < collisions.data + collisions.count; ++v) {
    const auto whole = [&](int column) { return scalar::to_bits(v[column * stride]); };
    const int cell = whole(Columns::kCell);
    std::uint64_t lowest = bids_[cell].load(kRelaxed);
    Vertex& vertex = (lowest == kTraced ? ready : waiting).emplace_back();
    for (int axis = 0; axis < 3; ++axis) {
      vertex.from.position[axis] = v[(Columns::kPosition + axis) * stride];
      vertex.from.direction[axis] = v[(Columns::kDirection + axis) * stride];
    }
    vertex.from.level = whole(Columns::kLevel);
    vertex.weight = v[Columns::kWeight * stride];
    vertex.tables = whole(Columns::kTables);
    vertex.cell = cell;
    const std::uint64_t bid = scalar::whole_bid(whole(Columns::kTicket), whole(Columns::kSpot));
    while (bid < lowest && !bids_[cell].compare_exchange_weak(lowest, bid, kRelaxed)) {
    }
  }
}

void CpuDepthCache::trace(const Model& model, const Scene& scene, const Nodes& nodes, Isa isa,
                          const Executor& executor, Work& work) {
  Stopwatch listing(work);
  std::vector<std::size_t> wanted;
  for (std::size_t cell = 0; cell < layout_.owners.size(); ++cell) {
    const std::uint64_t bid = bids_[cell].load(kRelaxed);
    if (bid != kTraced && bid != kUnwanted) wanted.push_back(cell);
  }
  listing.charge(kDepthCache);
  constexpr std::size_t kCellsATask = 4 * std::size_t{kBatch};
  const std::size_t length = scalar::record_floats(scene.physics, nodes);

  run_timed(executor, tasks_for(wanted.size(), kCellsATask), work,
            [&](std::size_t task, const Executor&, Work& done) {
              Stopwatch watch(done);
              const std::size_t end = std::min(wanted.size(), (task + 1) * kCellsATask);
              for (std::size_t first = task * kCellsATask; first < end; first += kBatch) {
                const int count = static_cast<int>(std::min<std::size_t>(kBatch, end - first));
                std::array<float*, kBatch> paths{};
                for (int p = 0; p < count; ++p) {
                  const std::size_t cell = wanted[first + p];
                  float* record = &records_[cell * length];
                  const int importance_cell = layout_.owners[cell];
                  scalar::start_record(scene.matter, model.importance_cells.all[importance_cell],
                                       model.importance_cells.octants[importance_cell],
                                       bids_[cell].load(kRelaxed), record);
                  bids_[cell].store(kTraced, kRelaxed);
                  paths[p] = record + Record::kPaths;
                }
                const Points points =
                    points_of(count, [&](int p) { return paths[p] - Record::kPaths + Record::kPoint; });
                WAMBTE_KERNEL(isa, trace_to_nodes)
                (scene.matter.walk, scene.matter.step_mm, nodes, points, paths.data(), kAllColumns);
                done.traced_cells += count;
              }
              watch.charge(kDepthCache);
            });
}

}  // namespace wambte
