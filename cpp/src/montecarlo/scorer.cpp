#include "montecarlo/scorer.hpp"

#include <numeric>
#include <utility>

namespace wambte::mc {

namespace {

// The narrowest spot for which floats still resolve the far end of the panel.
float least_mm(const Surface& s) { return std::max(s.half_mm[0], s.half_mm[1]) / 100; }

float height_mm(const Surface& s, const Point& position) {
  return std::max(dot(scalar::splat3(s.centre) - position, scalar::splat3(s.normal)), least_mm(s));
}

}  // namespace

Emission::Emission(const Surface& s, const Interactions& interactions, const Photon& p, int bin, int material,
                   Process process)
    : photon(p), shape(2 * material + process) {
  const float height = height_mm(s, p.position), approach = dot(p.direction, scalar::splat3(s.normal));
  const float phase_scale = interactions.phase_scale(bin, material, process);

  // Coherent scatter makes a spot about the photon's own line; all else is brightest straight below.
  float flight_mm = 0;
  width_mm = 3 * height;
  if (process == kRayleigh && approach > 0.3F) {
    const float peak_sr = 1 / (2 * phase_scale * interactions.coherent_envelope(material, 0));
    flight_mm = height / approach;
    width_mm = std::max(0.8F * flight_mm * std::sqrt(peak_sr), least_mm(s));
  }
  const Point way = place_spot(s, flight_mm);
  scale = p.weight * phase_scale * span_s[0] * span_s[1];

  const float per_mm = 1 / std::sqrt(dot(way, way));
  const float versine = std::max(1 - dot(way, p.direction) * per_mm, 0.F);
  float phase = 0;
  if (process == kCompton) {
    phase = scalar::angular_factor(1 / (1 + p.energy_kev * kPerElectronKev * versine), versine) *
            interactions.most_incoherent(material, p.energy_kev);
  } else {
    // The spot is drawn wider than it is, so its middle overstates it.
    phase = interactions.coherent_envelope(material, scalar::transfer_bin(p.energy_kev, versine));
  }
  guess = scale * phase * width_mm * width_mm * height * per_mm * per_mm * per_mm *
          interactions.most_response(bin);
}

Emission::Emission(const Surface& s, const Interactions& interactions, const Photon& p)
    : photon(p), shape(kIsotropic) {
  const float height = height_mm(s, p.position);
  width_mm = 3 * height;
  const Point way = place_spot(s, 0);
  scale = p.weight * static_cast<float>(1 / (4 * kPi)) * span_s[0] * span_s[1];
  guess = scale * width_mm * width_mm * height * std::pow(dot(way, way), -1.5F) *
          interactions.most_response(interactions.bin(p.energy_kev));
}

Point Emission::place_spot(const Surface& s, float flight_mm) {
  const Point axes[2] = {scalar::splat3(s.u), scalar::splat3(s.v)},
              from = photon.position - scalar::splat3(s.centre);
  float nearest_mm[2];
  Point way = scalar::splat3(s.normal) * height_mm(s, photon.position);
  for (int side = 0; side < 2; ++side) {
    const float below = dot(from, axes[side]);
    centre_mm[side] = below + flight_mm * dot(photon.direction, axes[side]);
    nearest_mm[side] = std::clamp(centre_mm[side], -s.half_mm[side], s.half_mm[side]);
    width_mm = std::max(width_mm, std::abs(centre_mm[side] - nearest_mm[side]));
    way = way + axes[side] * (nearest_mm[side] - below);
  }
  // Beyond this width the spot is nearly level over the panel.
  if (const float across_mm = s.half_mm[0] + s.half_mm[1]; width_mm > 2 * across_mm) {
    even = true;
    width_mm = 10 * across_mm;
    centre_mm[0] = centre_mm[1] = 0;
  }
  const auto integral = [&](float mm) { return mm / (width_mm + std::abs(mm)); };
  for (int side = 0; side < 2; ++side) {
    first_s[side] = integral(-s.half_mm[side] - centre_mm[side]);
    span_s[side] = integral(s.half_mm[side] - centre_mm[side]) - first_s[side];
  }
  return way;
}

Scorer::Scorer(const Exposure& exposure, const Spectra& spectra, Isa isa, Random& random, double* parts,
               Filter filter)
    : exposure_(exposure),
      spectra_(spectra),
      filter_(std::move(filter)),
      isa_(isa),
      random_(random),
      parts_(parts),
      even_(random.pair()) {
  for (Zone& zone : zones_) zone.owed = random.uniform();
}

void Scorer::send(const Emission& e, float rays, float transmission, int part) {
  const int count = random_.round(rays);
  if (count == 0) return;
  const float score = e.scale / (rays < 1 ? rays : static_cast<float>(count));
  // Steps of the plastic number's powers cover a square evenly from any start. Where one emission after
  // another draws alike they continue one sequence, so that each pixel gets its share of rays and no more.
  std::array<std::uint32_t, 2> own = random_.pair();
  std::array<std::uint32_t, 2>& point = e.even ? even_ : own;
  for (int left = count; left > 0;) {
    // Whole groups are written, which costs less than finding out how many.
    constexpr int kGroup = 8;
    const auto fill = [&](auto* values, auto value) { std::fill_n(values + waiting_, kGroup, value); };
    const Point &from = e.photon.position, &along = e.photon.direction;
    const float position[3] = {from.x, from.y, from.z}, direction[3] = {along.x, along.y, along.z};
    for (int axis = 0; axis < 3; ++axis) {
      fill(aims_->position[axis], position[axis]);
      fill(aims_->direction[axis], direction[axis]);
    }
    const int taken = std::min({left, kGroup, kRays - waiting_});
    for (int side = 0; side < 2; ++side) {
      constexpr std::uint32_t kStep[2] = {0xc13fa9a9U, 0x91e10da5U};
      const float first = e.first_s[side], span = e.span_s[side] * 0x1p-24F;
      const std::uint32_t start = point[side];
      float* s = aims_->s[side] + waiting_;
      for (std::uint32_t k = 0; k < kGroup; ++k) {
        s[k] = first + span * static_cast<float>(static_cast<std::int32_t>((start + k * kStep[side]) >> 8U));
      }
      point[side] += taken * kStep[side];
      fill(aims_->centre_mm[side], e.centre_mm[side]);
    }
    fill(aims_->energy_kev, e.photon.energy_kev);
    fill(aims_->width_mm, e.width_mm);
    fill(aims_->shape, e.shape);
    fill(aims_->score, score);
    fill(transmission_.data(), transmission);
    fill(part_.data(), part);
    left -= taken;
    waiting_ += taken;
    if (waiting_ == kRays) flush();
  }
}

// Each zone adds up its rays' chances from a random start, and keeps the ray that completes a whole one.
// That keeps each ray with its own chance, as a coin would, but without the coin's noise in their number.
// A dim zone keeps weaker rays than a bright one, since it is the relative error that counts.
int Scorer::roulette() {
  constexpr double kThinning = 3.5;  // Aiming a ray costs several times less than tracing it.
  float* score = aims_->score;
  guess_ += std::inner_product(score, score + waiting_, transmission_.begin(), 0.0);
  aimed_ += waiting_;
  // Until a zone has had a few rays, it is taken to be like the mean.
  const auto zones = static_cast<double>(zones_.size());
  const double prior_rays = 4 * zones, prior = guess_ / aimed_ * prior_rays / zones + 1e-300;
  const double scale = (aimed_ + prior_rays) / (kThinning * zones);
  int kept = 0;
  for (int i = 0; i < waiting_; ++i) {
    auto& [owed, so_far] = zones_[aims_->zone[i]];
    const double guess = static_cast<double>(score[i]) * transmission_[i];
    const auto chance = static_cast<float>(std::clamp(guess * scale / (so_far + prior), 1e-3, 1.0));
    so_far += guess;
    const auto whole = static_cast<int>(owed + chance);
    owed += chance - static_cast<float>(whole);
    kept_[kept] = i;
    kept += std::min(whole, 1);
    score[i] /= chance;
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
      rays_->position[axis][ray] = aims_->position[axis][i] + aims_->direction[axis][i] * aims_->enter_mm[i];
      rays_->direction[axis][ray] = aims_->direction[axis][i];
    }
    rays_->length_mm[ray] = aims_->length_mm[i];
    rays_->energy_bin[ray] = aims_->energy_bin[i];
  }
}

void Scorer::flush() {
  if (waiting_ == 0) return;
  const Voxels voxels = exposure_.medium.voxels();
  WAMBTE_KERNEL(isa_, aim_rays)(spectra_, voxels, exposure_.surface, *aims_, waiting_);
  const int kept = roulette();
  sort_by_length(kept);
  WAMBTE_KERNEL(isa_, trace_rays)(spectra_, voxels, *rays_, kept);
  for (int ray = 0; ray < kept; ++ray) {
    const int i = sorted_[ray];
    const auto point = [i](const auto& axes) { return Point{axes[0][i], axes[1][i], axes[2][i]}; };
    if (filter_)
      aims_->score[i] *= filter_(point(aims_->position), point(aims_->direction), aims_->energy_bin[i]);
    parts_[part_[i] * exposure_.pixels() + aims_->pixel[i]] +=
        static_cast<double>(aims_->score[i]) * rays_->transmission[ray];
  }
  waiting_ = 0;
}

}  // namespace wambte::mc
