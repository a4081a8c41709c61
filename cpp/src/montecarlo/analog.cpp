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
    for_each_history(batch, executor, [&](std::int64_t i) {
      const std::uint64_t place = batch.random.word();
      const auto [a, b] = field_point(i, batch.histories, to_unit(place), to_unit(place << 32U));
      Photon photon{};
      if (exposure_.emit(a, b, batch.random.uniform(), lines_, photon)) {
        push(flying, photon, kUnscattered);
      }
      while (flying.count == kPhotons) advance(transport, batch.parts);
    });
    while (flying.count > 0) advance(transport, batch.parts);
  }

 private:
  /// Takes every photon to the panel, or through its next collision.
  void advance(const Transport& transport, double* parts) const {
    transport.fly();
    Bank& escaped = transport.flock().escaped;
    for (int i = 0; i < escaped.count; ++i) {
      const auto part = static_cast<std::size_t>(escaped.field[Bank::kPart][i]);
      exposure_.arrive(photon_in(escaped, i), parts + part * exposure_.pixels());
    }
    escaped.count = 0;
    transport.scatter();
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
