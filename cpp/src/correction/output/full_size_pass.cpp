#include "correction/output/full_size_pass.hpp"

#include <array>
#include <atomic>
#include <chrono>
#include <future>
#include <numeric>

namespace wambte::correction {
namespace {

struct Chunk {
  RawFrames raw;
  std::size_t first = 0;
  std::shared_ptr<Stack> lines = std::make_shared<Stack>(), scatter = std::make_shared<Stack>(),
                         one_energy = std::make_shared<Stack>();
};

/// A chunk is never larger than the one before, so the memory stays where it is.
void shape_as(Stack& stack, FrameShape shape) {
  stack.frames = shape.frames, stack.rows = shape.rows, stack.columns = shape.columns;
  stack.values.resize(shape.frames * shape.pixels());
}

/// Gives the number of clamped pixels.
std::uint64_t work_on(Chunk& chunk, FrameReader& reader, const ViewCorrection* correction,
                      VolumeBuilder* builder, const Compute& compute) {
  const Geometry& geometry = reader.geometry();
  const FrameShape shape{chunk.raw.views.size(), geometry.detector.rows, geometry.detector.columns};
  Stack& lines = *chunk.lines;
  chunk.first = chunk.raw.views[0];
  shape_as(lines, shape);
  reader.normalise(chunk.raw, lines.frame(0), compute);
  std::atomic<std::uint64_t> clamped{0};
  const bool at_one_energy = correction != nullptr && correction->has_one_energy();
  if (at_one_energy) shape_as(*chunk.one_energy, shape);
  if (correction != nullptr) {
    shape_as(*chunk.scatter, shape);
    compute.executor().run(shape.frames, [&](std::size_t i, const Executor& inner) {
      clamped += correction->correct({chunk.first + i, lines.frame(i), chunk.scatter->frame(i),
                                      at_one_energy ? chunk.one_energy->frame(i) : nullptr},
                                     inner);
    });
  } else {
    remove_scatter(lines.frame(0), nullptr, shape, geometry.lit(), Corrected::kLineIntegrals, lines.frame(0),
                   compute.isa, compute.executor());
  }
  if (builder != nullptr)
    builder->add((at_one_energy ? *chunk.one_energy : lines).frame(0), shape.frames, chunk.raw.values.data(),
                 compute);
  return clamped;
}

}  // namespace

std::uint64_t full_size_pass(const Problem& problem, FrameReader& reader, const ViewCorrection* correction,
                             VolumeBuilder* builder, const Sinks& sinks, Compute& compute) {
  const std::size_t views = problem.geometry.views.size(), step = reader.chunk_views();
  const std::size_t count = (views + step - 1) / step;
  const bool overlap = compute.threads() > 1;
  std::array<Chunk, 2> chunks;
  const auto chunk = [&](std::size_t index) -> Chunk& { return chunks[overlap ? index % 2 : 0]; };
  const auto fetch = [&](std::size_t index) {
    Indices some(std::min(step, views - index * step));
    std::iota(some.begin(), some.end(), index * step);
    reader.fetch(std::move(some), chunk(index).raw);
  };
  const auto write = [&](std::size_t index) {
    const Chunk& done = chunk(index);
    if (sinks.line_integrals) sinks.line_integrals(done.first, done.lines);
    if (sinks.scatter) sinks.scatter(done.first, done.scatter);
    if (sinks.one_energy && !done.one_energy->empty()) sinks.one_energy(done.first, done.one_energy);
    compute.advance(static_cast<double>(index + 1) / static_cast<double>(count));
  };

  std::uint64_t clamped = 0;
  if (!overlap) {
    for (std::size_t index = 0; index < count; ++index) {
      fetch(index);
      clamped += work_on(chunk(index), reader, correction, builder, compute);
      write(index);
    }
    return clamped;
  }

  std::atomic<bool> stop{false};
  const Compute background(problem.solver, [&](double) {
    if (stop) throw Cancelled();
  });
  fetch(0);
  for (std::size_t index = 0; index < count; ++index) {
    // If this thread throws, the future's destructor waits for the other.
    auto work = std::async(std::launch::async,
                           [&] { return work_on(chunk(index), reader, correction, builder, background); });
    try {
      if (index > 0) write(index - 1);
      if (index + 1 < count) fetch(index + 1);
      while (work.wait_for(std::chrono::milliseconds(50)) != std::future_status::ready) compute.poll();
    } catch (...) {
      stop = true;
      throw;
    }
    clamped += work.get();
  }
  write(count - 1);
  return clamped;
}

}  // namespace wambte::correction
