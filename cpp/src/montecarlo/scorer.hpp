// Scores collisions to the panel by rays through the voxels.
#pragma once

#include <array>
#include <functional>
#include <memory>

#include "montecarlo/exposure.hpp"

namespace wambte::mc {

/// The photons that one process at one collision sends to the panel, and where to draw points for them.
struct Emission {
  /// `photon` arrives at the collision, with the weight that scatters this way.
  Emission(const Surface& surface, const Interactions& interactions, const Photon& photon, int bin,
           int material, Process process);
  /// Fluorescence or annihilation: `photon` has the line's energy, and the weight that is sent out evenly.
  Emission(const Surface& surface, const Interactions& interactions, const Photon& photon);

  Photon photon;
  int shape;
  bool even = false;                                              ///< Points are drawn evenly over the panel.
  float centre_mm[2]{}, width_mm = 0, first_s[2]{}, span_s[2]{};  ///< See Aims.
  float scale = 0;                                                ///< Of the score, for a single ray.
  float guess = 0;                                                ///< Of the signal, were the object clear.

 private:
  /// Places the spot `flight_mm` along the photon's line. Returns the way to the panel's point nearest to it.
  Point place_spot(const Surface& surface, float flight_mm);
};

/// Gathers rays until they fill the vector kernels. Each thread needs its own.
class Scorer {
 public:
  /// The transmission of what lies outside the voxels, for a ray's start, direction and energy bin.
  using Filter = std::function<float(const Point&, const Point&, int)>;
  Scorer(const Exposure& exposure, const Spectra& spectra, Isa isa, Random& random, double* parts,
         Filter filter = {});

  /// Sends on average `rays` rays. `transmission` is a guess, for the roulette before they are traced.
  void send(const Emission& emission, float rays, float transmission, int part);
  /// Scores the rays that are waiting.
  void flush();

 private:
  static constexpr int kLengths = 64;
  int roulette();
  void sort_by_length(int kept);

  const Exposure& exposure_;
  Spectra spectra_;
  Filter filter_;
  Isa isa_;
  Random& random_;
  double* parts_;
  int waiting_ = 0;
  std::array<std::uint32_t, 2> even_;  ///< Where the last evenly drawn ray went.
  std::unique_ptr<Aims> aims_ = std::make_unique<Aims>();
  std::unique_ptr<Rays> rays_ = std::make_unique<Rays>();
  std::array<float, kRayRoom> transmission_{};
  std::array<int, kRayRoom> part_{}, kept_{}, sorted_{};
  struct Zone {
    float owed;    ///< The share of a ray that it is due.
    double guess;  ///< Of the signal of all rays that were aimed at it.
  };
  std::array<Zone, std::size_t{kZoneColumns} * kZoneRows> zones_{};
  double aimed_ = 0, guess_ = 0;  ///< Over all zones.
};

}  // namespace wambte::mc
