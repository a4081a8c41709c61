#include "correction/output/full_size_pass.hpp"

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <cmath>
#include <future>
#include <numeric>

#include "correction/output/noise_filter.hpp"
#include "recon/arrays.hpp"

namespace wambte::correction {
namespace {

using SharedStack = std::shared_ptr<Stack>;

struct Chunk {
  RawFrames raw;
  std::size_t first = 0;
  SharedStack lines = std::make_shared<Stack>(), scatter = std::make_shared<Stack>(),
              weights = std::make_shared<Stack>(), one_energy = std::make_shared<Stack>();
};

/// A chunk is never larger than the one before, so the memory stays where it is.
float* shaped(Stack& stack, FrameShape shape) {
  stack.frames = shape.frames, stack.rows = shape.rows, stack.columns = shape.columns;
  stack.values.resize(shape.frames * shape.pixels());
  return stack.frame(0);
}

/// What the exposure that the flat gives is still to be multiplied by: 0 outside the collimated field, and
/// the shape of the open beam if the flat is a mere level.
Stack exposure_factor(const Problem& problem, const FrameReader& reader, const Compute& compute) {
  const Stack& gain = reader.flat_field().gain();
  const float top = std::reduce(gain.values.begin(), gain.values.end(), 0.F,
                                [](float a, float b) { return std::fmax(a, b); });
  const bool level = std::none_of(gain.values.begin(), gain.values.end(), [top](float x) { return x < top; });
  const Stack beam = level ? open_beam(problem.tables, problem.geometry, compute) : gain.like(1);
  const PixelWindow lit = problem.geometry.lit();
  Stack factor = gain.like();
  for (int row = lit.first_row; row < lit.first_row + lit.rows; ++row)
    std::copy_n(&beam.at(0, row, lit.first_column), lit.columns, &factor.at(0, row, lit.first_column));
  return factor;
}

/// All that is done to a chunk between its fetching and its writing.
struct ChunkWork {
  /// Gives the number of clamped pixels.
  std::uint64_t operator()(Chunk& chunk, const Compute& compute) const {
    const FrameShape shape{chunk.raw.views.size(), frame.rows, frame.columns};
    chunk.first = chunk.raw.views[0];
    float* lines = shaped(*chunk.lines, shape);
    reader.normalise(chunk.raw, lines, compute,
                     exposure_factor.empty() ? nullptr : shaped(*chunk.weights, shape));
    std::atomic<std::uint64_t> clamped{0};
    if (correction != nullptr) {
      if (correction->has_one_energy()) lines = shaped(*chunk.one_energy, shape);
      shaped(*chunk.scatter, shape);
      compute.executor().run(shape.frames, [&](std::size_t i, const Executor& inner) {
        clamped += correct_view(chunk, i, compute.isa, inner);
      });
    } else {
      remove_scatter(lines, nullptr, shape, lit, Corrected::kLineIntegrals, lines, compute.isa,
                     compute.executor());
    }
    if (builder != nullptr) builder->add(lines, shape.frames, chunk.raw.values.data(), compute);
    return clamped;
  }

  std::uint64_t correct_view(Chunk& chunk, std::size_t i, Isa isa, const Executor& executor) const {
    ViewImages images{};
    images.view = chunk.first + i;
    images.frame = chunk.lines->frame(i);
    images.scatter = chunk.scatter->frame(i);
    if (correction->has_one_energy()) images.one_energy = chunk.one_energy->frame(i);
    if (exposure_factor.empty()) return correction->correct(images, executor);

    float* weights = chunk.weights->frame(i);  // Until the end, the exposure N.
    for (std::size_t p = 0; p < frame.pixels(); ++p) weights[p] *= exposure_factor[p];
    if (noise_filter) {
      correction->write_scatter(images.view, images.scatter, executor);
      filter_noise(images.frame, images.scatter, weights, frame, lit, isa);
    }
    const std::uint64_t clamped = correction->correct(images, executor);
    // The signal P + S has the variance (P + S) / N, and -ln P changes by 1 / P of a change in it.
    float* primary = &chunk.raw.values[i * frame.pixels()];
    WAMBTE_KERNEL(isa, exp_run)(images.frame, -1, primary, frame.pixels());
    for (std::size_t p = 0; p < frame.pixels(); ++p)
      weights[p] *= primary[p] * (primary[p] / (primary[p] + images.scatter[p]));
    return clamped;
  }

  FrameReader& reader;
  const ViewCorrection* correction;
  VolumeBuilder* builder;
  FrameShape frame;
  PixelWindow lit;
  bool noise_filter;
  Stack exposure_factor;  ///< Empty unless the weights or the filter are wanted.
};

}  // namespace

std::uint64_t full_size_pass(const Problem& problem, FrameReader& reader, const ViewCorrection* correction,
                             VolumeBuilder* builder, const Sinks& sinks, Compute& compute) {
  const std::size_t views = problem.geometry.views.size(), step = reader.chunk_views();
  const std::size_t count = (views + step - 1) / step;
  const bool overlap = compute.threads() > 1;
  const bool statistics = correction != nullptr && (problem.noise_filter || sinks.weights);
  const ChunkWork work_on{reader,
                          correction,
                          builder,
                          reader.flat_field().gain().shape(),
                          problem.geometry.lit(),
                          problem.noise_filter,
                          statistics ? exposure_factor(problem, reader, compute) : Stack{}};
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
    if (sinks.weights) sinks.weights(done.first, done.weights);
    compute.advance(static_cast<double>(index + 1) / static_cast<double>(count));
  };

  std::uint64_t clamped = 0;
  if (!overlap) {
    for (std::size_t index = 0; index < count; ++index) {
      fetch(index);
      clamped += work_on(chunk(index), compute);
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
    auto work = std::async(std::launch::async, [&] { return work_on(chunk(index), background); });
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
