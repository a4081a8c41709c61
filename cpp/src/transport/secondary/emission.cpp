#include "transport/secondary/emission.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <utility>

#include "geometry/vec3.hpp"
#include "physics/cross_sections.hpp"
#include "physics/random.hpp"
#include "transport/detector/beam.hpp"
#include "transport/detector/next_event_tables.hpp"
#include "volume/lattice.hpp"

namespace wambte {
namespace {

// A line is left out if this bounds its share of the scatter: a tenth of the least bias of the solver.
constexpr double kNegligibleShare = 3e-4;
constexpr int kReplicates = 8, kLeastPoints = 16, kMostPoints = 65536;  // The points are for each replicate.
constexpr double kMostRays = 2e6;                                       // To the nodes: some seconds.
// The least chance that a point is scored. It bounds the weight of one that the guess has missed.
constexpr double kLeastChance = 1.0 / 64;
constexpr double kLeastEffectivePoints = 30;
constexpr float kOpaque = 20;  // An optical depth to base 2.

// Roughly a line's signal over that of scatter by 20 degrees, for a slab of the object's typical thickness.
// The line comes from no more of its material than it can leave.
double rough_share(const Tables& t, const Thickness& typical, double typical_kev, const EmissionLine& line) {
  const auto at = [&](const std::vector<double>& values, double kev) {
    return interpolate(t.energy_kev, values, kev);
  };
  const double skin = 1 / (kCmPerMm * at(t.materials[line.material].attenuation_cm2_g, line.energy_kev));
  const double cosine = 0.94;
  double excited = 0, photons = 0, scattered = 1e-300;
  for (std::size_t i = 0; i < t.line_kev.size(); ++i) {
    photons += t.line_photons[i];
    excited += t.line_photons[i] * at(line.cm2_g, t.line_kev[i]);
  }
  for (int m = 0; m < static_cast<int>(t.materials.size()); ++m)
    scattered += typical[m] *
                 (compton_cm2_g_sr(t, m, typical_kev, cosine) + rayleigh_cm2_g_sr(t, m, typical_kev, cosine));
  return std::min(typical[line.material], skin) * excited / photons / (4 * kPi) *
         at(t.response, line.energy_kev) / (scattered * at(t.response, typical_kev) + 1e-300);
}

float dot_product(const std::vector<float>& a, const float* b) {
  return std::inner_product(a.begin(), a.end(), b, 0.F);
}

// The least optical depth, along any axis, that covers a material. A cell's own is left out, and so is that
// of the one before it, since the level may have mixed a surface into both.
float least_cover(const OwnedLevel& level, int material, const std::vector<float>& attenuation) {
  float least = HUGE_VALF;
  for (int way = 0; way < 6 && least > 0; ++way) {
    const int along = way / 2, first = (along + 1) % 3, second = (along + 2) % 3, length = level.size[along];
    for (int column = 0; column < level.size[first] * level.size[second]; ++column) {
      std::array<int, 3> at{};
      at[first] = column % level.size[first], at[second] = column / level.size[first];
      float depth = 0, last = 0;
      for (int step = 0; step < length && depth < least; ++step) {
        at[along] = way % 2 == 0 ? step : length - 1 - step;
        const float* density = level.mean + scalar::block_index(level, at[0], at[1], at[2]) * level.materials;
        if (density[material] > 0) least = depth;
        depth += std::exchange(last, dot_product(attenuation, density) * level.cell_mm[along]);
      }
    }
  }
  return least;
}

}  // namespace

Emission::Emission(const Tables& t, const OwnedLevel& level, const Thickness& typical, double typical_kev)
    : brightness_(t.materials.size()), clearest_(t.materials.size(), HUGE_VALF) {
  const ScaledResponse response(t);
  const auto per_mm = [&](const std::vector<double>& cm2_g, double kev) {
    return static_cast<float>(kCmPerMm * interpolate(t.energy_kev, cm2_g, kev));
  };
  constexpr auto kToBase2 = static_cast<float>(kLog2E);
  for (const EmissionLine& given : emission_lines(t)) {
    const double kev = given.energy_kev, share = rough_share(t, typical, typical_kev, given);
    if (share < kNegligibleShare) continue;
    Line line{given.material,
              static_cast<float>(response(kev)),
              static_cast<float>(grid_per_mm(t, t.grid.strip_per_mm, kev)),
              static_cast<float>(grid_per_mm(t, t.grid.gap_per_mm, kev)),
              {},
              {}};
    for (const auto& material : t.materials)
      line.attenuation.push_back(kToBase2 * per_mm(material.attenuation_cm2_g, kev));
    // A slanting way out may be shorter than any along an axis, by up to the root of 3.
    if (share * std::exp2(-least_cover(level, line.material, line.attenuation) / std::sqrt(3.0)) <
        kNegligibleShare)
      continue;
    for (std::size_t m = 0; m < clearest_.size(); ++m)
      clearest_[m] = std::min(clearest_[m], line.attenuation[m]);
    for (std::size_t i = 0; i < t.line_kev.size(); ++i)
      line.excitation.push_back(static_cast<float>(t.line_photons[i] / response.photons) *
                                per_mm(given.cm2_g, t.line_kev[i]));
    brightness_[given.material] += static_cast<float>(share / typical[given.material]);
    lines_.push_back(std::move(line));
  }
  if (empty()) return;
  beam_attenuation_.resize(t.materials.size() + 1);
  for (const double kev : t.line_kev) {
    for (std::size_t m = 0; m < t.materials.size(); ++m)
      beam_attenuation_[m].push_back(kToBase2 * per_mm(t.materials[m].attenuation_cm2_g, kev));
    beam_attenuation_.back().push_back(static_cast<float>(kLog2E * bowtie_per_mm(t, kev)));
  }
}

// What one point of the emitting mass sends to the nodes.
class Emission::Integrand {
 public:
  Integrand(const Emission& emission, const std::vector<OwnedLevel>& levels, const Physics& physics,
            const Beam& beam, const Nodes& nodes)
      : e_(emission),
        levels_(levels),
        physics_(physics),
        beam_(beam),
        nodes_(nodes),
        voxels_(levels[0]),
        thickness_(physics.materials),
        excited_(emission.lines_.size()) {}

