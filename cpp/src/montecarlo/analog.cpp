#include "montecarlo/estimator.hpp"
#include "montecarlo/transport.hpp"

namespace wambte::mc {
namespace {

class Analog final : public Estimator {
 public:
  Analog(const Exposure& exposure, Isa isa)
      : exposure_(exposure),
        isa_(isa),
        lines_(exposure.tables, std::vector<double>(exposure.tables.line_kev.size(), 1)) {}

  void run(Batch& batch, const Executor& executor) const override {
    const Transport transport(exposure_, isa_, true, batch.random);
    Bank& flying = transport.flock().flying;
    std::vector<Photon> emitted;
    for_each_history(batch.histories, executor, [&](std::int64_t i) {
      const std::uint64_t place = batch.random.word();
      const auto [a, b] = field_point(i, batch.histories, to_unit(place), to_unit(place << 32U));
      Photon photon{};
      if (exposure_.emit(a, b, batch.random.uniform(), lines_, photon)) {
        push(flying, photon, kUnscattered);
      }
      while (flying.count == kPhotons) advance(transport, batch, emitted);
    });
    while (flying.count > 0) advance(transport, batch, emitted);
  }

 private:
  /// Takes every photon to the panel, or through its next collision.
  void advance(const Transport& transport, Batch& batch, std::vector<Photon>& emitted) const {
    transport.fly();
    Bank& escaped = transport.flock().escaped;
    for (int i = 0; i < escaped.count; ++i) {
      const auto part = static_cast<std::size_t>(escaped.field[Bank::kPart][i]);
      exposure_.arrive(photon_in(escaped, i), batch.parts + part * exposure_.pixels());
    }
    escaped.count = 0;
    const Bank& collided = transport.flock().collided;
    for (int i = 0; !exposure_.interactions.emitters().empty() && i < collided.count; ++i)
      emit(photon_in(collided, i), batch.random, emitted);
    transport.scatter();
    fill(transport.flock().flying, emitted);
  }

  /// Whether a collision emits is drawn apart from whether it absorbs, which keeps the mean.
  void emit(const Photon& photon, Random& random, std::vector<Photon>& emitted) const {
    const Interactions& interactions = exposure_.interactions;
    const int voxel = exposure_.medium.voxel_at(photon.position), bin = interactions.bin(photon.energy_kev);
    const auto [per_mm, kev] =
        exposure_.medium.emission(voxel, bin, interactions.emitters(), [&] { return random.uniform(); });
    if (!(per_mm > 0)) return;
    for (int i = random.round(per_mm /
                              exposure_.medium.attenuation_per_mm(voxel, interactions.coefficients(bin)));
         i > 0; --i)
      emitted.push_back({photon.position, scalar::splat3(random.direction().data()), kev, photon.weight});
  }

  const Exposure& exposure_;
  Isa isa_;
  Lines lines_;
};

}  // namespace

std::unique_ptr<Estimator> make_analog(const Exposure& exposure, Isa isa) {
  return std::make_unique<Analog>(exposure, isa);
}

}  // namespace wambte::mc
