#include "montecarlo/stray.hpp"

#include <utility>

namespace wambte::mc {
namespace {

// Rays for each process at a collision, in rough proportion to what each kind of collision gives.
constexpr float kFirstRays = 24, kLaterRays = 6, kAirRays = 4;
constexpr int kAirCollisions = 4;

Photon to_photon(const Particle& p) {
  return {to_point(p.position), to_point(p.direction), static_cast<float>(p.energy_kev),
          static_cast<float>(p.weight)};
}

// Rays scatter by the surroundings' cross sections, and are attenuated by the object's.
Spectra mixed_spectra(const Exposure& exposure) {
  Spectra spectra = exposure.interactions.spectra();
  spectra.shape = exposure.outside->interactions.spectra().shape;
  return spectra;
}

}  // namespace

Stray::Stray(const Exposure& exposure, const Lines& lines, Isa isa, Random& random, double* parts,
             Onwards onwards)
    : exposure_(exposure),
      outside_(*exposure.outside),
      lines_(lines),
      bowtie_(outside_.around, exposure.panel),
      random_(random),
      onwards_(std::move(onwards)),
      scorer_(exposure, mixed_spectra(exposure), isa, random, parts,
              [this](const Point& from, const Point& along, int bin) {
                const auto mm = static_cast<float>(bowtie_.path_mm(to_vec3(from), to_vec3(along)));
                return std::exp(-mm * exposure_.interactions.bowtie_per_mm(bin));
              }) {}

void Stray::history(const std::array<float, 5>& uniform, float weight) {
  const Panel& panel = exposure_.panel;
  const std::array<double, 4>& field = panel.field_mm;
  const double width = field[1] - field[0], height = field[3] - field[2], a = field[0] + width * uniform[0];
  const Vec3 way = panel.plane_point(a, field[2] + height * uniform[1]) - panel.source;
  Photon drawn{{}, {}, 0, weight};
  lines_.draw(uniform[2], drawn);
  const Particle ray{panel.source, unit(way), drawn.energy_kev,
                     drawn.weight * width * height * panel.distance_mm / std::pow(norm(way), 3)};
  const double thickness_mm = bowtie_.thickness_mm(a);
  if (bowtie_.scatters()) in_bowtie(ray, thickness_mm, uniform[3]);
  for (int i = 0; outside_.around.air && i < kAirCollisions; ++i)
    in_air(ray, norm(way), thickness_mm, (i + static_cast<double>(uniform[4])) / kAirCollisions);
}

void Stray::in_bowtie(const Particle& ray, double thickness_mm, double share) {
  const double before_mm = share * thickness_mm;
  const Particle first{
      ray.position + ray.direction * (bowtie_.entry_mm(ray.direction) + before_mm), ray.direction,
      ray.energy_kev,
      ray.weight * thickness_mm * std::exp(-before_mm * bowtie_per_mm(exposure_.tables, ray.energy_kev))};
  score(Surroundings::kBowtie, first, kFirstRays, true);
  send_on(bowtie_.follow(
      first, [&] { return static_cast<double>(random_.uniform()); },
      [&](const Particle& later) { score(Surroundings::kBowtie, later, kLaterRays, false); }));
}

void Stray::in_air(const Particle& ray, double length_mm, double bowtie_mm, double share) {
  const double before_mm = share * length_mm;
  const bool behind_bowtie = before_mm > bowtie_.entry_mm(ray.direction);
  const double depth = object_depth(ray, before_mm) +
                       (behind_bowtie ? bowtie_mm * bowtie_per_mm(exposure_.tables, ray.energy_kev) : 0);
  const Particle collision{ray.position + ray.direction * before_mm, ray.direction, ray.energy_kev,
                           ray.weight * length_mm / kAirCollisions * std::exp(-depth)};
  score(Surroundings::kAir, collision, kAirRays, true);
  Particle photon = scattered(outside_.around, Surroundings::kAir, collision,
                              {random_.uniform(), random_.uniform(), random_.uniform()});
  if (!behind_bowtie)
    photon.weight *= std::exp(-bowtie_.path_mm(photon.position, photon.direction) *
                              bowtie_per_mm(exposure_.tables, photon.energy_kev));
  send_on(photon);
}

void Stray::score(Surroundings::Material material, const Particle& collision, float rays, bool first) {
  const Interactions& interactions = outside_.interactions;
  const int bin = interactions.bin(static_cast<float>(collision.energy_kev));
  for (const Process process : {kCompton, kRayleigh}) {
    Photon photon = to_photon(collision);
    photon.weight *= interactions.coefficients(bin)[material].scatter[process];
    if (!(photon.weight > 0)) continue;
    scorer_.send({exposure_.surface, interactions, photon, bin, material, process}, rays, 1,
                 first ? static_cast<int>(process) : kMultiple);
  }
}

void Stray::send_on(const Particle& photon) const {
  if (Photon entering = to_photon(photon); entering.weight > 0 && exposure_.medium.enter(entering))
    onwards_(entering);
}

double Stray::object_depth(const Particle& ray, double length_mm) const {
  Photon photon = to_photon(ray);
  if (!exposure_.medium.enter(photon)) return 0;
  const auto left_mm = static_cast<float>(length_mm - norm(to_vec3(photon.position) - ray.position));
  const Coefficients* c = exposure_.interactions.coefficients(exposure_.interactions.bin(photon.energy_kev));
  double depth = 0;
  exposure_.medium.walk(photon, [&](int voxel, float from, float to) {
    if (from >= left_mm) return false;
    depth += exposure_.medium.attenuation_per_mm(voxel, c) * (std::min(to, left_mm) - from);
    return true;
  });
  return depth;
}

}  // namespace wambte::mc
