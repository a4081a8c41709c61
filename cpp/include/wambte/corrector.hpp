// The whole correction of a scan of an unknown object: from counts to corrected projections and a volume.
// docs/sdk.md is the manual, and wambte.hpp has the conventions.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "wambte/wambte.hpp"

namespace wambte {
inline namespace v1 {

/// The keys of a scan file, which docs/correction.md explains. The arrays are copied by the corrector.
///
/// Later versions add fields at the end, and `struct_size` tells them which ones a compiled program has.
struct CorrectionSettings {
  std::size_t struct_size = sizeof(CorrectionSettings);

  // The frames. A stack of flats goes with `flat_angles_deg` if those are given, and with the views if it has
  // a frame for each. Any other stack is averaged.
  Span<const float> flat;         ///< One level, one frame or a stack. Counts need it.
  Span<const float> dark;         ///< The same; empty for 0.
  Span<const float> dead_pixels;  ///< A frame that is non-zero at pixels to replace.
  Span<const double> flat_angles_deg;
  Span<const double> tube_output;                  ///< Each view's exposure over the flat's.
  Span<const double> glare_share, glare_sigma_mm;  ///< One of each for each Gaussian.
  Span<const double> lag_share, lag_frames;        ///< One of each for each exponential.
  double saturation = 0;        ///< Counts from here up are not trusted. 0: 65535 for 16-bit frames, or none.
  double scatter_scale = 1;     ///< The share of the modelled scatter that reaches the panel.
  bool line_integrals = false;  ///< The frames are line integrals, and need no flat.
  bool remove_rings = false;
  bool noise_filter = false;

  // The object.
  bool extend = true;  ///< Where it reaches the edge of the field, it goes on past it.
  /// For the first materials of the tables, each one's density when pure; or 0 if the object has none of it.
  Span<const double> density_g_cm3;
  /// What is there besides, such as a couch; and an earlier image of the object. Their arrays go with the
  /// first materials of the tables, and a null one stands for none of that material.
  const Object *extra = nullptr, *prior = nullptr;
  bool register_prior = true;  ///< If not, the scatter comes from the prior alone, where it lies.
  int max_iterations = 20;
  int solved_views = 0;  ///< 0: as many as the interpolation between them needs.

  // The volume.
  bool in_hu = false;       ///< Or per mm. HU need `water_per_mm`, or a material that is named "water".
  double water_per_mm = 0;  ///< What is 0 HU. 0: from the spectrum.
  /// Correct the volume's beam hardening as if all were the material of this name. Null: not at all.
  const char* beam_hardening = nullptr;
  double energy_kev = 0;  ///< In place of that, give the attenuation at this energy. 0: do not.
};

/// The report's keys of the same names, which docs/correction.md explains.
struct CorrectionReport {
  bool converged = false;
  int iterations = 0, solved_views = 0;
  double mean_scatter_to_primary = 0, model_mismatch = 0, clamped_share = 0;
  std::optional<double> water_per_mm;
  /// Show them to the user: each says that the result may be wrong, and what to check.
  std::vector<std::string> warnings;
};

enum class FrameKind {
  kLineIntegrals,  ///< With the scatter removed.
  kScatter,        ///< As a fraction of the open beam.
  kWeights,        ///< 1 over the variance of each line integral, if a count is a photon.
  kOneEnergy       ///< The line integrals at the settings' `energy_kev`.
};

/// Writes whole frames, from this view on. Views are asked for more than once, and not all in order.
using FrameSource = std::function<void(std::size_t first_view, Span<float> frames)>;
/// Gets whole frames, from this view on: each view once, in order. They are gone after the call.
using FrameSink = std::function<void(std::size_t first_view, Span<const float> frames)>;
/// Takes the place of FDK, and writes the attenuation per mm. In each iteration it gets binned frames of some
/// views and a coarse grid along x, y and z; at the end, the whole scan and the caller's grid.
using Reconstruction = std::function<void(Span<const float> line_integrals, const Detector& detector,
                                          Span<const View> views, const VoxelGrid& grid, Span<float> per_mm)>;

/// One scan. Give it the frames, by `add` or `read_from`, and then `run` it.
///
/// Callbacks run on the thread that called `run`, and what they throw reaches it. Calls on one corrector take
/// turns, and it can run again after a failure or after it was cancelled.
class WAMBTE_VISIBLE Corrector {
 public:
  /// Reads `threads`, `device`, `instruction_set`, `method`, `tolerance` and `filter` of the options. It
  /// copies what it needs: no argument has to outlive the call.
  Corrector(const Tables& tables, const Detector& detector, Span<const View> views,
            const CorrectionSettings& settings, const Options& options = {});
  Corrector(Corrector&&) noexcept;
  Corrector& operator=(Corrector&&) noexcept;
  ~Corrector();

  /// Keeps a copy of the next one or more whole frames, in their own type.
  void add(Span<const std::uint16_t> frames);
  void add(Span<const float> frames);
  /// In place of `add`, for a scan that the caller keeps. Then only a few frames are in memory at a time.
  void read_from(FrameSource source);

  /// Asks for frames of a kind. An empty sink takes the wish back.
  void send(FrameKind kind, FrameSink sink);
  /// For a reconstruction of the caller's own, which may have any path. An empty one is FDK.
  void reconstruct_with(Reconstruction reconstruction);

  /// Corrects the scan, and writes the volume on the grid.
  CorrectionReport run(const VoxelGrid& grid, Span<float> volume, const OnProgress& progress = {});
  /// The same for the frames alone.
  CorrectionReport run(const OnProgress& progress = {});

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace v1
}  // namespace wambte
