// The C++ API: scatter estimation, its removal, and FDK reconstruction. docs/sdk.md is the manual.
//
// Units are mm, keV, degrees and g/cm3. Images are views x rows x columns, and volumes have x running
// fastest. Calls throw the exceptions of error.hpp, or std::bad_alloc; what they were to write is then
// undefined.
#pragma once

#include <array>
#include <cstddef>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#include "wambte/error.hpp"
#include "wambte/types.hpp"

namespace wambte {
inline namespace v1 {

/// Borrowed values: a pointer and a count, or any container with data() and size().
template <class T>
struct Span {
  Span() = default;
  Span(T* first, std::size_t count) : data(first), size(count) {}
  template <class Container,
            class = std::enable_if_t<std::is_convertible_v<decltype(std::declval<Container&>().data()), T*>>>
  Span(Container&& values) : data(values.data()), size(values.size()) {}
  template <class Other, class = std::enable_if_t<std::is_convertible_v<Other*, T*>>>
  Span(Span<Other> other) : data(other.data), size(other.size) {}

  T* data = nullptr;
  std::size_t size = 0;
};

/// Gets the share of the work that is done, from 0 to 1, on the calling thread and several times a second.
/// It returns true to go on; false makes the call throw Cancelled. What it throws reaches the caller. It must
/// not use the plan or reconstructor that calls it.
using OnProgress = std::function<bool(double done)>;

enum class Method { kWam, kCoarse, kFull };
enum class Filter { kRamp, kSheppLogan, kCosine, kHann };

/// Each call reads the fields that concern it.
struct Options {
  int threads = 0;                       ///< 0: one for each processor. The result does not depend on it.
  std::string device = "auto";           ///< "auto", "cpu", "cuda" or "cuda:N"; not for apply_correction.
  std::string instruction_set = "auto";  ///< "auto", "baseline", "avx2" or "avx512".

  Method method = Method::kWam;
  double tolerance = 0.01;      ///< The scatter's relative RMS error to stay within, from 0.001 to 0.2.
  Vec3 row_direction{0, 0, 1};  ///< Roughly the views' `v`. A plan lays out its volume for it.

  Filter filter = Filter::kRamp;
  /// FDK continues an object that the detector cuts off as matter of this attenuation. 0: it ends there.
  double edge_per_mm = 0;
};

/// Of the library, as "major.minor.patch".
WAMBTE_VISIBLE const char* version() noexcept;

/// Reads a file from `wambte tables`. A damaged, cut or newer one is an InputError.
WAMBTE_VISIBLE Tables load_tables(const std::string& path);
/// The same from that file's bytes.
WAMBTE_VISIBLE Tables parse_tables(const void* bytes, std::size_t size);

/// A circle about z. At angle t the beam runs along (-sin t, cos t, 0), columns along (cos t, sin t, 0) and
/// rows along z.
struct Orbit {
  double source_to_axis_mm = 0, source_to_detector_mm = 0;
  double beam_offset_mm = 0;         ///< Moves the source and the detector along the columns.
  std::array<double, 3> tilt_deg{};  ///< Turns the detector, right-handed: about u, then v, then the beam.
};

WAMBTE_VISIBLE std::vector<View> orbit_views(const Orbit& orbit, const Detector& detector,
                                             Span<const double> angles_deg);

/// A grid along x, y and z with its middle at the origin.
WAMBTE_VISIBLE VoxelGrid centred_grid(std::array<int, 3> size, std::array<double, 3> voxel_mm);

/// The parts that add up to the scatter. An empty one is not written.
struct Components {
  Span<float> compton, rayleigh;  ///< First order.
  Span<float> multiple;           ///< All higher orders.
};

struct Report {
  /// The scatter's relative RMS error in the worst view. Method::kCoarse cannot judge its own.
  std::optional<double> error_estimate;
};

/// Built once for a scanner and an object, it solves any number of views.
///
/// Separate plans run side by side on separate threads. Calls on one plan take turns, and a plan can be used
/// again after one that failed or was cancelled.
class WAMBTE_VISIBLE Plan {
 public:
  /// Copies what it needs: no argument has to outlive the call.
  Plan(const Tables& tables, const Detector& detector, const Object& object, const Options& options = {},
       const OnProgress& progress = {});
  Plan(Plan&&) noexcept;
  Plan& operator=(Plan&&) noexcept;
  ~Plan();

  /// Writes the scatter as a fraction of the open beam.
  Report estimate(Span<const View> views, Span<float> scatter, const OnProgress& progress = {});
  Report estimate(Span<const View> views, Span<float> scatter, const Components& components,
                  const OnProgress& progress = {});

  /// Where it computes: "cpu", or a GPU.
  [[nodiscard]] const std::string& device() const;

 private:
  struct State;
  std::unique_ptr<State> state_;
};

/// Writes the unscattered signal as a fraction of the open beam, along an exact ray to each pixel's centre.
WAMBTE_VISIBLE void primary(const Tables& tables, const Detector& detector, const Object& object,
                            Span<const View> views, Span<float> image, const Options& options = {},
                            const OnProgress& progress = {});

/// Writes -ln(measured - scatter); both are fractions of the open beam, and either may be the output as well.
///
/// The result is always finite: the difference keeps at least 1 % of the measured signal, and a measured
/// value that is not a positive number becomes 1e-7. Returns the number of pixels that took such a bound.
WAMBTE_VISIBLE std::size_t apply_correction(Span<const float> measured, Span<const float> scatter,
                                            Span<float> line_integrals, const Options& options = {});

/// FDK for full, short and half-fan circular scans about the grid's third axis. It takes the frames as they
/// come, so a scan need not be whole in memory. One thread at a time may use it.
class WAMBTE_VISIBLE Reconstructor {
 public:
  Reconstructor(const Detector& detector, Span<const View> views, const VoxelGrid& grid,
                const Options& options = {});
  Reconstructor(Reconstructor&&) noexcept;
  Reconstructor& operator=(Reconstructor&&) noexcept;
  ~Reconstructor();

  /// Takes the next one or more whole frames. `progress` gets the share of the scan; if it cancels, the
  /// reconstructor is of no more use.
  void add(Span<const float> line_integrals, const OnProgress& progress = {});
  /// Once every view is added, writes the attenuation per mm. Voxels outside the field of view are 0.
  void finish(Span<float> volume);

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace v1
}  // namespace wambte
