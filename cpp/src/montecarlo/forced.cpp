// Forced detection, with splitting and roulette. Each step keeps the mean.
//
// A history is one ray from the source, traced exactly, with first collisions at even steps of optical depth
// from a random start. Every collision sends rays to random points of the panel, in proportion to what it is
// guessed to give. It then loses the weight that would be absorbed, and goes on as none, one or several
// photons, by Woodcock's tracking. The histories of a batch form a randomly shifted lattice over the field
// and the spectrum, so the standard error has to come from the differences between batches.
#include <optional>

#include "montecarlo/estimator.hpp"
#include "montecarlo/importance.hpp"
#include "montecarlo/stray.hpp"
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
/// An emitted photon heads for the panel less often than a scattered one.
constexpr float kEmittedWorth = 0.2F;
constexpr std::int64_t kAnalogPhotonsAHistory = 200;

/// Photons that wait to scatter, and to fly.
struct Pending {
  std::vector<Photon> collided, emitted;
  [[nodiscard]] std::size_t size() const { return collided.size() + emitted.size(); }
};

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
  Forced(const Exposure& exposure, Isa isa, bool stray_only)
      : exposure_(exposure),
        isa_(isa),
        stray_only_(stray_only),
        importance_(exposure, isa),
        lines_(exposure.tables, importance_.line_preference),
        step_(std::clamp(importance_.typical_depth / 3, 0.01F, kLongestStep)) {
    calibrate();
  }

  void run(Batch& batch, const Executor& executor) const override {
    Random& random = batch.random;
    Scorer scorer(exposure_, exposure_.interactions.spectra(), isa_, random, batch.parts);
    const Transport transport(exposure_, isa_, false, random);
    Pending pending;
    const auto advance = [&] { carry_on(transport, scorer, random, pending); };
    const std::array<std::uint64_t, 4> shift{random.word(), random.word(), random.word(), random.word()};
    std::optional<Stray> stray;
    if (exposure_.outside != nullptr) {
      stray.emplace(exposure_, lines_, isa_, random, batch.parts, [&](const Photon& photon) {
        collisions_along(photon, random.uniform(),
                         [&](const Collision& c) { collide(c, false, scorer, random, pending); });
      });
    }
    // Beside analog photons, which are many, a few weightier histories serve.
    const std::int64_t count = stray_only_ ? batch.histories / kAnalogPhotonsAHistory + 1 : batch.histories;
    const float weight = static_cast<float>(batch.histories) / static_cast<float>(count);
    for_each_history(count, executor, [&](std::int64_t i) {
      const std::array<float, 4> point = lattice_point(i, count, shift);
      if (!stray_only_)
        first_collisions(point, [&](const Collision& c) { collide(c, true, scorer, random, pending); });
      if (stray) stray->history({point[0], point[1], point[2], point[3], random.uniform()}, weight);
      while (pending.size() >= kPhotons) advance();
    });
    while (pending.size() > 0) advance();
    scorer.flush();
    if (stray) stray->flush();
  }

 private:
  /// Two numbers for the field, one for the line, and one for the depth.
  static std::array<float, 4> lattice_point(std::int64_t i, std::int64_t count,
                                            const std::array<std::uint64_t, 4>& shift) {
    // Steps of the fractional parts of the golden ratio, sqrt(2) and sqrt(3).
    const auto n = static_cast<std::uint64_t>(i);
    const auto [a, b] = field_point(i, count, to_unit(shift[1] + n * 0x9e3779b97f4a7c15U), to_unit(shift[0]));
    return {a, b, to_unit(shift[2] + n * 0x6a09e667f3bcc909U), to_unit(shift[3] + n * 0xbb67ae8584caa73bU)};
  }

  template <class Visit>
  void first_collisions(const std::array<float, 4>& point, Visit visit) const {
    if (Photon photon{}; exposure_.emit(point[0], point[1], point[2], lines_, photon))
      collisions_along(photon, point[3], visit);
  }

  /// At even steps of optical depth, for a photon in the object's box.
  template <class Visit>
  void collisions_along(const Photon& photon, float start, Visit visit) const {
    const Coefficients* c =
        exposure_.interactions.coefficients(exposure_.interactions.bin(photon.energy_kev));
    float depth = 0, next = step_ * start;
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
    return {
        exposure_.surface, exposure_.interactions, photon, o.bin, material(c, o, process, random), process};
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
      first_collisions(lattice_point(i, kPilots, shift), [&](const Collision& c) {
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

  void collide(const Collision& c, bool first, Scorer& scorer, Random& random, Pending& pending) const {
    const Outcome o = outcome(c);
    if (!(o.prospect > 0)) return;  // Below the detector's threshold, or rounded into an empty voxel.
    for (const Process process : {kCompton, kRayleigh}) {
      send(emission(c, o, process, random), process == kRayleigh ? kCoherentRays : 1, o,
           first ? static_cast<int>(process) : kMultiple, scorer);
    }

    go_on(c.photon, o.prospect, random, [&](const Photon& photon) { pending.collided.push_back(photon); });
    emit(c, o, scorer, random, pending);
  }

  /// Fluorescence and annihilation. Their way out is guessed to be that of the photon that excites them.
  void emit(const Collision& c, const Outcome& o, Scorer& scorer, Random& random, Pending& pending) const {
    const Interactions& interactions = exposure_.interactions;
    const auto [per_mm, kev] =
        exposure_.medium.emission(c.voxel, o.bin, interactions.emitters(), [&] { return random.uniform(); });
    if (!(per_mm > 0)) return;
    const Photon line{c.photon.position, c.photon.direction, kev, c.photon.weight * per_mm / o.per_mm.total};
    send({exposure_.surface, interactions, line}, 1, o, kMultiple, scorer);
    const float scattered = o.per_mm.scatter[kCompton] + o.per_mm.scatter[kRayleigh];
    const float worth =
        kEmittedWorth * interactions.most_response(interactions.bin(kev)) / interactions.most_response(o.bin);
    go_on(line, o.prospect * per_mm / scattered * worth, random, [&](Photon photon) {
      photon.direction = scalar::splat3(random.direction().data());
      pending.emitted.push_back(photon);
    });
  }

  void send(const Emission& e, float favour, const Outcome& o, int part, Scorer& scorer) const {
    const double rays = rays_per_signal_ > 0 ? e.guess * o.transmission * favour * rays_per_signal_ : 1;
    scorer.send(e, static_cast<float>(std::clamp<double>(rays, 1e-3, kMostRays)), o.transmission, part);
  }

  /// Calls keep(photon) for none, one or several, by their prospect.
  template <class Keep>
  void go_on(Photon photon, float prospect, Random& random, Keep keep) const {
    const double wanted = photons_per_prospect_ > 0 ? prospect * photons_per_prospect_ : 0.5;
    const auto photons = static_cast<float>(std::clamp<double>(wanted, 1e-3, kMostPhotons));
    const int count = photons > 0.6F && photons < 1.6F ? 1 : random.round(photons);
    photon.weight /= photons <= 0.6F ? photons : static_cast<float>(count);
    for (int i = 0; i < count; ++i) keep(photon);
  }

  /// Scatters the latest bankful of photons, and takes them to their next collisions.
  void carry_on(const Transport& transport, Scorer& scorer, Random& random, Pending& pending) const {
    Bank& collided = transport.flock().collided;
    fill(collided, pending.collided);
    transport.scatter();
    fill(transport.flock().flying, pending.emitted);
    transport.fly();
    for (int i = 0; i < collided.count; ++i) {
      const Photon photon = photon_in(collided, i);
      collide({photon, exposure_.medium.voxel_at(photon.position)}, false, scorer, random, pending);
    }
    collided.count = 0;
  }

  const Exposure& exposure_;
  Isa isa_;
  bool stray_only_;
  Importance importance_;
  Lines lines_;
  float step_;  ///< Of optical depth, between first collisions.
  /// 0 if the pilot met nothing; then each collision sends one ray, and every other one goes on.
  double rays_per_signal_ = 0, photons_per_prospect_ = 0;
};

}  // namespace

std::unique_ptr<Estimator> make_forced(const Exposure& exposure, Isa isa) {
  return std::make_unique<Forced>(exposure, isa, false);
}

std::unique_ptr<Estimator> make_stray(const Exposure& exposure, Isa isa) {
  return std::make_unique<Forced>(exposure, isa, true);
}

}  // namespace wambte::mc