  // Points that are guessed to give less than most of the signal so far are from now on thinned by roulette.
  void renew_roulette() { usual_ = guesses_ > 0 ? squared_guesses_ / guesses_ / 2 : 0; }
  [[nodiscard]] double rays() const { return rays_; }
  // How many points of equal signal those so far are worth.
  [[nodiscard]] double effective_points() const { return guesses_ * guesses_ / (squared_guesses_ + 1e-300); }

  // `pick` chooses a voxel by its brightness, `within` the place in it, and `luck` plays the roulette.
  void add(double pick, const std::array<float, 3>& within, float luck, double* sums) {
    const Place at = descend(pick);
    const Level& level = levels_[0];
    const float* density = densities(level, at);
    const float point[3] = {(static_cast<float>(at.i) + within[0]) * level.cell_mm[0],
                            (static_cast<float>(at.j) + within[1]) * level.cell_mm[1],
                            (static_cast<float>(at.k) + within[2]) * level.cell_mm[2]};
    const scalar::Real3 here = scalar::splat3(point);
    const scalar::Shadow shadow = scalar::shadow_of(beam_, here);
    const float* field = beam_.field;
    const float brightness = dot_product(e_.brightness_, density);
    if (!(brightness > 0) || shadow.gap_mm >= beam_.distance_mm || shadow.a < field[0] ||
        shadow.a > field[1] || shadow.b < field[2] || shadow.b > field[3])
      return;
    const OwnedLevel& whole = levels_.back();
    const double volume_mm3 = dot_product(e_.brightness_, whole.mean) * whole.volume_mm3() / brightness;
    excite(here, density);
    const double guess = volume_mm3 * guess_at(here);
    guesses_ += guess, squared_guesses_ += guess * guess;
    const double chance = guess >= usual_ ? 1 : std::max(guess / usual_, kLeastChance);
    if (luck >= chance) return;
    for (int node = 0; node < nodes_.columns * nodes_.rows; ++node, ++rays_) {
      if (reaches(here, node)) sums[node] += volume_mm3 / chance * received(point, node);
    }
  }

 private:
  bool reaches(const scalar::Real3& here, int node) {
    return voxels_.trace(here, scalar::node_vector(nodes_, Nodes::kPosition, node), thickness_.data(),
                         e_.clearest_.data(), kOpaque);
  }

  // Only a skin is both lit and seen. Two opposite corners of the panel stand for all of it, so the way out
  // counts by half.
  double guess_at(const scalar::Real3& here) {
    double seen = 0;
    for (const int node : {0, nodes_.columns * nodes_.rows - 1}) {
      if (reaches(here, node)) seen += scalar::transmission(dot_product(e_.clearest_, thickness_.data()) / 2);
    }
    return seen * std::accumulate(excited_.begin(), excited_.end(), 0.0);
  }

  static const float* densities(const Level& level, const Place& at) {
    return level.mean + scalar::block_index(level, at.i, at.j, at.k) * level.materials;
  }

  // Down the pyramid, so that numbers that are spread evenly give points that are.
  [[nodiscard]] Place descend(double pick) const {
    Place at{};
    for (std::size_t depth = levels_.size() - 1; depth > 0; --depth) {
      const Level& fine = levels_[depth - 1];
      const Place parent = at;
      const auto each_child = [&](auto visit) {
        scalar::for_children(fine, levels_[depth], parent.i, parent.j, parent.k, [&](int i, int j, int k) {
          visit(Place{i, j, k}, dot_product(e_.brightness_, densities(fine, {i, j, k})));
        });
      };
      double total = 0;
      each_child([&](const Place&, double part) { total += part; });
      double left = pick * total;
      each_child([&](const Place& child, double part) {
        if (left >= 0 && part > 0) at = child, pick = std::min(left / part, 1.0);
        left -= part;
      });
    }
    return at;
  }

