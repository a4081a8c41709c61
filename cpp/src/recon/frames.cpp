#include "recon/frames.hpp"

#include <algorithm>
#include <atomic>
#include <cmath>
#include <vector>

#include "recon/kernels.hpp"

namespace wambte {
namespace {

/// A new pixel as a weighted sum of consecutive old ones.
struct Taps {
  int first;
  std::vector<float> weights;
};

std::vector<Taps> resizing_taps(int from, int to) {
  const double size = static_cast<double>(from) / to;
  std::vector<Taps> all;
  for (int i = 0; i < to; ++i) {
    if (to > from && from > 1) {
      const double at = (i + 0.5) * size - 0.5;
      const int first = std::clamp(static_cast<int>(at), 0, from - 2);
      all.push_back({first, {static_cast<float>(first + 1 - at), static_cast<float>(at - first)}});
      continue;
    }
    const double low = i * size, high = (i + 1) * size;
    Taps taps{static_cast<int>(low), {}};
    for (int k = taps.first; k < from && k < high; ++k) {
      taps.weights.push_back(
          static_cast<float>((std::min<double>(k + 1, high) - std::max<double>(k, low)) / size));
    }
    all.push_back(taps);
  }
  return all;
}

void mix_rows(const float* in, std::size_t columns, const std::vector<Taps>& rows, float* out) {
  for (const Taps& taps : rows) {
    const float* from = in + taps.first * columns;
    std::fill_n(out, columns, 0.F);
    for (const float weight : taps.weights) {
      for (std::size_t c = 0; c < columns; ++c) out[c] += weight * from[c];
      from += columns;
    }
    out += columns;
  }
}

void mix_columns(const float* in, int rows, int width, const std::vector<Taps>& columns, float* out) {
  for (int r = 0; r < rows; ++r, in += width) {
    for (const Taps& taps : columns) {
      float total = 0;
      for (std::size_t k = 0; k < taps.weights.size(); ++k) total += taps.weights[k] * in[taps.first + k];
      *out++ = total;
    }
  }
}

}  // namespace

std::uint64_t remove_scatter(const float* measured, const float* scatter, FrameShape shape,
                             PixelWindow counted, Corrected kind, float* out, Isa isa,
                             const Executor& executor) {
  const auto kernel = WAMBTE_KERNEL(isa, remove_scatter_run);
  std::atomic<std::uint64_t> clamped{0};
  executor.run(shape.frames, [&](std::size_t frame, const Executor&) {
    std::uint64_t found = 0;
    for (int row = 0; row < shape.rows; ++row) {
      const auto run = [&](int first, int end) {
        const std::size_t at = (frame * shape.rows + row) * shape.columns + first;
        return kernel({measured + at, scatter != nullptr ? scatter + at : nullptr, out + at, end - first,
                       kind == Corrected::kLineIntegrals});
      };
      const int end = counted.first_column + counted.columns;
      run(0, counted.first_column);
      const int inside = run(counted.first_column, end);
      run(end, shape.columns);
      if (row >= counted.first_row && row < counted.first_row + counted.rows) found += inside;
    }
    clamped += found;
  });
  return clamped;
}

void resize_frames(const float* in, FrameShape shape, int rows, int columns, float* out,
                   const Executor& executor) {
  const std::vector<Taps> by_row = resizing_taps(shape.rows, rows),
                          by_column = resizing_taps(shape.columns, columns);
  executor.run(shape.frames, [&](std::size_t frame, const Executor&) {
    const float* from = in + frame * shape.pixels();
    float* to = out + frame * rows * columns;
    // Only the mixing of rows is vectorised, so it gets the larger image.
    if (rows < shape.rows) {
      std::vector<float> between(static_cast<std::size_t>(rows) * shape.columns);
      mix_rows(from, shape.columns, by_row, between.data());
      mix_columns(between.data(), rows, shape.columns, by_column, to);
    } else {
      std::vector<float> between(static_cast<std::size_t>(shape.rows) * columns);
      mix_columns(from, shape.rows, shape.columns, by_column, between.data());
      mix_rows(between.data(), columns, by_row, to);
    }
  });
}

void map_by_column(float* values, FrameShape shape, const float* curves, int samples, float step,
                   const Executor& executor) {
  const float per_step = 1 / step, last = static_cast<float>(samples - 2);
  executor.run(shape.frames, [&](std::size_t frame, const Executor&) {
    float* value = values + frame * shape.pixels();
    for (int row = 0; row < shape.rows; ++row) {
      const float* curve = curves;
      for (int column = 0; column < shape.columns; ++column, ++value, curve += samples) {
        const float at = *value * per_step;
        const int k = static_cast<int>(std::min(last, std::max(0.F, at)));
        *value = curve[k] + (at - static_cast<float>(k)) * (curve[k + 1] - curve[k]);
      }
    }
  });
}

}  // namespace wambte
