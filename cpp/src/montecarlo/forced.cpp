// Forced detection, with splitting and roulette. Each step keeps the mean.
//
// A history is one ray from the source, traced exactly, with first collisions at even steps of optical depth
// from a random start. Every collision sends rays to random points of the panel, in proportion to what it is
// guessed to give. It then loses the weight that would be absorbed, and goes on as none, one or several
// photons, by Woodcock's tracking. The histories of a batch form a randomly shifted lattice over the field
// and the spectrum, so the standard error has to come from the differences between batches.
#include "montecarlo/estimator.hpp"
#include "montecarlo/importance.hpp"
#include "montecarlo/scorer.hpp"
#include "montecarlo/transport.hpp"

namespace wambte::mc {
namespace {

/// For each history, on average: rays from its first collisions, and photons that go on from them.
constexpr float kFirstRays = 160, kFirstPhotons = 6;
constexpr float kMostRays = 1024, kMostPhotons = 6;
/// Rays into a coherent spot vary more than Compton's, so they get this many times their share.
constexpr float kCoherentRays = 2;
/// A photon that may scatter again gets through more than a ray does: its depth counts this much.
constexpr float kBuildUp = 0.6F;
constexpr float kLongestStep = 0.7F;
/// The beam is left at this optical depth, where 4e-18 of it remains.
constexpr float kDeepest = 40;

struct Collision {
  Photon photon;
  int voxel;
};

/// What a collision does, and what is guessed of it.
struct Outcome {
  int bin;
  Coefficients per_mm;
  float transmission;  ///< Towards the panel.
  float prospect;      ///< Of the photon that goes on, on any scale.
};

class Forced final : public Estimator {
 public:
  Forced(const Exposure& exposure, Isa isa)
      : exposure_(exposure),
        isa_(isa),
        importance_(exposure, isa),
        lines_(exposure.tables, importance_.line_preference),
        step_(std::clamp(importance_.typical_depth / 3, 0.01F, kLongestStep)) {
    calibrate();
  }

  void run(Batch& batch, const Executor& executor) const override {
    Scorer scorer(exposure_, isa_, batch.random, batch.parts);
    const Transport transport(exposure_, isa_, false, batch.random);
    std::vector<Photon> pending;
    const auto advance = [&] { carry_on(transport, scorer, batch.random, pending); };
    const std::array<std::uint64_t, 4> shift{batch.random.word(), batch.random.word(), batch.random.word(),
                                             batch.random.word()};
    for_each_history(batch, executor, [&](std::int64_t i) {
      first_collisions(i, batch.histories, shift,
                       [&](const Collision& c) { collide(c, true, scorer, batch.random, pending); });
      while (pending.size() >= kPhotons) advance();
    });
    while (!pending.empty()) advance();
    scorer.flush();
  }

 private:
  template <class Visit>
  void first_collisions(std::int64_t i, std::int64_t count, const std::array<std::uint64_t, 4>& shift,
                        Visit visit) const {
    // Steps of the fractional parts of the golden ratio, sqrt(2) and sqrt(3).
    const auto n = static_cast<std::uint64_t>(i);
    const auto [a, b] = field_point(i, count, to_unit(shift[1] + n * 0x9e3779b97f4a7c15U), to_unit(shift[0]));
    Photon photon{};
    if (!exposure_.emit(a, b, to_unit(shift[2] + n * 0x6a09e667f3bcc909U), lines_, photon)) {
      return;
    }
    const Coefficients* c =
        exposure_.interactions.coefficients(exposure_.interactions.bin(photon.energy_kev));
    float depth = 0, next = step_ * to_unit(shift[3] + n * 0xbb67ae8584caa73bU);
    exposure_.medium.walk(photon, [&](int voxel, float from, float to) {
      const float per_mm = exposure_.medium.attenuation_per_mm(voxel, c), end = depth + per_mm * (to - from);
      while (next < end && next < kDeepest) {
        visit(Collision{{photon.position + photon.direction * (from + (next - depth) / per_mm),
                         photon.direction, photon.energy_kev, photon.weight * step_ * std::exp(-next)},
                        voxel});
        next += step_;
      }
      depth = end;
      return next < kDeepest;
    });
  }

