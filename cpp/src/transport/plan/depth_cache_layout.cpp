#include "transport/plan/depth_cache_layout.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "transport/first_order/refine.hpp"
#include "transport/multiple/depth_cache.hpp"

namespace wambte {
namespace {

// Rays that leave at a slant change faster across a cell than its matter does.
constexpr float kSlant = 2.2F;

// With n cells a side a zone's variance falls as n^5, so the fewest do where their number goes as this.
float load_of(float error) { return std::sqrt(error * std::sqrt(error)); }

}  // namespace

FieldLayout::FieldLayout(const Model& model, const Flux* flux, const Worth* worth, double wanted) {
  const Matter matter = model.matter();
  const std::vector<Zone>& zones = model.zones.all;
  double signal = 1e-300;
  for (std::size_t z = 0; z < zones.size(); ++z)
    signal += static_cast<double>(zones[z].mass * flux[z].scattered) * worth[z].seen;
  std::vector<float> errors(zones.size());  // Were each zone one cell.
  double load = 1e-30;
  for (std::size_t z = 0; z < zones.size(); ++z) {
    const Zone& zone = zones[z];
    const auto share = static_cast<float>(zone.mass * flux[z].scattered / signal * worth[z].connect);
    errors[z] = kSlant * share * scalar::spread(matter, matter.zone_mm, zone.density, zone.detail, 0);
    load += load_of(errors[z]);
  }
  const double scale =
      std::min(std::pow(load / (wanted * wanted), 0.6), static_cast<double>(most_cells(zones.size())) / load);
  for (std::size_t z = 0; z < zones.size(); ++z) {
    const auto ideal = static_cast<float>(load_of(errors[z]) * scale);
    // The sides grow by one in turn, for as long as that comes nearer.
    std::array<int, 3> sides{1, 1, 1};
    int cells = 1;
    for (std::size_t axis = 2; sides[axis] < 1 << kCutBits; axis = (axis + 1) % 3) {
      const int more = cells / sides[axis] * (sides[axis] + 1);
      if (static_cast<float>(cells * more) > ideal * ideal) break;
      cells = more, ++sides[axis];
    }
    auto cut = static_cast<std::int32_t>(zone_of.size());
    for (const int along : {sides[2], sides[1], sides[0]}) cut = cut << kCutBits | (along - 1);
    cuts.push_back(cut);
    zone_of.insert(zone_of.end(), cells, static_cast<std::int32_t>(z));
    error += errors[z] * errors[z] * scalar::exp2(-5.F / 3 * scalar::log2(static_cast<float>(cells)));
  }
  error = std::sqrt(error);
}

}  // namespace wambte
