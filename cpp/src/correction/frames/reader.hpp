// Reading a scan as fractions of the open beam, with unusable pixels mended and counted.
#pragma once

#include <functional>
#include <optional>
#include <vector>

#include "correction/frames/flat_field.hpp"
#include "recon/mending.hpp"

namespace wambte::correction {

/// Some views as they were delivered.
struct RawFrames {
  Indices views;
  std::vector<float> values;
  std::vector<float> gains;  ///< For each view, if the flat varies.
};

/// Reading is in two steps, so that one thread can fetch a chunk while others work on the one before.
class FrameReader {
 public:
  /// To find rings, it reads every view once.
  FrameReader(Readout readout, const Geometry& geometry, Compute& compute);
  FrameReader(const FrameReader&) = delete;
  FrameReader& operator=(const FrameReader&) = delete;

  /// From here on, multiplies every frame by this one.
  void multiply_by(Stack factor);

  /// Calls the frame sources, and nothing else does.
  void fetch(Indices views, RawFrames& raw);
  /// Writes positive, finite fractions of the open beam, and may overwrite `raw`. With lag, every view must
  /// come, in order from the first. `exposure`, unless null, gets the open beam's counts in each pixel, and 0
  /// where the pixel was mended.
  void normalise(RawFrames& raw, float* out, const Compute& compute, float* exposure = nullptr);

  /// Gets the place of a view in the list that was asked for, and its frame, on any thread.
  using Visit = std::function<void(std::size_t place, const float* frame, const Executor& inner)>;
  /// Reads some views, and with lag all that lead up to them. It advances the stage's progress.
  void visit(const Indices& views, const Visit& visit, Compute& compute);

  /// A view's exposure over the flat's.
  [[nodiscard]] float output_of(std::size_t view) const;
  [[nodiscard]] std::size_t chunk_views() const;
  [[nodiscard]] const Geometry& geometry() const { return geometry_; }
  [[nodiscard]] const FlatField& flat_field() const { return flat_; }
  /// The sum over the views that have been read.
  [[nodiscard]] Faults faults() const;

 private:
  /// The open beam's signal with its dead pixels mended: as measured, and without glare.
  struct OpenSignal {
    std::vector<float> measured, sharp;
  };
  [[nodiscard]] OpenSignal open_signal(const float* gain, const Executor& executor) const;
  void remove_lag_and_glare(RawFrames& raw, float* fractions, const Executor& executor);
  void find_rings(Compute& compute);
  void read_in_order(const Indices& views, const std::function<void(const Indices&, float*)>& take,
                     Compute& compute);
  [[nodiscard]] FrameShape shape(std::size_t frames) const;

  Readout readout_;
  Geometry geometry_;
  PixelWindow lit_;
  FlatField flat_;
  std::optional<GlareFilter> glare_;
  std::optional<LagFilter> lag_;
  OpenSignal open_;
  Stack factor_;  ///< For rings, and for the scatter in the flat; empty for 1.
  std::vector<Faults> faults_;
};

}  // namespace wambte::correction
