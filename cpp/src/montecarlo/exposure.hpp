// One view as photons meet it: the source, and the panel that they end on.
#pragma once

#include <array>
#include <vector>

#include "geometry/panel.hpp"
#include "montecarlo/medium.hpp"
#include "montecarlo/photons.hpp"
#include "montecarlo/random.hpp"
#include "simd/thread_pool.hpp"

namespace wambte::mc {

struct Outside;

/// Draws a line of the spectrum, with the weight that makes up for any bias.
class Lines {
 public:
  /// `preference` multiplies each line's chance; it must be above 0 wherever the line can give a signal.
  Lines(const Tables& tables, const std::vector<double>& preference);

  /// Higher numbers in (0, 1) give higher energies, so evenly spread numbers cover the spectrum evenly.
  void draw(float uniform, Photon& photon) const {
    std::size_t line = guide_[static_cast<std::size_t>(uniform * kGuides)];
    while (uniform > below_[line]) ++line;
    photon.energy_kev = energy_kev_[line];
    photon.weight *= weight_[line];
  }

 private:
  static constexpr int kGuides = 1024;
  std::vector<float> energy_kev_, weight_, below_;
  std::array<std::uint32_t, kGuides> guide_{};
};

/// A vector for each (a, b) in (0, 1).
struct Sheet {
  Point corner, across, up;
  [[nodiscard]] Point at(float a, float b) const { return corner + across * a + up * b; }
};

/// Weights are in photons for a source of one photon a steradian; for a far one, see RayStart.
class Exposure {
 public:
  Exposure(const Tables& tables, const Interactions& interactions, const Medium& medium,
           const Outside* outside, const Detector& detector, const View& view);

  /// The photon at (a, b) in (0, 1) across the part of the field that can meet the object, moved to where it
  /// enters the object's box. False if it misses.
  bool emit(float a, float b, float line, const Lines& lines, Photon& photon) const;
  /// Adds the signal of a photon that has left the object to the pixel that it meets, if any.
  void arrive(const Photon& photon, double* image) const;

  [[nodiscard]] std::size_t pixels() const {
    return static_cast<std::size_t>(surface.columns) * surface.rows;
  }

  const Tables& tables;
  const Interactions& interactions;
  const Medium& medium;
  const Outside* outside;  ///< Null if nothing but the object scatters.
  Panel panel;
  Surface surface;

 private:
  std::array<double, 4> field_mm_;
  Sheet starts_, rays_;
  float area_times_distance_;
};

/// Adds what each pixel reads with no object and an open collimator, for the same source.
void open_beam(const Exposure& exposure, const Executor& executor, double* image);

}  // namespace wambte::mc
