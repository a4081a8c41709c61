// Builds the tables that the transport kernels read.
#pragma once

#include <vector>

#include "physics/groups.hpp"
#include "simd/aligned.hpp"
#include "simd/thread_pool.hpp"
#include "transport/detector/primary.hpp"
#include "transport/kernel_data.hpp"

namespace wambte {

struct RowFiller;

class OwnedPhysics {
 public:
  /// The scanner's part alone: enough for the primary and the open beam.
  explicit OwnedPhysics(const Tables& tables);

  /// Adds the rest. `unit[c]` is the attenuation per mm of one count of channel c.
  void add_scattering(const Tables& tables, const Shielding& shielding, const std::vector<Group>& groups,
                      const Channels& channels, const std::vector<double>& unit, double typical_kev,
                      const Executor& executor);

  [[nodiscard]] Physics view() const;
  [[nodiscard]] Lines lines() const;
  /// As few lines as give the same open beam.
  [[nodiscard]] Lines open_lines() const;

  AlignedVector<float> rows, by_bin;
  std::vector<float> bowtie_mm, source, line_table, open_table;
  std::vector<std::int32_t> quantiles;
  std::vector<float> rayleigh;  ///< groups x materials: its cubics before softening.
  std::vector<bool> rings;      ///< By material; see has_rings.

 private:
  void add_emitters(const RowFiller& filler, const Shielding& shielding, double typical_kev);
  [[nodiscard]] double bin_kev(const Tables& tables, std::size_t bin) const;
  void add_source(const Tables& tables, const Shielding& shielding);
  Physics physics_{};
};

/// The share of collisions that scatter.
double albedo(const Tables& tables, const Thickness& thickness, double energy_kev);

}  // namespace wambte
