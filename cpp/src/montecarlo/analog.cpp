#include "montecarlo/estimator.hpp"

namespace wambte::mc {
namespace {

class Analog final : public Estimator {
 public:
  explicit Analog(const Exposure& exposure)
      : exposure_(exposure),
        lines_(exposure.tables, std::vector<double>(exposure.tables.line_kev.size(), 1)) {}

  void run(Batch& batch, const Executor& executor) const override {
    for_each_history(batch, executor, [&](std::int64_t) { follow(batch.random, batch.parts); });
  }

 private:
  void follow(Random& random, double* parts) const {
    const Medium& medium = exposure_.medium;
    const Interactions& interactions = exposure_.interactions;
    const std::uint64_t place = random.word();
    Photon photon{};
    if (!exposure_.emit(to_unit(place), to_unit(place << 32U), random.uniform(), lines_, photon)) return;
    for (int part = -1;;) {
      const Coefficients* coefficients = interactions.coefficients(interactions.bin(photon.energy_kev));
      const int voxel = medium.fly(photon, coefficients, random);
      if (voxel < 0) {
        if (part >= 0) exposure_.arrive(photon, parts + part * exposure_.pixels());
        return;
      }
      const Coefficients here = medium.mixture(voxel, coefficients);
      const float scatter = here.scatter[kCompton] + here.scatter[kRayleigh];
      float pick = random.uniform() * std::max(here.total, scatter);
      if (pick >= scatter) return;
      // Where nothing absorbs, the integrals can pass the tabulated total by a few parts in a thousand.
      if (scatter > here.total) photon.weight *= scatter / here.total;
      const Process process = pick < here.scatter[kCompton] ? kCompton : kRayleigh;
      if (process == kRayleigh) pick -= here.scatter[kCompton];
      const int material = medium.material_at(voxel, coefficients, process, pick);
      if (!interactions.scatter(photon, material, process, random)) return;
      part = part < 0 ? static_cast<int>(process) : kMultiple;
    }
  }

  const Exposure& exposure_;
  Lines lines_;
};

}  // namespace

std::unique_ptr<Estimator> make_analog(const Exposure& exposure) {
  return std::make_unique<Analog>(exposure);
}

}  // namespace wambte::mc
