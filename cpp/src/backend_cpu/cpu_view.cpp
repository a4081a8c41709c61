#include "backend_cpu/cpu_view.hpp"

#include <algorithm>
#include <cmath>

#include <numeric>
#include <utility>

#include "backend_cpu/stopwatch.hpp"
#include "transport/first_order/refine.hpp"
#include "transport/multiple/depth_cache.hpp"

#include "transport/importance/importance.hpp"

namespace wambte {
namespace {

constexpr std::size_t kCellsATask = 2 * std::size_t{kBatch};
constexpr int kPathsATask = 512;

// Adds up equal arrays that lie end to end.
std::vector<float> fold(const std::vector<float>& parts, std::size_t size) {
  std::vector<double> total(size);
  for (std::size_t first = 0; first < parts.size(); first += size) {
    for (std::size_t i = 0; i < size; ++i) total[i] += parts[first + i];
  }
  return {total.begin(), total.end()};
}

std::array<float*, kBatch> spaced(float* first, std::size_t apart, int count) {
  std::array<float*, kBatch> places{};
  for (int p = 0; p < count; ++p) places[p] = first + p * apart;
  return places;
}

Columns columns(AlignedVector<float>& memory, int width, int count) {
  constexpr std::ptrdiff_t kStride = kPathsATask + kBatch;
  return {room(memory, width * kStride), kStride, count};
}

float* cleared(AlignedVector<float>& memory, std::size_t count) {
  memory.assign(count, 0.F);
  return memory.data();
}

}  // namespace

CpuView::CpuView(const Model& model, const ViewSetup& view, Isa isa, ViewMemory& memory,
                 std::vector<ThreadMemory>& threads, const Executor& executor)
    : model_(model),
      view_(view),
      isa_(isa),
      memory_(memory),
      threads_(threads),
      executor_(executor),
      scene_{model.physics.view(), model.matter(), view.beam},
      refinement_(model.refinement()) {
  refinement_.node_mm = static_cast<float>(view.node_mm);
}

void CpuView::find_importance() {
  const Nodes nodes = view_.multiple_nodes.view();
  const std::vector<ImportanceCell>& cells = model_.importance_cells.all;
  const std::size_t padded = nodes.padded, cell_floats = scalar::kWayArrays * padded,
                    tasks = tasks_for(cells.size(), kCellsATask);
  float *paths = room(memory_.ways, cells.size() * cell_floats),
        *depths = room(memory_.depths, std::size_t{kDepthRays} * kDepthRays);
  memory_.flux.resize(cells.size());
  memory_.importance.resize(cells.size());
  std::vector<float> partial(tasks * padded);
  run_timed(executor_, tasks + kDepthRays, work, [&](std::size_t task, const Executor&, Work& done) {
    Stopwatch watch(done);
    if (task >= tasks) WAMBTE_KERNEL(isa_, beam_depths)
    (scene_, static_cast<int>(task - tasks), depths + (task - tasks) * kDepthRays);
    for (std::size_t first = task * kCellsATask; first < std::min(cells.size(), (task + 1) * kCellsATask);
         first += kBatch) {
      const int count = static_cast<int>(std::min<std::size_t>(kBatch, cells.size() - first));
      const Points points = points_of(count, [&](int p) { return cells[first + p].centroid; });
      const auto out = spaced(paths + first * cell_floats, cell_floats, count);
      WAMBTE_KERNEL(isa_, trace_to_nodes)
      (scalar::importance_grid(scene_.matter), scalar::importance_step_mm(scene_.matter), nodes, points,
       out.data(), kAllColumns);
      WAMBTE_KERNEL(isa_, light_cells)(scene_, points, view_.first_nodes.soft_mm, &memory_.flux[first]);
      std::array<float, kBatch> lit_mass{};
      for (std::size_t i = first; i < first + count; ++i)
        lit_mass[i - first] = scalar::lit_share(scene_.matter, scene_.beam, cells[i]) * cells[i].mass;
      WAMBTE_KERNEL(isa_, sum_cells)
      (scene_, nodes, &memory_.flux[first], count, out[0], lit_mass.data(), &partial[task * padded]);
    }
    watch.charge(kDepthCache);
  });

  std::vector<float> weights = fold(partial, padded), loads(tasks);
  const float mean =
      std::accumulate(weights.begin(), weights.end(), 0.F) / static_cast<float>(view_.multiple_nodes.count());
  for (float& weight : weights) weight = scalar::node_weight(scene_.matter, weight, mean);

  run_timed(executor_, tasks, work, [&](std::size_t task, const Executor&, Work& done) {
    Stopwatch watch(done);
    const std::size_t first = task * kCellsATask, count = std::min(kCellsATask, cells.size() - first);
    WAMBTE_KERNEL(isa_, find_importance)
    (scene_, nodes, &memory_.flux[first], static_cast<int>(count), paths + first * cell_floats,
     weights.data(), &memory_.importance[first]);
    float load = 0;
    for (std::size_t i = first; i < first + count; ++i)
      load += scalar::refinement_load(scene_.matter, scene_.beam, depths, cells[i], memory_.importance[i]);
    loads[task] = load;
    watch.charge(kDepthCache);
  });
  refinement_.depths = depths;
  refinement_.limit =
      scalar::refinement_limit(fold(loads, 1)[0], first_order_budget(model_) / scene_.beam.locality);
}

template <class Visit>
void CpuView::refine(int depth, const Place& at, bool all_lit, Visit& visit) const {
  const scalar::Verdict verdict = scalar::judge_block(refinement_, scene_.matter, scene_.beam,
                                                      memory_.importance.data(), depth, at, all_lit);
  if (verdict.kind == scalar::Verdict::kWhole) visit(verdict, depth, at);
  if (verdict.kind != scalar::Verdict::kSplit) return;
  scalar::for_children(model_.levels[depth - 1], model_.levels[depth], at.i, at.j, at.k,
                       [&](int i, int j, int k) {
                         refine(depth - 1, {i, j, k}, verdict.all_lit, visit);
                       });
}

void CpuView::score(const BlockBatch& batch, int parts, ThreadMemory& thread, float* sums, Stopwatch& watch,
                    Work& done) const {
  const Nodes nodes = view_.first_nodes.view();
  const std::size_t block_floats = static_cast<std::size_t>(scene_.physics.channels) * nodes.padded;
  const auto to_nodes = spaced(room(thread.thickness, kBatch * (block_floats + 1)), block_floats, kBatch);
  std::array<float, std::size_t{kMostChannels} * kBatch> to_source{};
  const Points points = points_of(batch.count, [&](int p) { return batch.blocks[p].point; });
  done.trace_steps += static_cast<double>(
      WAMBTE_KERNEL(isa_, trace_to_nodes)(scene_.matter.paths, scene_.matter.step_mm, nodes, points,
                                          to_nodes.data(), scalar::parity_of(nodes, batch.blocks[0])));
  WAMBTE_KERNEL(isa_, trace_to_source)(scene_, points, to_source.data());
  watch.charge(kTrace);
  for (int part = 0; part < parts; ++part) {
    WAMBTE_KERNEL(isa_, connect_source_blocks)
    (scene_, nodes, batch.blocks.data(), batch.count, to_source.data(), to_nodes[0],
     part * scene_.physics.groups, sums + static_cast<std::ptrdiff_t>(1 + part) * nodes.padded,
     part == 0 ? sums : nullptr);
  }
  watch.charge(kFirstOrder);
  done.source_blocks += batch.count;
}

void CpuView::first_order(int parts) {
  const Nodes nodes = view_.first_nodes.view();
  const auto& blocks = model_.top_blocks;
  // Enough tasks to share out evenly, and to keep the sums short when every voxel is a source block.
  const std::size_t tasks = std::min<std::size_t>(blocks.size(), model_.marked.empty() ? 24 : 512),
                    size = static_cast<std::size_t>(1 + parts) * nodes.padded;
  std::vector<float> partial(tasks * size);
  run_timed(executor_, 1 + tasks, work, [&](std::size_t task, const Executor& inner, Work& done) {
    ThreadMemory& thread = threads_[inner.worker()];
    if (task-- == 0) return prepare_walk(thread, done);  // Here it keeps no thread waiting.
    float* sums = cleared(thread.sums, size);
    std::array<BlockBatch, kAllColumns + 1> batches;  // By parity.
    Stopwatch watch(done);
    const auto flush = [&](BlockBatch& batch) {
      watch.charge(kRefine);
      score(batch, parts, thread, sums, watch, done);
      batch.count = 0;
      inner.checkpoint();
    };
    auto visit = [&](const scalar::Verdict& verdict, int depth, const Place&) {
      const SourceBlock& block = verdict.source_block;
      done.lit_mm3 += block.volume_mm3;
      if (depth < model_.top) done.refined_mm3 += block.volume_mm3;
      BlockBatch& batch = batches[scalar::parity_of(nodes, block)];
      batch.blocks[batch.count++] = block;
      if (batch.count == kBatch) flush(batch);
    };
    for (std::size_t b = task * blocks.size() / tasks; b < (task + 1) * blocks.size() / tasks; ++b) {
      refine(model_.top, blocks[b], false, visit);
    }
    for (BlockBatch& batch : batches) {
      if (batch.count > 0) flush(batch);
    }
    std::copy_n(sums, size, &partial[task * size]);
  });
  const std::vector<float> total = fold(partial, size);
  const auto first = total.begin() + nodes.padded, compton = first + nodes.padded;
  signals.first_variance.assign(total.begin(), first);
  signals.first.assign(first, compton);
  signals.compton.assign(compton, total.end());
}

void CpuView::paint_levels(std::int8_t* levels) const {
  const OwnedLevel& voxels = model_.levels[0];
  auto visit = [&](const scalar::Verdict&, int depth, const Place& at) {
    Level block = model_.level_views[depth];
    for (int axis = 0; axis < 3; ++axis)
      block.factor[axis] = static_cast<int>(std::lround(block.cell_mm[axis] / voxels.cell_mm[axis]));
    scalar::for_children(voxels, block, at.i, at.j, at.k, [&](int x, int y, int z) {
      const std::size_t index = scalar::block_index(voxels, x, y, z);
      if (scalar::block_density(voxels, index) > 0)
        levels[index] = static_cast<std::int8_t>(std::max(depth - model_.splits, 0));
    });
  };
  for (const Place& at : model_.top_blocks) refine(model_.top, at, false, visit);
}

void CpuView::score(const std::vector<Vertex>& vertices, float* sums, Work& done) const {
  Stopwatch watch(done);
  WAMBTE_KERNEL(isa_, connect_vertices)
  (scene_, view_.multiple_nodes.view(), memory_.cache.records(), vertices.data(),
   static_cast<int>(vertices.size()), sums);
  done.scored += static_cast<double>(vertices.size());
  watch.charge(kHigherOrders);
}

void CpuView::run_paths(int first, int count, ThreadMemory& thread, std::vector<Vertex>& waiting,
                        Work& done) const {
  Stopwatch watch(done);
  Columns photons = columns(thread.photons, Columns::kPhotonColumns, count),
          vertices = columns(thread.collisions, Columns::kVertexColumns, 0);
  WAMBTE_KERNEL(isa_, start_photons)(scene_, walk_, memory_.importance.data(), first, photons);
  done.collisions += count;
  thread.vertices.clear();
  for (int collision = 1; collision < kMostCollisions && photons.count > 0; ++collision) {
    done.collisions += photons.count;
    WAMBTE_KERNEL(isa_, collide_photons)
    (scene_, walk_, memory_.importance.data(), view_.multiple_nodes.soft_mm, collision, photons, vertices);
    memory_.cache.sort(vertices, thread.vertices, waiting);
  }
  watch.charge(kWalk);
}

void CpuView::prepare_walk(ThreadMemory& thread, Work& done) {
  Stopwatch watch(done);
  memory_.cache.clear(
      lay_out_cache(model_, view_, memory_.flux.data(), memory_.importance.data(), signals, done),
      scalar::record_floats(scene_.physics, view_.multiple_nodes.view()));
  watch.charge(kDepthCache);
  Columns photons = columns(thread.photons, Columns::kPhotonColumns, kPilotPaths);
  const Pilot pilot =
      WAMBTE_KERNEL(isa_, start_photons)(scene_, pilot_walk(model_), memory_.importance.data(), 0, photons);
  walk_ = walk_of(model_, memory_.cache.layout().cuts.data());
  scalar::set_roulettes(effort_of(model_, view_), pilot, walk_);
  done.collisions += kPilotPaths;
  watch.charge(kWalk);
}

void CpuView::add_paths(int paths) {
  const int more = paths - signals.paths;
  const std::size_t padded = view_.multiple_nodes.padded, tasks = kReplicates * tasks_for(more, kPathsATask);
  std::vector<float> partial(tasks * padded);
  std::vector<std::vector<Vertex>> waiting(tasks);
  run_timed(executor_, tasks, work, [&](std::size_t task, const Executor& inner, Work& done) {
    ThreadMemory& thread = threads_[inner.worker()];
    const int replicate = static_cast<int>(task % kReplicates),
              skipped = static_cast<int>(task / kReplicates) * kPathsATask;
    float* sums = cleared(thread.sums, padded);
    std::vector<Vertex> later;
    run_paths(kReplicates * signals.paths + replicate * more + skipped, std::min(kPathsATask, more - skipped),
              thread, later, done);
    score(thread.vertices, sums, done);
    waiting[task] = std::move(later);
    std::copy_n(sums, padded, &partial[task * padded]);
  });
  memory_.cache.trace(model_, scene_, view_.multiple_nodes.view(), isa_, executor_, work);
  run_timed(executor_, tasks, work, [&](std::size_t task, const Executor& inner, Work& done) {
    float* sums = room(threads_[inner.worker()].sums, padded);
    std::copy_n(&partial[task * padded], padded, sums);
    score(waiting[task], sums, done);
    std::copy_n(sums, padded, &partial[task * padded]);
  });
  const std::vector<float> added = fold(partial, kReplicates * padded);
  signals.multiple.resize(added.size());
  for (std::size_t i = 0; i < added.size(); ++i) signals.multiple[i] += added[i];
  signals.paths = paths;
}

void CpuView::higher_orders() {
  for (int paths = 0; (paths = paths_wanted(model_, view_, signals)) > signals.paths;) add_paths(paths);
}

}  // namespace wambte
