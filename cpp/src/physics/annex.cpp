#include "physics/annex.hpp"

#include <algorithm>

#include "wambte/error.hpp"

namespace wambte {
namespace {

// Reads on from where a list's axis ends.
class Annex {
 public:
  Annex(const std::vector<double>& list, const std::vector<double>& axis)
      : next_(list.data() + std::min(list.size(), axis.size())), end_(list.data() + list.size()) {}

  [[nodiscard]] bool done() const { return next_ == end_; }
  std::vector<double> take(std::size_t count) {
    if (count > static_cast<std::size_t>(end_ - next_))
      throw InputError("tables: a list is longer than its axis, and the rest is no whole annex");
    next_ += count;
    return {next_ - count, next_};
  }

 private:
  const double *next_, *end_;
};

}  // namespace

std::vector<EmissionLine> emission_lines(const Tables& t) {
  std::vector<EmissionLine> lines;
  for (std::size_t m = 0; m < t.materials.size(); ++m) {
    for (Annex annex(t.materials[m].incoherent_per_g, t.q_per_angstrom); !annex.done();)
      lines.push_back({static_cast<int>(m), annex.take(1)[0], annex.take(t.energy_kev.size())});
  }
  return lines;
}

bool has_surroundings(const Tables& t) { return t.bowtie.attenuation_per_mm.size() > t.energy_kev.size(); }

Surroundings surroundings_of(const Tables& t) {
  Annex annex(t.bowtie.attenuation_per_mm, t.energy_kev);
  Surroundings around{annex.take(1)[0], false, t};
  around.tables.bowtie.attenuation_per_mm.resize(t.energy_kev.size());
  around.tables.materials.clear();
  const std::size_t count = t.q_per_angstrom.size();
  for (const char* name : {"the bowtie", "the air"}) {
    around.tables.materials.push_back(
        {name, std::vector<double>(t.energy_kev.size()), annex.take(count), annex.take(count)});
  }
  if (!annex.done()) throw InputError("tables: the bowtie's attenuation_per_mm goes on past its annex");
  const std::vector<double>& in_air = around.tables.materials[Surroundings::kAir].incoherent_per_g;
  around.air = *std::max_element(in_air.begin(), in_air.end()) > 0;
  return around;
}

bool has_annex(const Tables& t) { return has_surroundings(t) || !emission_lines(t).empty(); }

void validate_annexes(const Tables& t) {
  for (const EmissionLine& line : emission_lines(t)) {
    // A line that could excite itself would never die out.
    const auto above = std::upper_bound(t.energy_kev.begin(), t.energy_kev.end(), line.energy_kev);
    const auto unexcited = line.cm2_g.begin() + (above - t.energy_kev.begin());
    if (above == t.energy_kev.begin() || above == t.energy_kev.end() ||
        *std::max_element(line.cm2_g.begin(), unexcited) > 0) {
      throw InputError("tables: an emission line of " + t.materials[line.material].name +
                       " must lie within energy_kev, and below the energies that excite it");
    }
  }
  if (has_surroundings(t) && surroundings_of(t).bowtie_distance_mm > 0 && t.bowtie.fan_angle_deg.empty())
    throw InputError("tables: the bowtie has a distance but no profile");
}

}  // namespace wambte
