// What a correction says of itself: the report's figures, and warnings.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "correction/loop/loop.hpp"

namespace wambte::correction {

/// docs/correction.md explains the figures.
struct Diagnosis {
  void of_solution(const Problem& problem, const BinnedScan& scan, const Solution& solution,
                   const Compute& compute);
  void of_added_materials(const Problem& problem, const Solution& solution);
  void of_clamping(const Geometry& geometry, std::uint64_t clamped);
  void of_pixels(const FrameReader& reader);

  struct Ratio {
    double mean = 0, median = 0, p99 = 0, max = 0;
  };
  struct Bulk {
    std::string material;
    double relative_density;
  };
  Ratio scatter_to_primary;
  struct Adjustment {
    double low = 1, median = 1, high = 1;
  };
  Adjustment scatter_adjustment;
  double model_mismatch = 0;
  std::optional<Bulk> bulk;
  std::vector<std::string> added_materials;
  double clamped_share = 0, starved_share = 0;
  Faults mended_pixels;
  std::vector<std::string> warnings;

 private:
  void of_densities(const Problem& problem, const Solution& solution, const Compute& compute);
  void of_halo(const BinnedScan& scan, const Solution& solution, const Compute& compute);
  void of_too_much_scatter(const std::string& evidence);
  void of_unseen_beam(const BinnedScan& scan, const Stack& attenuation);

  bool asked_for_grid_ = false;
};

}  // namespace wambte::correction
