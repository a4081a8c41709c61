// Cross sections in the form that photon transport looks up and samples.
#pragma once

#include <vector>

#include "montecarlo/detection.hpp"
#include "volume/lattice.hpp"
#include "wambte/types.hpp"

namespace wambte::mc {

inline void put(float (&points)[3][kRayRoom], int i, const Point& p) {
  points[0][i] = p.x;
  points[1][i] = p.y;
  points[2][i] = p.z;
}

enum Process : std::uint8_t { kCompton, kRayleigh };

struct Photon {
  Point position, direction;
  float energy_kev, weight;
};

/// Per mm, for a stored density of 1.
struct Coefficients {
  float total, scatter[2];
};

/// A line of fluorescence or annihilation.
struct Emitter {
  int material;
  float energy_kev;
  std::vector<float> per_mm;  ///< The photons that it gives, by bin, for a stored density of 1.
};

/// Each energy bin holds the value at its middle, or at the spectrum's line if one falls in it. The
/// scattering coefficients are the integrals of the differential cross sections; the rest of the tabulated
/// attenuation absorbs.
class Interactions {
 public:
  /// `density_steps`: the g/cm3 that a stored density of 1 stands for, by material.
  Interactions(const Tables& tables, const std::vector<double>& density_steps);

  [[nodiscard]] const Spectra& spectra() const { return spectra_; }
  [[nodiscard]] int bin(float energy_kev) const { return scalar::energy_bin(spectra_, energy_kev); }
  /// By material.
  [[nodiscard]] const Coefficients* coefficients(int bin) const { return &coefficients_[row(bin)]; }
  /// The angular factor times the shape, times this, is the probability for each steradian.
  [[nodiscard]] float phase_scale(int bin, int material, Process process) const {
    return phase_scale_[2 * (row(bin) + material) + process];
  }
  /// F(q)^2, with the gaps between any rings filled in: a guide for aiming rays.
  [[nodiscard]] float coherent_envelope(int material, int transfer_bin) const {
    return envelope_[material * kTransferBins + transfer_bin];
  }
  [[nodiscard]] const std::vector<Emitter>& emitters() const { return emitters_; }
  /// The largest S(q) that a photon of this energy can meet.
  [[nodiscard]] float most_incoherent(int material, float energy_kev) const {
    return bound_[(2 * material + kCompton) * kTransferBins + scalar::transfer_bin(energy_kev, 2)];
  }
  /// The largest response at this energy or below.
  [[nodiscard]] float most_response(int bin) const { return most_response_[bin]; }
  [[nodiscard]] float bowtie_per_mm(int bin) const { return bowtie_per_mm_[bin]; }

  Interactions(const Interactions&) = delete;
  Interactions& operator=(const Interactions&) = delete;

 private:
  [[nodiscard]] std::size_t row(int bin) const { return static_cast<std::size_t>(bin) * spectra_.materials; }
  void tabulate_shapes(const Tables& tables, int material);
  void tabulate_coefficients(const Tables& tables, int material, double density_step,
                             const std::vector<double>& bin_kev);

  Spectra spectra_{};

  std::vector<Coefficients> coefficients_;
  std::vector<float> response_, most_response_, strip_per_mm_, gap_per_mm_, bowtie_per_mm_;
  std::vector<float> shape_, bound_, envelope_, phase_scale_;
  std::vector<Emitter> emitters_;
};

}  // namespace wambte::mc
