// Work on whole frames: removing scatter, resizing and linearising. Frames are rows x columns floats.
#pragma once

#include <cstddef>
#include <cstdint>

#include "recon/fdk_args.hpp"
#include "simd/isa.hpp"
#include "simd/thread_pool.hpp"

namespace wambte {

struct FrameShape {
  std::size_t frames;
  int rows, columns;

  [[nodiscard]] std::size_t pixels() const { return static_cast<std::size_t>(rows) * columns; }
};

enum class Corrected { kPrimary, kLineIntegrals };

/// Takes `scatter` from `measured`; both are fractions of the open beam. The primary is always positive and
/// finite: it keeps 1 % of the measured signal. Gives the number of pixels in `counted` where that took a
/// bound. A null `scatter` is none, and `out` may be either input.
std::uint64_t remove_scatter(const float* measured, const float* scatter, FrameShape shape,
                             PixelWindow counted, Corrected kind, float* out, Isa isa,
                             const Executor& executor);

/// Lays another number of pixels over the same area: their means where they are larger, and linear
/// interpolation where they are smaller.
void resize_frames(const float* in, FrameShape shape, int rows, int columns, float* out,
                   const Executor& executor);

/// Sends each value through its column's curve: `samples` >= 2 values, `step` apart from 0, straight past the
/// ends.
void map_by_column(float* values, FrameShape shape, const float* curves, int samples, float step,
                   const Executor& executor);

}  // namespace wambte
