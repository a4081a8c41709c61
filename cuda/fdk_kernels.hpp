// FDK's kernels. All pointers are to the GPU's memory.
#pragma once

#include "recon/fdk_args.hpp"
#include "runtime.hpp"

namespace wambte::gpu {

constexpr int kMostChunkViews = 32;
/// The blocks of a filter whose transforms do not fit in shared memory.
constexpr int kSpilledBlocks = 512;

struct Filtering {
  const float *turns, *gains;  ///< Of RampFilter.
  float* work;                 ///< Null to work in shared memory; else kSpilledBlocks x 2 fft_size.
  float* filtered;             ///< views x height x filtered_width.
};

void filter_frames(const Stream& stream, const FdkLayout& layout, const FdkChunk& chunk,
                   const Filtering& filtering);
/// Adds the chunk's views to the volume, x running fastest, in their order.
void backproject(const Stream& stream, const FdkLayout& layout, const FdkChunk& chunk, const float* filtered,
                 float* volume);

}  // namespace wambte::gpu
