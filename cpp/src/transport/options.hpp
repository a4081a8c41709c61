// What a caller may choose about a solve.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace wambte {

struct SolverOptions {
  enum class Method { kWam, kCoarse, kFull };
  Method method = Method::kWam;
  double tolerance = 0.01;           ///< The relative RMS error to stay within.
  int level = -1;                    ///< W; negative: chosen from the object.
  double threshold = -1;             ///< The paper's rule; negative: refine by each view's error.
  std::vector<double> weights;       ///< Of the materials in the detail energy; empty: by their attenuation.
  std::vector<std::uint8_t> marked;  ///< If not empty, refine exactly these blocks of level W.
  std::uint32_t seed = 0;
  /// The caller has asked Clearance of the whole scan. A view whose detector is inside the object is then
  /// solved roughly, and not refused.
  bool allow_contact = false;
  int threads = 0;  ///< 0: all processors.
  std::string isa = "auto";
  std::string device = "auto";  ///< "auto", "cpu", "cuda" or "cuda:N".
  /// Spend more on objects whose errors have long tails. A correction does not, since it averages many views.
  bool wary = true;
};

}  // namespace wambte
