// Moves photons through the object in banks. Each thread needs its own.
#pragma once

#include <memory>

#include "montecarlo/exposure.hpp"

namespace wambte::mc {

class Transport {
 public:
  /// Analog photons are absorbed, and those that leave towards the panel are kept.
  Transport(const Exposure& exposure, Isa isa, bool analog, Random& random)
      : spectra_(exposure.interactions.spectra()),
        voxels_(exposure.medium.voxels()),
        bricks_(exposure.medium.bricks()),
        isa_(isa) {
    for (auto& words : flock_->random) {
      for (std::int32_t& word : words) word = static_cast<std::int32_t>(random.word() >> 32U);
    }
    std::copy_n(exposure.surface.normal, 3, flock_->heading);
    const float least_cosine = exposure.surface.curvature_per_mm > 0 ? -2 : 0;
    flock_->least_cosine = analog ? least_cosine : 2;
    flock_->absorbs = analog;
  }

  [[nodiscard]] Flock& flock() const { return *flock_; }
  void fly() const { WAMBTE_KERNEL(isa_, fly_photons)(spectra_, voxels_, bricks_, *flock_); }
  void scatter() const { WAMBTE_KERNEL(isa_, scatter_photons)(spectra_, voxels_, *flock_); }

 private:
  Spectra spectra_;
  Voxels voxels_, bricks_;
  Isa isa_;
  std::unique_ptr<Flock> flock_ = std::make_unique<Flock>();
};

inline void push(Bank& bank, const Photon& p, int part) {
  const float values[Bank::kFields] = {p.position.x,
                                       p.position.y,
                                       p.position.z,
                                       p.direction.x,
                                       p.direction.y,
                                       p.direction.z,
                                       p.energy_kev,
                                       p.weight,
                                       static_cast<float>(part),
                                       0};
  for (int f = 0; f < Bank::kFields; ++f) bank.field[f][bank.count] = values[f];
  ++bank.count;
}

/// Moves the latest photons to the bank, as far as it has room.
inline void fill(Bank& bank, std::vector<Photon>& photons) {
  for (; !photons.empty() && bank.count < kPhotons; photons.pop_back()) push(bank, photons.back(), kMultiple);
}

inline Photon photon_in(const Bank& bank, int i) {
  const auto at = [&](Bank::Field f) { return bank.field[f][i]; };
  return {{at(Bank::kX), at(Bank::kY), at(Bank::kZ)},
          {at(Bank::kDx), at(Bank::kDy), at(Bank::kDz)},
          at(Bank::kEnergy),
          at(Bank::kWeight)};
}

}  // namespace wambte::mc
