#include "physics/shielding.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "physics/cross_sections.hpp"
#include "simd/lanes.hpp"

namespace wambte {
namespace {

constexpr int kBrightnessStrata = 6;
// The brightest chord also stands for those that cut off less of an edge, down to 2^-kRimChords of it.
constexpr int kRimChords = 8;
// Scatter from elsewhere drowns that of dark chords, but never surely. One that is 10,000 times darker than
// the mean counts a tenth.
constexpr double kDarknessPower = 0.25;
// Photons that scatter on are not lost, so their depth counts less: for what is seen, and for what diffuses.
constexpr double kSeenShare = 0.7, kDiffusedShare = 0.25;

struct Chord {
  Thickness thickness;
  double area = 1;
  double scatters = 0;  // Times its area.
  std::vector<float> passed{};
  double brightness = 0;  // The signal that passes, as a share of the open beam's.
  [[nodiscard]] double signal() const { return scatters * brightness; }
};

// The open beam's signal, shared out to the tables' energies. It adds up to 1.
ByEnergy open_signal(const Tables& t) {
  const std::vector<double>& kev = t.energy_kev;
  ByEnergy signal(kev.size());
  for (std::size_t line = 0; line < t.line_kev.size(); ++line) {
    const auto i = std::lower_bound(kev.begin(), kev.end() - 1, t.line_kev[line]) - kev.begin();
    signal[i] += t.line_photons[line] * t.response[i] * bowtie_transmission(t, kev[i]) + 1e-300;
  }
  const double total = std::accumulate(signal.begin(), signal.end(), 0.0);
  for (double& value : signal) value /= total;
  return signal;
}

std::vector<float> transmissions(const Tables& t, const Thickness& thickness, double share) {
  std::vector<float> passed(t.energy_kev.size());
  for (std::size_t m = 0; m < thickness.size(); ++m) {
    const double scale = share * thickness[m] * kCmPerMm / std::log(2.0);
    for (std::size_t i = 0; scale > 0 && i < passed.size(); ++i)
      passed[i] -= static_cast<float>(scale * t.materials[m].attenuation_cm2_g[i]);
  }
  for (float& value : passed) value = scalar::exp2(value);
  return passed;
}

// Brightest first.
std::vector<Chord> lit_chords(const Tables& t, std::vector<Thickness> all,
                              const std::vector<float>& strength) {
  const ByEnergy open = open_signal(t);
  std::vector<Chord> chords;
  const auto add = [&](Thickness thickness, double area) {
    Chord& c = chords.emplace_back(Chord{std::move(thickness), area});
    c.scatters = area * std::inner_product(strength.begin(), strength.end(), c.thickness.begin(), 1e-200);
    c.passed = transmissions(t, c.thickness, 1);
    c.brightness = std::inner_product(open.begin(), open.end(), c.passed.begin(), 0.0);
  };
  const auto brighter = [](const Chord& a, const Chord& b) { return a.brightness > b.brightness; };
  for (Thickness& thickness : all) add(std::move(thickness), 1);
  Thickness rim = std::min_element(chords.begin(), chords.end(), brighter)->thickness;
  for (int halved = 1; halved <= kRimChords; ++halved) {
    for (double& part : rim) part /= 2;
    add(rim, std::ldexp(1.0, -halved));
  }
  std::stable_sort(chords.begin(), chords.end(), brighter);
  return chords;
}

template <class Weight>
double total(const std::vector<Chord>& chords, Weight weight) {
  double sum = 1e-300;
  for (const Chord& chord : chords) sum += weight(chord);
  return sum;
}

ByEnergy mean_passed(const std::vector<Chord>& chords, const std::vector<double>& weights) {
  ByEnergy sum(chords[0].passed.size());
  for (std::size_t c = 0; c < chords.size(); ++c) {
    for (std::size_t i = 0; weights[c] > 0 && i < sum.size(); ++i) sum[i] += weights[c] * chords[c].passed[i];
  }
  return sum;
}

// For each stratum, its relevance and how much each chord scatters in it.
using Members = std::vector<std::pair<double, std::vector<double>>>;

Members members_of(const std::vector<Chord>& chords, const std::vector<float>& strength) {
  const double signal = total(chords, [](const Chord&c) { return c.signal(); }),
               scatters = total(chords, [](const Chord&c) { return c.scatters; });
  Members members;
  // Each takes an equal part of the signal and the matter together, so bright and dark chords both get
  // theirs.
  double before = 0;
  for (std::size_t first = 0, end = 0; first < chords.size(); first = end) {
    const double bound = (std::floor(before * kBrightnessStrata) + 1) / kBrightnessStrata;
    std::vector<double> weights(chords.size());
    double own_signal = 0, own_scatters = 0;
    for (; end < chords.size() && (end == first || before < bound); ++end) {
      own_signal += chords[end].signal() / signal;
      own_scatters += (weights[end] = chords[end].scatters) / scatters;
      before += (chords[end].signal() / signal + chords[end].scatters / scatters) / 2;
    }
    const double matters = std::min(kBrightnessStrata * (own_signal + own_scatters), 1.0);
    members.emplace_back(matters * std::pow(std::min(own_signal / own_scatters, 1.0), kDarknessPower),
                         weights);
  }
  for (std::size_t m = 0; strength.size() > 1 && m < strength.size(); ++m) {
    std::vector<double> weights;
    double own = 0;
    for (const Chord& c : chords)
      own += weights.emplace_back(c.area * c.thickness[m] * strength[m]) * c.brightness;
    if (own > 0) members.emplace_back(std::sqrt(own / signal), weights);
  }
  return members;
}

std::vector<double> visibilities(const std::vector<Chord>& chords, const std::vector<float>& strength) {
  std::vector<double> visibility;
  double seen = 0, moment = 0;
  for (std::size_t m = 0; m < strength.size(); ++m) {
    const double visible = total(
        chords, [&](const Chord& c) { return c.area * c.thickness[m] * std::pow(c.brightness, kSeenShare); });
    const double mass = total(chords, [&](const Chord& c) { return c.area * c.thickness[m]; });
    visibility.push_back(visible / mass);  // It is 1 for a material that no chord met.
    seen += visible * strength[m];
    moment += visible * strength[m] * visibility[m];
  }
  for (double& value : visibility) value = std::clamp(value * seen / (moment + 1e-300), 1e-6, 1.0);
  return visibility;
}

// Chords count by their mass, so that air around the object does not thin it. For a ball that mean is 9/8 of
// the plain one, which is 4 volumes over the surface.
Thickness mean_chord(const std::vector<Chord>& chords, const std::vector<double>& visibility) {
  const auto mass = [&](const Chord& c) {
    return c.area * std::inner_product(visibility.begin(), visibility.end(), c.thickness.begin(), 0.0);
  };
  Thickness mean;
  for (std::size_t m = 0; m < visibility.size(); ++m) {
    mean.push_back(8.0 / 9 * visibility[m] *
                   total(chords, [&](const Chord& c) { return mass(c) * c.thickness[m]; }) /
                   total(chords, mass));
  }
  return mean;
}

}  // namespace

double optical_depth(const Tables& t, const Thickness& thickness, double energy_kev) {
  double depth = 0;
  for (std::size_t m = 0; m < thickness.size(); ++m) {
    depth +=
        thickness[m] * kCmPerMm * interpolate(t.energy_kev, t.materials[m].attenuation_cm2_g, energy_kev);
  }
  return depth;
}

double bowtie_transmission(const Tables& t, double energy_kev, bool thickest) {
  const std::vector<double>& mm = t.bowtie.thickness_mm;
  if (mm.empty()) return 1;
  const auto [least, most] = std::minmax_element(mm.begin(), mm.end());
  return std::exp(-bowtie_per_mm(t, energy_kev) * (thickest ? *most : *least));
}

Shielding::Shielding(const Tables& t, std::vector<Thickness> all, const std::vector<float>& strength) {
  const std::vector<Chord> chords = lit_chords(t, std::move(all), strength);
  visibility = visibilities(chords, strength);
  typical = mean_chord(chords, visibility);

  Members members = members_of(chords, strength);
  double relevances = 0;
  for (const auto& member : members) relevances += member.first;
  std::vector<double> mixture(chords.size());
  for (auto& [relevance, weights] : members) {
    double signal = 1e-300;
    for (std::size_t c = 0; c < chords.size(); ++c) signal += weights[c] * chords[c].brightness;
    for (std::size_t c = 0; c < chords.size(); ++c)
      mixture[c] += (weights[c] /= signal) * relevance / relevances;
    strata.push_back({relevance, mean_passed(chords, weights)});
  }
  passed = mean_passed(chords, mixture);
  for (std::size_t m = 0; m < strength.size(); ++m) {
    std::vector<double> weights = mixture;
    for (std::size_t c = 0; c < chords.size(); ++c) weights[c] *= chords[c].thickness[m];
    crossed.push_back(mean_passed(chords, weights));
  }

  diffused_.resize(passed.size());
  for (std::size_t c = 0; c < chords.size(); c += 4) {  // It only steers, so a quarter of them do.
    const std::vector<float> part = transmissions(t, chords[c].thickness, kDiffusedShare);
    for (std::size_t i = 0; i < part.size(); ++i) diffused_[i] += chords[c].scatters * part[i];
  }
}

double Shielding::importance(const Tables& t, double energy_kev) const {
  return interpolate(t.energy_kev, t.response, energy_kev) * bowtie_transmission(t, energy_kev) *
         interpolate(t.energy_kev, diffused_, energy_kev);
}

}  // namespace wambte
