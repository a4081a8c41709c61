// The pass over the full-size frames: reading, correcting, writing and reconstructing, chunk by chunk.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>

#include "correction/frames/reader.hpp"
#include "correction/output/view_correction.hpp"
#include "correction/output/volume_builder.hpp"

namespace wambte::correction {

/// Gets each view once and in order, on the thread that called the correction. The frames are overwritten
/// after the call; they are shared so that a sink that holds on to them does not read freed memory.
using FrameSink = std::function<void(std::size_t first, const std::shared_ptr<const Stack>& frames)>;

/// An empty one is not wanted.
struct Sinks {
  FrameSink line_integrals, scatter;
  FrameSink one_energy;  ///< The line integrals at the volume's `energy_kev`, if it has one.
  /// 1 over the variance of each line integral, if a count is a photon. Mended and unlit pixels have 0.
  FrameSink weights;
};

/// With no `correction` the scatter stays in, and with no `builder` there is no volume. Gives the number of
/// clamped pixels, and advances the stage's progress.
///
/// Given more than one thread, the calling one fetches the next chunk and writes the last while others work.
std::uint64_t full_size_pass(const Problem& problem, FrameReader& reader, const ViewCorrection* correction,
                             VolumeBuilder* builder, const Sinks& sinks, Compute& compute);

}  // namespace wambte::correction
