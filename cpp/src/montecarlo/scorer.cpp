#include "montecarlo/scorer.hpp"

#include <numeric>

namespace wambte::mc {

Emission::Emission(const Exposure& exposure, const Photon& p, int bin, int material, Process process)
    : photon(p), shape(2 * material + process) {
  const Surface& s = exposure.surface;
  const Interactions& interactions = exposure.interactions;
  const Point axes[2] = {scalar::splat3(s.u), scalar::splat3(s.v)}, normal = scalar::splat3(s.normal);
  const Point from = p.position - scalar::splat3(s.centre);
  // The narrowest spot for which floats still resolve the far end of the panel.
  const float least_mm = std::max(s.half_mm[0], s.half_mm[1]) / 100;
  const float height = std::max(-dot(from, normal), least_mm), approach = dot(p.direction, normal);
  const float phase_scale = interactions.phase_scale(bin, material, process);

  // Coherent scatter makes a spot about the photon's own line; all else is brightest straight below.
  float flight_mm = 0;
  width_mm = 1.5F * height;
  if (process == kRayleigh && approach > 0.3F) {
    const float peak_sr = 1 / (2 * phase_scale * interactions.shape(material, kRayleigh, 0));
    flight_mm = height / approach;
    width_mm = std::max(0.9F * flight_mm * std::sqrt(peak_sr), least_mm);
  }
  float nearest_mm[2];
  Point way = normal * height;
  for (int side = 0; side < 2; ++side) {
    const float below = dot(from, axes[side]);
    centre_mm[side] = below + flight_mm * dot(p.direction, axes[side]);
    nearest_mm[side] = std::clamp(centre_mm[side], -s.half_mm[side], s.half_mm[side]);
    width_mm = std::max(width_mm, std::abs(centre_mm[side] - nearest_mm[side]));
    way = way + axes[side] * (nearest_mm[side] - below);
  }
  const auto integral = [&](float mm) { return mm / std::sqrt(width_mm * width_mm + mm * mm); };
  for (int side = 0; side < 2; ++side) {
    first_s[side] = integral(-s.half_mm[side] - centre_mm[side]);
    span_s[side] = integral(s.half_mm[side] - centre_mm[side]) - first_s[side];
  }
  scale = p.weight * phase_scale * span_s[0] * span_s[1];

  const float per_mm = 1 / std::sqrt(dot(way, way));
  const float versine = std::max(1 - dot(way, p.direction) * per_mm, 0.F);
  float phase = 0;
  if (process == kCompton) {
    phase = scalar::angular_factor(1 / (1 + p.energy_kev * kPerElectronKev * versine), versine) *
            interactions.most_incoherent(material, p.energy_kev);
  } else {
    // The spot is drawn wider than it is, so its middle overstates it.
    phase = interactions.shape(material, kRayleigh, scalar::transfer_bin(p.energy_kev, versine));
  }
  guess = scale * phase * width_mm * width_mm * height * per_mm * per_mm * per_mm *
          interactions.most_response(bin);
}

Scorer::Scorer(const Exposure& exposure, Isa isa, Random& random, double* parts)
    : exposure_(exposure), isa_(isa), random_(random), parts_(parts) {}

void Scorer::send(const Emission& e, float rays, float transmission, int part) {
  const int count = random_.round(rays);
  if (count == 0) return;
  const float score = e.scale / (rays < 1 ? rays : static_cast<float>(count));
  // A lattice with a random shift: even steps along one side and golden steps along the other.
  std::uint64_t across = random_.word(), up = random_.word();
  const std::uint64_t even = static_cast<std::uint64_t>(0xffffffffU / static_cast<unsigned>(count)) << 32U;
  for (int ray = 0; ray < count; ++ray, across += even, up += 0x9e3779b97f4a7c15U) {
    const int i = waiting_++;
    put(aims_->position, i, e.photon.position);
    put(aims_->direction, i, e.photon.direction);
    for (int side = 0; side < 2; ++side) {
      aims_->centre_mm[side][i] = e.centre_mm[side];
      aims_->s[side][i] = e.first_s[side] + e.span_s[side] * to_unit(side == 0 ? across : up);
    }
    aims_->energy_kev[i] = e.photon.energy_kev;
    aims_->width_mm[i] = e.width_mm;
    aims_->shape[i] = e.shape;
    aims_->score[i] = score;
    transmission_[i] = transmission;
    part_[i] = part;
    if (waiting_ == kRays) flush();
  }
}

int Scorer::roulette() {
  float* score = aims_->score;
  const double all = std::inner_product(score, score + waiting_, transmission_.begin(), 0.0);
  const auto least = static_cast<float>(0.7 * all / waiting_);
  int kept = 0;
  for (int i = 0; i < waiting_; ++i) {
    const float chance = least > 0 ? std::min(score[i] * transmission_[i] / least, 1.F) : 1;
    kept_[kept] = i;
    kept += static_cast<int>(random_.uniform() < chance);
    score[i] /= std::max(chance, 1e-9F);
  }
  return kept;
}

// A vector of rays takes as long as its longest.
void Scorer::sort_by_length(int kept) {
  const auto& size = exposure_.medium.grid().size;
  const float per_step = kLengths / static_cast<float>(size[0] + size[1] + size[2]);
  const auto group = [&](int i) {
    return std::min(static_cast<int>(static_cast<float>(aims_->steps[i]) * per_step), kLengths - 1);
  };
  std::array<int, kLengths + 1> start{};
  for (int k = 0; k < kept; ++k) ++start[group(kept_[k]) + 1];
  std::partial_sum(start.begin(), start.end(), start.begin());
  for (int k = 0; k < kept; ++k) {
    const int i = kept_[k], ray = start[group(i)]++;
    sorted_[ray] = i;
    for (int axis = 0; axis < 3; ++axis) {
      rays_->position[axis][ray] = aims_->position[axis][i];
      rays_->direction[axis][ray] = aims_->direction[axis][i];
    }
    rays_->length_mm[ray] = aims_->length_mm[i];
    rays_->energy_bin[ray] = aims_->energy_bin[i];
  }
}

void Scorer::flush() {
  if (waiting_ == 0) return;
  const Spectra& spectra = exposure_.interactions.spectra();
  const Voxels voxels = exposure_.medium.voxels();
  WAMBTE_KERNEL(isa_, aim_rays)(spectra, voxels, exposure_.surface, *aims_, waiting_);
  const int kept = roulette();
  sort_by_length(kept);
  WAMBTE_KERNEL(isa_, trace_rays)(spectra, voxels, *rays_, kept);
  for (int ray = 0; ray < kept; ++ray) {
    const int i = sorted_[ray];
    parts_[part_[i] * exposure_.pixels() + aims_->pixel[i]] +=
        static_cast<double>(aims_->score[i]) * rays_->transmission[ray];
  }
  waiting_ = 0;
}

}  // namespace wambte::mc