  // Sets the photons that each line sends from a mm3 into a steradian.
  void excite(const scalar::Real3& here, const float* density) {
    const scalar::Lighting light = scalar::lighting(physics_, beam_, here, 1);
    std::vector<float> inwards(thickness_.size() + 1);
    voxels_.trace(here, scalar::ray_start(beam_, here), inwards.data());
    inwards.back() = light.bowtie_mm;
    std::vector<float> passed(e_.beam_attenuation_[0].size());
    for (std::size_t m = 0; m < inwards.size(); ++m) {
      for (std::size_t i = 0; i < passed.size(); ++i) passed[i] += inwards[m] * e_.beam_attenuation_[m][i];
    }
    for (float& depth : passed) depth = scalar::transmission(depth);
    for (std::size_t k = 0; k < excited_.size(); ++k) {
      const Line& line = e_.lines_[k];
      excited_[k] =
          light.per_mm2 * density[line.material] * dot_product(line.excitation, passed.data()) / (4 * kPi);
    }
  }

  [[nodiscard]] double received(const float* point, int node) const {
    const scalar::Sight sight = scalar::sight(nodes_, node, point);
    const bool grid = physics_.grid.layers > 0;
    const scalar::Crossings crossing =
        grid ? scalar::crossings(physics_.grid, nodes_, node, sight, beam_.v) : scalar::Crossings{};
    double signal = 0;
    for (std::size_t k = 0; k < excited_.size(); ++k) {
      const Line& line = e_.lines_[k];
      signal += excited_[k] * line.response *
                scalar::transmission(dot_product(line.attenuation, thickness_.data())) *
                (grid ? scalar::through_grid(physics_.grid, crossing, line.strip, line.gap) : 1.F);
    }
    return signal * sight.solid_angle;
  }

  const Emission& e_;
  const std::vector<OwnedLevel>& levels_;
  const Physics& physics_;
  const Beam& beam_;
  const Nodes& nodes_;
  LevelTracer voxels_;
  std::vector<float> thickness_;  // Towards the node at hand.
  std::vector<double> excited_;   // By line.
  double guesses_ = 0, squared_guesses_ = 0, usual_ = 0, rays_ = 0;
};

Emission::Result Emission::at_nodes(const std::vector<OwnedLevel>& levels, const Physics& physics,
                                    const Beam& beam, const Nodes& nodes, const std::vector<float>& others,
                                    double aim, std::uint32_t seed) const {
  Integrand integrand(*this, levels, physics, beam, nodes);
  const std::size_t count = others.size();
  std::vector<double> sums(kReplicates * count);
  Result result{std::vector<float>(count), 0};
  for (std::uint32_t done = 0, points = kLeastPoints;; done = points, points *= 2) {
    for (std::uint32_t replicate = 0; replicate < kReplicates; ++replicate) {
      const auto shift = [&](std::uint32_t axis) {
        return scalar::scramble(scalar::scramble(seed + 5U) + 5 * replicate + axis);
      };
      for (std::uint32_t i = done; i < points; ++i) {
        // The place in the voxel steps by the fractional parts of sqrt(2), sqrt(3) and the golden ratio,
        // and the luck by that of sqrt(7).
        integrand.add(
            (scalar::reverse_bits(i) + shift(0)) * 0x1p-32,
            {scalar::to_unit(i * 0x6a09e667U + shift(1)), scalar::to_unit(i * 0x9e3779b9U + shift(2)),
             scalar::to_unit(i * 0xbb67ae85U + shift(3))},
            scalar::to_unit(i * 0xa54ff53bU + shift(4)), &sums[replicate * count]);
      }
    }
    double squares = 0;
    for (std::size_t node = 0; node < count; ++node) {
      double mean = 0;
      for (std::size_t r = 0; r < kReplicates; ++r) mean += sums[r * count + node] / points / kReplicates;
      for (std::size_t r = 0; r < kReplicates; ++r)
        squares += std::pow((sums[r * count + node] / points - mean) / (mean + others[node] + 1e-300), 2);
      result.signal[node] = static_cast<float>(mean);
    }
    result.error = std::sqrt(squares / static_cast<double>(count) / (kReplicates * (kReplicates - 1)));
    // A run that has met few bright points is both too low and too steady.
    const bool telling = integrand.effective_points() >= kLeastEffectivePoints || points >= kLeastPoints << 7;
    if (result.error <= aim && telling) return result;
    if (points >= kMostPoints || integrand.rays() > kMostRays) {
      result.error *= 2;  // Only so heavy a tail gets this far, and its spread is likely to be too small.
      return result;
    }
    integrand.renew_roulette();
  }
}

}  // namespace wambte