  [[nodiscard]] Outcome outcome(const Collision& c) const {
    const Interactions& interactions = exposure_.interactions;
    const int bin = interactions.bin(c.photon.energy_kev);
    const Coefficients per_mm = exposure_.medium.mixture(c.voxel, interactions.coefficients(bin));
    const float depth = std::min(importance_.depth(c.photon.position, c.photon.energy_kev), kDeepest);
    const float scattered = (per_mm.scatter[kCompton] + per_mm.scatter[kRayleigh]) / per_mm.total;
    return {bin, per_mm, std::exp(-0.9F * depth),
            c.photon.weight * scattered * interactions.most_response(bin) * std::exp(-kBuildUp * depth)};
  }

  [[nodiscard]] int material(const Collision& c, const Outcome& o, Process process, Random& random) const {
    return exposure_.medium.material_at(c.voxel, exposure_.interactions.coefficients(o.bin), process,
                                        random.uniform() * o.per_mm.scatter[process]);
  }

  [[nodiscard]] Emission emission(const Collision& c, const Outcome& o, Process process,
                                  Random& random) const {
    Photon photon = c.photon;
    photon.weight *= o.per_mm.scatter[process] / o.per_mm.total;
    return {exposure_, photon, o.bin, material(c, o, process, random), process};
  }

  /// Sets the two scales from a few first collisions of its own.
  void calibrate() {
    constexpr int kPilots = 512;
    Random random(0, 0);
    const std::array<std::uint64_t, 4> shift{random.word(), random.word(), random.word(), random.word()};
    double signal = 0, prospect = 0;
    int hits = 0;
    for (int i = 0; i < kPilots; ++i) {
      const double before = prospect;
      first_collisions(i, kPilots, shift, [&](const Collision& c) {
        const Outcome o = outcome(c);
        prospect += o.prospect;
        for (const Process process : {kCompton, kRayleigh}) {
          signal += emission(c, o, process, random).guess * o.transmission;
        }
      });
      hits += static_cast<int>(prospect > before);
    }
    rays_per_signal_ = signal > 0 ? kFirstRays * static_cast<double>(hits) / signal : 0;
    photons_per_prospect_ = prospect > 0 ? kFirstPhotons * static_cast<double>(hits) / prospect : 0;
  }

  void collide(const Collision& c, bool first, Scorer& scorer, Random& random,
               std::vector<Photon>& pending) const {
    const Outcome o = outcome(c);
    if (!(o.prospect > 0)) return;  // Below the detector's threshold, or rounded into an empty voxel.
    for (const Process process : {kCompton, kRayleigh}) {
      const Emission e = emission(c, o, process, random);
      const double share = e.guess * o.transmission * (process == kRayleigh ? kCoherentRays : 1);
      const double rays = rays_per_signal_ > 0 ? share * rays_per_signal_ : 1;
      scorer.send(e, static_cast<float>(std::clamp<double>(rays, 1e-3, kMostRays)), o.transmission,
                  first ? static_cast<int>(process) : kMultiple);
    }

    const double wanted = photons_per_prospect_ > 0 ? o.prospect * photons_per_prospect_ : 0.5;
    const auto photons = static_cast<float>(std::clamp<double>(wanted, 1e-3, kMostPhotons));
    const int count = photons > 0.6F && photons < 1.6F ? 1 : random.round(photons);
    Photon photon = c.photon;
    photon.weight /= photons <= 0.6F ? photons : static_cast<float>(count);
    for (int i = 0; i < count; ++i) pending.push_back(photon);
  }

  /// Scatters the latest bankful of photons, and takes them to their next collisions.
  void carry_on(const Transport& transport, Scorer& scorer, Random& random,
                std::vector<Photon>& pending) const {
    Bank& collided = transport.flock().collided;
    for (; !pending.empty() && collided.count < kPhotons; pending.pop_back())
      push(collided, pending.back(), kMultiple);
    transport.scatter();
    transport.fly();
    for (int i = 0; i < collided.count; ++i) {
      const Photon photon = photon_in(collided, i);
      collide({photon, exposure_.medium.voxel_at(photon.position)}, false, scorer, random, pending);
    }
    collided.count = 0;
  }

  const Exposure& exposure_;
  Isa isa_;
  Importance importance_;
  Lines lines_;
  float step_;  ///< Of optical depth, between first collisions.
  /// 0 if the pilot met nothing; then each collision sends one ray, and every other one goes on.
  double rays_per_signal_ = 0, photons_per_prospect_ = 0;
};

}  // namespace

std::unique_ptr<Estimator> make_forced(const Exposure& exposure, Isa isa) {
  return std::make_unique<Forced>(exposure, isa);
}

}  // namespace wambte::mc
