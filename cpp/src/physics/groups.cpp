#include "physics/groups.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "physics/cross_sections.hpp"

namespace wambte {
namespace {

using Values = std::vector<double>;

constexpr double kLargeStep = 10;
constexpr double kWidestCosine = 0.6;  // Of the turns that give much of the signal behind a grid.
constexpr double kLeastStripEdgeKev =
    40;  // Below it the shift is small, and the strips are opaque on both sides.

// Where something that the photons meet changes by a step. The response is part of the rules' measure, so its
// steps count only if they are large enough to leave a node with next to no signal.
Values edges_kev(const Tables& t) {
  std::vector<const Values*> curves{&t.bowtie.attenuation_per_mm, &t.grid.strip_per_mm};
  for (const MaterialTable& m : t.materials) curves.push_back(&m.attenuation_cm2_g);
  Values edges;
  for (std::size_t i = 1; i < t.energy_kev.size(); ++i) {
    const double gap = std::log(t.energy_kev[i] / t.energy_kev[i - 1]);
    const auto steps = [&](const Values* y) {
      return !y->empty() && (*y)[i] > (*y)[i - 1] * (1.02 + 8 * gap);
    };
    if (std::any_of(curves.begin(), curves.end(), steps) || t.response[i] > kLargeStep * t.response[i - 1])
      edges.push_back(t.energy_kev[i]);
    // The Compton shift carries the lines just above the strips' edge below it, so they get a band too.
    if (const double kev = t.energy_kev[i]; steps(&t.grid.strip_per_mm) && kev > kLeastStripEdgeKev)
      edges.push_back(kev * kev / compton_energy_kev(kev, kWidestCosine));
  }
  std::sort(edges.begin(), edges.end());
  return edges;
}

// The n-point Gaussian rule of the discrete measure w at x, from its orthonormal polynomials.
std::pair<Values, Values> gauss_rule(const Values& x, const Values& w, int n) {
  const double total = std::accumulate(w.begin(), w.end(), 0.0);
  Values a, b{0}, p(x.size(), 1.0), before(x.size(), 0.0);
  for (int k = 0; k < n; ++k) {
    double mean = 0, square = 0;
    for (std::size_t i = 0; i < x.size(); ++i) mean += w[i] / total * x[i] * p[i] * p[i];
    for (std::size_t i = 0; i < x.size(); ++i) {
      before[i] = (x[i] - mean) * p[i] - b.back() * before[i];
      square += w[i] / total * before[i] * before[i];
    }
    a.push_back(mean);
    if (square < 1e-14) break;  // The measure has no more points.
    b.push_back(std::sqrt(square));
    p.swap(before);
    for (double& value : p) value /= b.back();
  }
  Values nodes, weights;
  for (std::size_t root = 0; root < a.size(); ++root) {
    double lo = x.front(), hi = x.back();
    for (int round = 0; round < 50; ++round) {  // Bisection, by the Sturm count of the roots below.
      const double mid = (lo + hi) / 2;
      std::size_t below = 0;
      double pivot = 1;
      for (std::size_t k = 0; k < a.size(); ++k) {
        pivot = a[k] - mid - b[k] * b[k] / (pivot == 0 ? 1e-300 : pivot);
        below += pivot < 0 ? 1 : 0;
      }
      (below > root ? hi : lo) = mid;
    }
    double now = 1, last = 0, squares = 1;
    for (std::size_t k = 0; k + 1 < a.size(); ++k) {
      last = ((lo - a[k]) * now - b[k] * last) / b[k + 1];
      std::swap(now, last);
      squares += now * now;
    }
    nodes.push_back(lo);
    weights.push_back(total / squares);
  }
  return {nodes, weights};
}

// The spectrum between two edges.
struct Band {
  Values log_kev, weight, exact;
  std::vector<Group> groups;
  int order = 0;
};

// The band's weights times the Lagrange polynomial of node k.
std::vector<std::array<double, 2>> line_shares(const Band& band, const Values& nodes, std::size_t k,
                                               double weight) {
  std::vector<std::array<double, 2>> lines;
  for (std::size_t i = 0; i < band.weight.size(); ++i) {
    double share = band.weight[i] / weight;
    for (std::size_t other = 0; other < nodes.size(); ++other) {
      if (other != k) share *= (band.log_kev[i] - nodes[other]) / (nodes[k] - nodes[other]);
    }
    lines.push_back({std::exp(band.log_kev[i]), share});
  }
  return lines;
}

// Signals that stand in for the scatter integrand, stratum by stratum: weighted as Compton scatter, as
// Rayleigh scatter, which falls with the energy, and by what a bowtie or a grid leaves.
Values probes(const Tables& t, const Shielding& shielding, double kev, double photons, bool steep) {
  const double signal = photons * interpolate(t.energy_kev, t.response, kev),
               usual = signal * bowtie_transmission(t, kev);
  Values weights{usual, usual / (kev * kev)}, values;
  if (!t.bowtie.thickness_mm.empty()) weights.push_back(signal * bowtie_transmission(t, kev, true));
  if (t.grid.height_mm != 0) weights.push_back(usual * (0.05 + oblique_transmission(t, kev)));
  if (t.grid.height_mm != 0 && steep) weights.push_back(usual * (1e-6 + oblique_transmission(t, kev)));
  for (const Stratum& stratum : shielding.strata) {
    const double passed = interpolate(t.energy_kev, stratum.passed, kev);
    for (const double weight : weights) values.push_back(weight * passed);
  }
  return values;
}

// How much each of the tables' energies matters for attenuation; with `passed` they add up to 1. Half of a
// line stays where it is. The rest spreads evenly in the logarithm, down to where two Compton shifts of a
// right angle take it, and a little lies anywhere below, for fluorescence and later orders.
ByEnergy scattered_spectrum(const Tables& t, const Shielding& shielding) {
  const Values& kev = t.energy_kev;
  const auto index = [&](double e) { return std::lower_bound(kev.begin(), kev.end() - 1, e) - kev.begin(); };
  ByEnergy matters(kev.size()), starts(kev.size());
  for (std::size_t line = 0; line < t.line_kev.size(); ++line) {
    const double e = t.line_kev[line], photons = t.line_photons[line] * bowtie_transmission(t, e);
    matters[index(e)] += 0.5 * photons;
    for (const auto& [share, lowest] :
         {std::pair{0.45, compton_energy_kev(e, -1)}, std::pair{0.05, kev[0]}}) {
      const double density = share * photons / std::max(std::log(e / lowest), 0.01);
      starts[index(lowest)] += density;
      starts[index(e)] -= density;
    }
  }
  double density = 0, total = 1e-300;
  for (std::size_t i = 0; i < kev.size(); ++i) {
    density += starts[i];
    if (i + 1 < kev.size()) matters[i] += std::max(density, 0.0) * std::log(kev[i + 1] / kev[i]);
    total += (matters[i] *= t.response[i]) * shielding.passed[i];
  }
  for (double& value : matters) value /= total;
  return matters;
}

void add(Values& total, const Values& part, double scale = 1) {
  total.resize(part.size());
  for (std::size_t i = 0; i < part.size(); ++i) total[i] += scale * part[i];
}

}  // namespace

double oblique_strip_mm(const GridTable& grid) {
  return grid.height_mm * grid.strip_mm / (grid.strip_mm + grid.gap_mm);
}

double oblique_transmission(const Tables& t, double energy_kev) {
  return std::exp(-oblique_strip_mm(t.grid) * interpolate(t.energy_kev, t.grid.strip_per_mm, energy_kev));
}

Groups energy_groups(const Tables& t, const Shielding& shielding, double tolerance, int most, bool steep) {
  // The rules are built for the spectrum that is detected, which is nearest to all the integrands.
  const double floor = 1e-6 * *std::max_element(t.response.begin(), t.response.end());
  const auto detected = [&](double e) {
    return bowtie_transmission(t, e) * interpolate(t.energy_kev, shielding.passed, e) *
           std::max(interpolate(t.energy_kev, t.response, e), floor);
  };
  const Values edges = edges_kev(t);
  std::vector<Band> bands(edges.size() + 1);
  Values total;
  for (std::size_t i = 0; i < t.line_kev.size(); ++i) {
    const double e = t.line_kev[i], weight = t.line_photons[i] * detected(e);
    if (!(weight > 0)) continue;
    Band& band = bands[std::upper_bound(edges.begin(), edges.end(), e) - edges.begin()];
    const Values signals = probes(t, shielding, e, t.line_photons[i], steep);
    band.log_kev.push_back(std::log(e));
    band.weight.push_back(weight);
    add(band.exact, signals);
    add(total, signals);
  }
  Groups groups;
  for (int count = 0;; ++count) {
    // Bands err independently, and a band with no group errs by all its signal.
    Values squares(total.size());
    Band* worst = nullptr;
    double worst_error = 0;
    for (Band& band : bands) {
      if (band.order >= static_cast<int>(band.weight.size())) continue;
      Values miss = band.exact;
      for (const Group& group : band.groups)
        add(miss, probes(t, shielding, group.energy_kev, group.photons, steep), -1);
      for (std::size_t p = 0; p < miss.size(); ++p) {
        const double relevance = shielding.strata[p * shielding.strata.size() / miss.size()].relevance,
                     error = relevance * std::abs(miss[p]) / (total[p] + 1e-300) + 1e-100;
        squares[p] += error * error;
        if (error > worst_error) worst = &band, worst_error = error;
      }
    }
    groups.error = worst == nullptr ? 0 : std::sqrt(*std::max_element(squares.begin(), squares.end()));
    if (worst == nullptr || count == most || (count > 0 && groups.error < tolerance)) break;
    const auto [nodes, weights] = gauss_rule(worst->log_kev, worst->weight, ++worst->order);
    worst->groups.clear();
    for (std::size_t k = 0; k < nodes.size(); ++k) {
      const double e = std::exp(nodes[k]);
      worst->groups.push_back({e, weights[k] / detected(e), line_shares(*worst, nodes, k, weights[k])});
    }
  }
  for (const Band& band : bands) groups.all.insert(groups.all.end(), band.groups.begin(), band.groups.end());
  return groups;
}

Channels attenuation_channels(const Tables& t, const Shielding& shielding, double first_kev, double tolerance,
                              int most) {
  const std::size_t energies = t.energy_kev.size(), materials = t.materials.size();
  const ByEnergy matters = scattered_spectrum(t, shielding);
  std::vector<Values> left;
  Values thickness;  // Of each material, as a mean over the signal.
  for (std::size_t m = 0; m < materials; ++m) {
    left.push_back(t.materials[m].attenuation_cm2_g);
    thickness.push_back(
        std::inner_product(matters.begin(), matters.end(), shielding.crossed[m].begin(), 1e-30));
  }

  // Gaussian elimination on materials x energies, with the worst remaining error as the pivot.
  auto pivot = static_cast<std::size_t>(
      std::lower_bound(t.energy_kev.begin(), t.energy_kev.end() - 1, first_kev) - t.energy_kev.begin());
  Channels channels;
  while (true) {
    std::size_t row = 0;
    for (std::size_t m = 1; m < materials; ++m) {
      if (std::abs(left[m][pivot]) * thickness[m] > std::abs(left[row][pivot]) * thickness[row]) row = m;
    }
    Values shape = left[row];
    std::vector<float> per_mm;
    const double scale = shape[pivot];
    for (double& value : shape) value = scale == 0 ? 0 : value / scale;
    for (Values& rest : left) add(rest, shape, -rest[pivot]);
    for (Values& earlier : channels.basis) add(earlier, shape, -earlier[pivot]);
    for (const MaterialTable& m : t.materials)
      per_mm.push_back(static_cast<float>(m.attenuation_cm2_g[pivot] * kCmPerMm));
    channels.basis.push_back(shape);
    channels.per_mm.push_back(per_mm);

    // The pivot is chosen by the error for one photon, since the spectrum's own peaks would draw it to them.
    double worst = 0;
    channels.error = 0;
    for (std::size_t i = 0; i < energies; ++i) {
      double error = 0;
      for (std::size_t m = 0; m < materials; ++m)
        error += std::abs(left[m][i]) * kCmPerMm * shielding.crossed[m][i];
      channels.error += error * matters[i];
      if (matters[i] > 0 && error * t.response[i] > worst) worst = error * t.response[i], pivot = i;
    }
    // Channels are read in pairs, so the second of a pair is nearly free.
    const bool free = channels.basis.size() % 2 == 1;
    if (channels.error < (free ? 0.1 : 1.0) * tolerance || static_cast<int>(channels.basis.size()) == most)
      return channels;
  }
}

}  // namespace wambte
