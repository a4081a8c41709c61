// The fixed point at which the object that the corrected scan shows gives the scatter that was removed.
#pragma once

#include <optional>
#include <vector>

#include "correction/loop/prior.hpp"
#include "correction/loop/scatter_solver.hpp"
#include "correction/model/matter.hpp"

namespace wambte::correction {

struct Iteration {
  double change;  ///< The mean change of the line integrals behind the object.
  std::size_t solved_views;
  bool rough;
};

/// Its images are the binned scan's lit pixels, as fractions of the open beam.
struct Solution {
  Stack scatter;                             ///< What is removed.
  Stack primary;                             ///< What is left. Behind metal it leans on the model.
  Stack modelled_scatter, modelled_primary;  ///< Of `body`.
  Body body;                                 ///< The last object, with the extra one.
  Matter matter;                             ///< The same, for projecting it.
  Indices added_materials;                   ///< The spare ones that it holds.
  /// Per mm at `energy_kev`, without the metal and the extra object. A prior alone has none.
  std::optional<Volume> attenuation;
  double energy_kev = 0;
  double detail_width = 0;     ///< The finest detail that the object can show, as a share of the field.
  bool mostly_unseen = false;  ///< Whether the object is wider than the field in most views.
  bool converged = true;
  std::vector<Iteration> iterations;
  std::optional<PriorUse> prior;
  SolvedViews solved;
  LastSolve last_solve;
};

/// The pixels behind the object have a primary up to this; all do if there is no object.
float shadow_limit(const Stack& primary);

/// The relative difference of the object's primary plus scatter from the measured signal, past the few pixels
/// over which the model's coarse grid blurs an edge.
struct Mismatch {
  double rms, worst;
  Stack residual;  ///< The logarithm of the modelled over the measured signal.
};
Mismatch mismatch_of(const BinnedScan& scan, const Solution& solution, const Compute& compute);

/// Iterates, unless a prior explains the scan or nothing can reconstruct it. It advances the stage's
/// progress.
Solution find_scatter(const Problem& problem, const BinnedScan& scan, Compute& compute);

/// The object of a scan that is taken to have no scatter. Its images stay empty.
Solution find_object(const Problem& problem, const BinnedScan& scan, Compute& compute);

}  // namespace wambte::correction
