// The spectrum as a few bands, and what the bowtie, the air and the grid do to each, for stray radiation.
//
// Each table is a mean over the band's lines, so rings and absorption edges inside a band are no trouble. A
// photon stays in its band when it scatters, since nearly all that reach the panel have turned little.
#pragma once

#include <array>
#include <vector>

#include "physics/annex.hpp"
#include "physics/shielding.hpp"

namespace wambte {

constexpr std::size_t kBands = 8;

/// A value for each band.
struct ByBand {
  std::array<float, kBands> of{};

  ByBand& operator+=(const ByBand& other) {
    for (std::size_t band = 0; band < kBands; ++band) of[band] += other.of[band];
    return *this;
  }
  friend ByBand operator+(ByBand a, const ByBand& b) { return a += b; }
  friend ByBand operator*(ByBand a, const ByBand& b) {
    for (std::size_t band = 0; band < kBands; ++band) a.of[band] *= b.of[band];
    return a;
  }
  friend ByBand operator*(ByBand a, float factor) {
    for (float& value : a.of) value *= factor;
    return a;
  }
  [[nodiscard]] float sum() const {
    return ((of[0] + of[4]) + (of[1] + of[5])) + ((of[2] + of[6]) + (of[3] + of[7]));
  }
};

class Bands {
 public:
  /// They share the open beam's signal evenly. It borrows `around`.
  explicit Bands(const Surroundings& around);

  [[nodiscard]] std::size_t band_of(double energy_kev) const;
  /// The photons that pass so much of the bowtie, for one from the tube.
  [[nodiscard]] ByBand passed(double bowtie_mm) const { return read(passed_, bowtie_mm / most_mm_); }
  /// The signal for each photon, mm and steradian. `chord` is the distance between the two unit directions.
  [[nodiscard]] ByBand scatter(Surroundings::Material material, double chord) const;
  /// The share of that signal which is Compton scatter.
  [[nodiscard]] float compton_share(Surroundings::Material material, double chord) const;
  /// Through the grid, for a ray with these slopes against its strips.
  [[nodiscard]] ByBand through_grid(const std::array<double, 2>& slopes) const;
  /// By material of `object`: per mm and g/cm3, to base 2. It is right on average over `typical`.
  [[nodiscard]] std::vector<ByBand> attenuation(const Tables& object, const Thickness& typical) const;

  ByBand response;         ///< To an unscattered photon.
  std::size_t middle = 0;  ///< The band of the line that halves the signal.

 private:
  using Table = std::vector<ByBand>;  ///< Evenly spaced from 0 to 1.
  static ByBand read(const Table& table, double at);
  /// The mean of value(keV) over each band's lines, weighted by `weights`.
  template <class OfEnergy>
  ByBand mean(const std::vector<double>& weights, OfEnergy value) const;

  const Tables& tables_;
  std::vector<std::size_t> band_;          ///< By line.
  std::vector<double> photons_, signals_;  ///< By line, behind a typical part of the bowtie.
  double most_mm_ = 1;
  Table passed_, grid_;
  std::array<Table, 2> scatter_;
  std::array<std::vector<float>, 2> compton_share_;
};

}  // namespace wambte
