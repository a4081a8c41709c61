#include "correction/model/material_list.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "correction/model/tuning.hpp"

namespace wambte::correction {

MaterialList::MaterialList(const Problem& problem, const SpectralBeam& beam)
    : base(base_substance(problem.tables, problem.object.materials, beam.mean_kev())),
      energy_kev(beam.mean_kev(base, 2 / attenuation_per_mm(problem.tables, base, beam.mean_kev()))),
      base_per_mm(static_cast<float>(attenuation_per_mm(problem.tables, base, energy_kev))) {
  for (const bool listed : {true, false}) {
    for (const Substance& substance : listed ? problem.object.materials : problem.object.spare_materials) {
      const Entry entry{
          substance, static_cast<float>(attenuation_per_mm(problem.tables, substance, energy_kev)), listed};
      const auto stands_for_it = [&](const Entry& other) {
        return other.listed && entry.per_mm < tuning::kOtherMetal * other.per_mm;
      };
      // A spare metal is of use only above those that are listed.
      const auto same = [&](const Entry& other) { return other.per_mm == entry.per_mm; };
      if (std::any_of(metals.begin(), metals.end(), same)) continue;
      if (!listed && std::any_of(metals.begin(), metals.end(), stands_for_it)) continue;
      (entry.per_mm > tuning::kMetalOverBase * base_per_mm ? metals
       : listed                                            ? light
                                                           : spare_light_)
          .push_back(entry);
    }
  }
  for (std::vector<Entry>* entries : {&light, &metals, &spare_light_}) {
    std::stable_sort(entries->begin(), entries->end(),
                     [](const Entry& a, const Entry& b) { return a.per_mm < b.per_mm; });
  }
}

std::vector<Substance> MaterialList::of_body() const {
  std::vector<Substance> substances;
  for (const Entry& entry : light) substances.push_back(entry.substance);
  return substances;
}

std::vector<float> MaterialList::solids_per_mm() const {
  std::vector<float> levels;
  for (const Entry& entry : light) {
    if (entry.per_mm >= base_per_mm) levels.push_back(entry.per_mm);
  }
  return levels;
}

float MaterialList::metal_above_per_mm() const {
  if (metals.empty()) return std::numeric_limits<float>::infinity();
  const double rest = light.back().per_mm, metal = metals.front().per_mm;
  const double apart = std::max(tuning::kMetalOverRest * rest, tuning::kLeastMetalShare * metal);
  return static_cast<float>(metals.front().listed ? std::min(apart, (rest + metal) / 2) : apart);
}

const MaterialList::Entry& MaterialList::metal_like(float per_mm) const {
  const auto rank = [&](const Entry& entry) { return std::abs(std::log(per_mm / entry.per_mm)); };
  return *std::min_element(metals.begin(), metals.end(),
                           [&](const Entry& a, const Entry& b) { return rank(a) < rank(b); });
}

float MaterialList::next_guess(float per_mm) const {
  const Entry *own = &metal_like(per_mm), *next = own + 1;
  const bool stays = own->listed || own == &metals.back() ||
                     next->per_mm > tuning::kOtherMetal * tuning::kOtherMetal * per_mm;
  return stays ? per_mm : next->per_mm;
}

void MaterialList::complete_for(const Voxels& attenuation) {
  const double too_dense = tuning::kMissingOver * light.back().per_mm;
  if (spare_light_.empty() || spare_light_.back().per_mm < too_dense) return;
  double matter = 0, dense = 0;
  attenuation.for_each([&](std::size_t i) {
    matter += attenuation[i] > base_per_mm / 2 ? 1 : 0;
    dense += attenuation[i] > too_dense ? 1 : 0;
  });
  if (dense > tuning::kMissingShare * matter) light.push_back(spare_light_.back());
}

}  // namespace wambte::correction
