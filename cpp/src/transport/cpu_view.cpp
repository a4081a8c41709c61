#include "transport/cpu_view.hpp"

#include <algorithm>
#include <cmath>
#include <memory>
#include <numeric>

#include "transport/refine.hpp"
#include "transport/stopwatch.hpp"
#include "transport/walk.hpp"
#include "transport/worth.hpp"

namespace wambte {
namespace {

constexpr std::size_t kCellsATask = 8 * std::size_t{kBatch};
constexpr int kPathsATask = 1024;

std::size_t tasks_for(std::size_t items, std::size_t a_task) { return (items + a_task - 1) / a_task; }

template <class Item>
Points points_of(const Item* items, int count) {
  Points points{{}, {}, {}, count};
  for (int p = 0; p < kBatch; ++p) {
    const float* point = items[p < count ? p : 0].point;
    points.x[p] = point[0], points.y[p] = point[1], points.z[p] = point[2];
  }
  return points;
}

// Adds up equal arrays that lie end to end.
std::vector<float> fold(const std::vector<float>& parts, std::size_t size) {
  std::vector<double> total(size);
  for (std::size_t first = 0; first < parts.size(); first += size) {
    for (std::size_t i = 0; i < size; ++i) total[i] += parts[first + i];
  }
  return {total.begin(), total.end()};
}

float* cleared(Aligned& memory, std::size_t count) {
  float* values = memory.reserve(count);
  std::fill_n(values, count, 0.F);
  return values;
}

}  // namespace

float* Aligned::reserve(std::size_t count) {
  constexpr std::size_t kLine = 64;
  if (memory_.size() < count + kLine) memory_.resize(count + kLine);
  void* start = memory_.data();
  std::size_t space = memory_.size() * sizeof(float);
  return static_cast<float*>(std::align(kLine, count * sizeof(float), start, space));
}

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

void CpuView::trace_field() {
  const Nodes nodes = view_.multiple_nodes.view();
  const std::vector<FieldCell>& cells = model_.cells;
  const std::size_t padded = nodes.padded, cell_floats = scene_.physics.channels * padded,
                    tasks = tasks_for(cells.size(), kCellsATask);
  field_ = memory_.field.reserve(cells.size() * cell_floats);
  memory_.flux.resize(cells.size() + kBatch);
  memory_.lit_share.resize(cells.size());
  memory_.worth.resize(cells.size());
  std::vector<float> partial(tasks * padded);
  run_timed(executor_, tasks, work, [&](std::size_t task, const Executor&, Work& done) {
    Stopwatch watch(done);
    for (std::size_t first = task * kCellsATask; first < std::min(cells.size(), (task + 1) * kCellsATask);
         first += kBatch) {
      const int count = static_cast<int>(std::min<std::size_t>(kBatch, cells.size() - first));
      const Points points = points_of(&cells[first], count);
      float* field = field_ + first * cell_floats;
      std::array<float, std::size_t{kMostChannels} * kBatch> to_source{};
      std::array<float, kBatch> strength{}, steep{};
      WAMBTE_KERNEL(isa_, trace_to_nodes)(scene_.matter, nodes, points, field);
      WAMBTE_KERNEL(isa_, trace_to_source)(scene_, points, to_source.data());
      WAMBTE_KERNEL(isa_, light_cells)(scene_, points, to_source.data(), &memory_.flux[first], steep.data());
      for (std::size_t i = first; i < first + count; ++i) {
        memory_.lit_share[i] =
            scalar::coverage(scene_.beam, cells[i].point, model_.cell_mm.data(), 2.F).share;
        memory_.worth[i].steep = steep[i - first];
        strength[i - first] = memory_.lit_share[i] * cells[i].mass * memory_.flux[i];
      }
      WAMBTE_KERNEL(isa_, sum_visibility)
      (scene_, nodes, &cells[first], count, field, strength.data(), &partial[task * padded]);
    }
    watch.charge(kField);
  });

  std::vector<float> weights = fold(partial, padded), loads(tasks);
  const float mean =
      std::accumulate(weights.begin(), weights.end(), 0.F) / static_cast<float>(view_.multiple_nodes.count());
  for (float& weight : weights) weight = scalar::node_weight(weight, mean);

  run_timed(executor_, tasks, work, [&](std::size_t task, const Executor&, Work& done) {
    Stopwatch watch(done);
    const std::size_t first = task * kCellsATask, count = std::min(kCellsATask, cells.size() - first);
    WAMBTE_KERNEL(isa_, rate_cells)
    (scene_, nodes, &cells[first], static_cast<int>(count), field_ + first * cell_floats,
     &memory_.flux[first], weights.data(), &memory_.worth[first]);
    float load = 0;
    for (std::size_t i = first; i < first + count; ++i) {
      load += scalar::refinement_load(scene_.matter, cells[i], memory_.lit_share[i], memory_.worth[i]);
    }
    loads[task] = load;
    watch.charge(kField);
  });
  refinement_.limit =
      scalar::refinement_limit(fold(loads, 1)[0], first_order_budget(model_) / scene_.beam.locality);
}

template <class Visit>
void CpuView::refine(int depth, int i, int j, int k, Visit& visit) const {
  const scalar::Verdict verdict =
      scalar::judge_block(refinement_, scene_.matter, scene_.beam, memory_.worth.data(), depth, i, j, k);
  if (verdict.kind == scalar::Verdict::kLeaf) visit(verdict, depth, std::array<int, 3>{i, j, k});
  if (verdict.kind != scalar::Verdict::kSplit) return;
  scalar::for_children(model_.levels[depth - 1], model_.levels[depth], i, j, k,
                       [&](int x, int y, int z) { refine(depth - 1, x, y, z, visit); });
}

void CpuView::first_order() {
  const Nodes nodes = view_.first_nodes.view();
  const auto& blocks = model_.top_blocks;
  // Enough tasks to share out evenly, and to keep the sums short when every voxel is a leaf.
  const std::size_t tasks = std::min<std::size_t>(blocks.size(), model_.marked.empty() ? 48 : 512),
                    size = 2 * std::size_t{1} * nodes.padded;
  std::vector<float> partial(tasks * size);
  run_timed(executor_, tasks, work, [&](std::size_t task, const Executor& inner, Work& done) {
    ThreadMemory& thread = threads_[inner.worker()];
    float* to_nodes =
        thread.thickness.reserve(static_cast<std::size_t>(kBatch) * scene_.physics.channels * nodes.padded);
    float* sums = cleared(thread.sums, size);
    std::array<Leaf, kBatch> leaves{};
    std::array<float, std::size_t{kMostChannels} * kBatch> to_source{};
    int count = 0;
    Stopwatch watch(done);
    const auto flush = [&] {
      watch.charge(kRefine);
      const Points points = points_of(leaves.data(), count);
      done.trace_steps +=
          static_cast<double>(WAMBTE_KERNEL(isa_, trace_to_nodes)(scene_.matter, nodes, points, to_nodes));
      WAMBTE_KERNEL(isa_, trace_to_source)(scene_, points, to_source.data());
      watch.charge(kTrace);
      WAMBTE_KERNEL(isa_, connect_leaves)
      (scene_, nodes, leaves.data(), count, to_source.data(), to_nodes, sums);
      watch.charge(kFirstOrder);
      done.leaves += count;
      count = 0;
      inner.checkpoint();
    };
    auto visit = [&](const scalar::Verdict& verdict, int depth, const std::array<int, 3>&) {
      done.first_variance += static_cast<double>(verdict.error) * verdict.error;
      done.lit_mm3 += verdict.leaf.volume_mm3;
      if (depth < model_.top) done.refined_mm3 += verdict.leaf.volume_mm3;
      leaves[count++] = verdict.leaf;
      if (count == kBatch) flush();
    };
    for (std::size_t b = task * blocks.size() / tasks; b < (task + 1) * blocks.size() / tasks; ++b) {
      refine(model_.top, blocks[b][0], blocks[b][1], blocks[b][2], visit);
    }
    if (count > 0) flush();
    std::copy_n(sums, size, &partial[task * size]);
  });
  const std::vector<float> total = fold(partial, size);
  signals.compton.assign(total.begin(), total.begin() + nodes.padded);
  signals.rayleigh.assign(total.begin() + nodes.padded, total.end());
}

void CpuView::paint_levels(std::int8_t* levels) const {
  const OwnedLevel& voxels = model_.levels[0];
  auto visit = [&](const scalar::Verdict&, int depth, const std::array<int, 3>& at) {
    Level block = model_.level_views[depth];
    for (int axis = 0; axis < 3; ++axis)
      block.factor[axis] = static_cast<int>(std::lround(block.cell_mm[axis] / voxels.cell_mm[axis]));
    scalar::for_children(voxels, block, at[0], at[1], at[2], [&](int x, int y, int z) {
      const std::size_t index = scalar::block_index(voxels, x, y, z);
      if (scalar::block_density(voxels, index) > 0)
        levels[index] = static_cast<std::int8_t>(std::max(depth - model_.splits, 0));
    });
  };
  for (const auto& [i, j, k] : model_.top_blocks) refine(model_.top, i, j, k, visit);
}

Pilot CpuView::run_paths(const Walk& walk, int first, int count, ThreadMemory& thread, float* sums,
                         Work& done) const {
  Stopwatch watch(done);
  const Nodes nodes = view_.multiple_nodes.view();
  const std::ptrdiff_t stride = kPathsATask + kBatch, materials = scene_.physics.materials;
  const std::ptrdiff_t vertex_floats = (Columns::kAmounts + materials) * stride;
  float* memory =
      thread.photons.reserve(Columns::kPhotonColumns * stride + vertex_floats + materials * kBatch);
  Columns photons{memory, stride, count}, vertices{memory + Columns::kPhotonColumns * stride, stride, 0};
  WAMBTE_KERNEL(isa_, emit_photons)(scene_, walk, first, photons);
  Pilot pilot{};
  for (int collision = 0; collision < kMostCollisions && photons.count > 0; ++collision) {
    done.collisions += photons.count;
    const Pilot worth =
        WAMBTE_KERNEL(isa_, collide_photons)(scene_, walk, memory_.worth.data(), nodes.soft_mm, collision,
                                             photons, vertices, vertices.data + vertex_floats);
    if (collision == 0) pilot = worth;
    watch.charge(kWalk);
    WAMBTE_KERNEL(isa_, connect_vertices)(scene_, nodes, model_.cells.data(), field_, vertices, sums);
    done.scored += vertices.count;
    watch.charge(kHigherOrders);
  }
  return pilot;
}

void CpuView::add_paths(int paths, const Pilot& pilot) {
  const std::size_t padded = view_.multiple_nodes.padded,
                    a_copy = tasks_for(paths - signals.paths, kPathsATask);
  std::vector<float> partial(kCopies * a_copy * padded);
  run_timed(executor_, kCopies * a_copy, work, [&](std::size_t task, const Executor& inner, Work& done) {
    ThreadMemory& thread = threads_[inner.worker()];
    const int first = signals.paths + static_cast<int>(task / kCopies) * kPathsATask;
    float* sums = cleared(thread.sums, padded);
    run_paths(walk_of(model_, static_cast<int>(task % kCopies), pilot.walk, pilot.connect), first,
              std::min(kPathsATask, paths - first), thread, sums, done);
    std::copy_n(sums, padded, &partial[task * padded]);
  });
  const std::vector<float> more = fold(partial, kCopies * padded);
  signals.multiple.resize(more.size());
  for (std::size_t i = 0; i < more.size(); ++i) signals.multiple[i] += more[i];
  signals.paths = paths;
}

void CpuView::higher_orders() {
  const Pilot pilot =
      run_paths(walk_of(model_, kCopies, 0, 0), 0, kPilotPaths, threads_[executor_.worker()], nullptr, work);
  for (int paths = 0; (paths = paths_wanted(model_, view_, signals)) > signals.paths;)
    add_paths(paths, pilot);
}

}  // namespace wambte
