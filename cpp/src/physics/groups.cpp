#include "physics/groups.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "physics/cross_sections.hpp"

namespace wambte {
namespace {

using Values = std::vector<double>;

double bowtie_transmission(const Tables& t, double energy_kev, bool thickest) {
  const Values& mm = t.bowtie.thickness_mm;
  if (mm.empty()) return 1;
  const auto [least, most] = std::minmax_element(mm.begin(), mm.end());
  return std::exp(-bowtie_per_mm(t, energy_kev) * (thickest ? *most : *least));
}

// Where something that the photons meet changes by a step.
Values edges_kev(const Tables& t) {
  std::vector<const Values*> curves{&t.response, &t.bowtie.attenuation_per_mm, &t.grid.strip_per_mm};
  for (const MaterialTable& m : t.materials) curves.push_back(&m.attenuation_cm2_g);
  Values edges;
  for (std::size_t i = 1; i < t.energy_kev.size(); ++i) {
    const double gap = std::log(t.energy_kev[i] / t.energy_kev[i - 1]);
    const auto steps = [&](const Values* y) {
      return !y->empty() && (*y)[i] > (*y)[i - 1] * (1.02 + 8 * gap);
    };
    if (std::any_of(curves.begin(), curves.end(), steps)) edges.push_back(t.energy_kev[i]);
  }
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

// Signals that stand in for the scatter integrand: thin to thick paths, weighted as Compton and as Rayleigh.
Values probes(const Tables& t, const Thickness& thickness, const Group& group) {
  const double e = group.energy_kev;
  const double signal = group.photons * interpolate(t.energy_kev, t.response, e),
               depth = optical_depth(t, thickness, e);
  Values values;
  for (const double share : {0.15, 0.5, 1.5}) {
    const double value = signal * std::exp(-share * depth) * bowtie_transmission(t, e, share < 0.2);
    values.insert(values.end(), {value, value / e});
  }
  if (t.grid.height_mm != 0) values.push_back(values[2] * (0.05 + oblique_transmission(t, e)));
  return values;
}

void add(Values& total, const Values& part, double scale = 1) {
  total.resize(part.size());
  for (std::size_t i = 0; i < part.size(); ++i) total[i] += scale * part[i];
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

double oblique_strip_mm(const GridTable& grid) {
  return grid.height_mm * grid.strip_mm / (grid.strip_mm + grid.gap_mm);
}

double oblique_transmission(const Tables& t, double energy_kev) {
  return std::exp(-oblique_strip_mm(t.grid) * interpolate(t.energy_kev, t.grid.strip_per_mm, energy_kev));
}

double signal_behind(const Tables& t, const Thickness& thickness, double share, double energy_kev) {
  return interpolate(t.energy_kev, t.response, energy_kev) * bowtie_transmission(t, energy_kev, false) *
         std::exp(-share * optical_depth(t, thickness, energy_kev));
}

std::vector<Group> energy_groups(const Tables& t, const Thickness& thickness, double tolerance, int most) {
  // The rules are built for a partly hardened spectrum, which is nearer to all the integrands.
  const auto hardening = [&](double e) {
    return bowtie_transmission(t, e, false) * std::exp(-std::min(0.3 * optical_depth(t, thickness, e), 60.0));
  };
  const Values edges = edges_kev(t);
  std::vector<Band> bands(edges.size() + 1);
  Values total;
  for (std::size_t i = 0; i < t.line_kev.size(); ++i) {
    const double e = t.line_kev[i], weight = t.line_photons[i] * hardening(e);
    if (!(weight > 0)) continue;
    Band& band = bands[std::upper_bound(edges.begin(), edges.end(), e) - edges.begin()];
    const Values signals = probes(t, thickness, {e, t.line_photons[i], {}});
    band.log_kev.push_back(std::log(e));
    band.weight.push_back(weight);
    add(band.exact, signals);
    add(total, signals);
  }
  std::vector<Group> groups;
  for (int count = 0; count < most; ++count) {
    Band* worst = nullptr;
    double worst_error = 0, all_errors = 0;
    for (Band& band : bands) {
      if (band.order >= static_cast<int>(band.weight.size())) continue;
      Values miss = band.exact;
      for (const Group& group : band.groups) add(miss, probes(t, thickness, group), -1);
      double error = 1e-300;
      for (std::size_t p = 0; p < miss.size(); ++p)
        error = std::max(error, std::abs(miss[p]) / (total[p] + 1e-300));
      all_errors += error;
      if (error > worst_error) worst = &band, worst_error = error;
    }
    if (worst == nullptr || (count > 0 && all_errors < tolerance)) break;
    const auto [nodes, weights] = gauss_rule(worst->log_kev, worst->weight, ++worst->order);
    worst->groups.clear();
    for (std::size_t k = 0; k < nodes.size(); ++k) {
      const double e = std::exp(nodes[k]);
      worst->groups.push_back({e, weights[k] / hardening(e), line_shares(*worst, nodes, k, weights[k])});
    }
  }
  for (const Band& band : bands) groups.insert(groups.end(), band.groups.begin(), band.groups.end());
  return groups;
}

Channels attenuation_channels(const Tables& t, const Thickness& thickness, double first_kev, double tolerance,
                              int most) {
  const std::size_t energies = t.energy_kev.size(), materials = t.materials.size();
  // How much each energy matters: scattered photons fill the range below the lines.
  Values matters(energies);
  for (std::size_t i = 0; i < energies; ++i) matters[i] = signal_behind(t, thickness, 0.4, t.energy_kev[i]);
  const double peak = *std::max_element(matters.begin(), matters.end()) + 1e-300;
  for (double& value : matters) value /= peak;

  // Gaussian elimination on materials x energies, with the worst remaining error as the pivot.
  std::vector<Values> left;
  for (const MaterialTable& m : t.materials) left.push_back(m.attenuation_cm2_g);
  auto pivot = static_cast<std::size_t>(
      std::lower_bound(t.energy_kev.begin(), t.energy_kev.end() - 1, first_kev) - t.energy_kev.begin());
  Channels channels;
  while (true) {
    const auto error = [&](std::size_t m, std::size_t i) {
      return std::abs(left[m][i]) * kCmPerMm * thickness[m] * matters[i];
    };
    std::size_t row = 0;
    for (std::size_t m = 1; m < materials; ++m) {
      if (std::abs(left[m][pivot]) * thickness[m] > std::abs(left[row][pivot]) * thickness[row]) row = m;
    }
    Values shape = left[row], per_mm;
    const double scale = shape[pivot];
    for (double& value : shape) value = scale == 0 ? 0 : value / scale;
    for (Values& rest : left) add(rest, shape, -rest[pivot]);
    for (Values& earlier : channels.basis) add(earlier, shape, -earlier[pivot]);
    for (const MaterialTable& m : t.materials) per_mm.push_back(m.attenuation_cm2_g[pivot] * kCmPerMm);
    channels.basis.push_back(shape);
    channels.per_mm.push_back(per_mm);

    double worst = 0;
    for (std::size_t m = 0; m < materials; ++m) {
      for (std::size_t i = 0; i < energies; ++i) {
        if (error(m, i) > worst) worst = error(m, i), pivot = i;
      }
    }
    // Channels are read in pairs, so the second of a pair is nearly free.
    const bool free = channels.basis.size() % 2 == 1;
    if (worst < (free ? 0.1 : 1.0) * tolerance || static_cast<int>(channels.basis.size()) == most)
      return channels;
  }
}

}  // namespace wambte
