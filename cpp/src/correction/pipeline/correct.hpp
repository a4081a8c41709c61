// From counts, flat and dark to corrected projections and a volume. docs/correction.md has the method.
#pragma once

#include <optional>
#include <string>

#include "correction/output/diagnosis.hpp"
#include "correction/output/full_size_pass.hpp"
#include "correction/output/preview.hpp"

namespace wambte::correction {

/// Where the results go. What is null or empty is not wanted.
struct Outputs {
  float* volume = nullptr;  ///< On the problem's grid.
  Sinks sinks;
  bool preview = false;
};

struct Outcome {
  Solution solution;
  Diagnosis diagnosis;
  std::optional<VolumeFacts> volume;
  Preview preview;
  double binning_seconds = 0, iteration_seconds = 0, full_size_seconds = 0;
};

/// A measured flat holds what the bowtie and the air scatter. This makes the reader give fractions of the
/// unscattered open beam, as the solver's scatter is.
void allow_for_stray_scatter(const Problem& problem, FrameReader& reader, Compute& compute);

/// Removes the scatter and reconstructs. A binned copy of some views is read first, and then every frame
/// once.
Outcome correct(const Problem& problem, FrameReader& reader, const Outputs& outputs, Compute& compute);

/// Writes the volume that `correct` would give, with the scatter left in. Gives warnings.
std::vector<std::string> reconstruct(const Problem& problem, FrameReader& reader, float* volume,
                                     Compute& compute);

}  // namespace wambte::correction
