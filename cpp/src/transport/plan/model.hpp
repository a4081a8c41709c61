// All that a plan prepares once for a scanner and an object.
#pragma once

#include <functional>
#include <vector>

#include "transport/importance/cells.hpp"
#include "transport/options.hpp"
#include "transport/plan/outline.hpp"
#include "transport/plan/tabulate.hpp"
#include "transport/secondary/emission.hpp"
#include "transport/secondary/stray.hpp"
#include "volume/clearance.hpp"

namespace wambte {

/// Fills levels 1 and up from level 0, with these material weights and this seed.
using PyramidBuilder =
    std::function<void(const std::vector<OwnedLevel>&, const std::vector<float>&, std::uint32_t)>;

/// A coarse block, for the rough geometry of a view.
struct BoundingBlock {
  Vec3 centroid, centre;
  double mass;
};

class RayProbe;
struct Resolution;

class Model {
 public:
  /// `upright` is the usual direction of the detector's rows: views with it are the fastest.
  /// Without `build`, the pyramid is built on the CPU.
  Model(const Tables& tables, const Detector& detector, const Object& object, Vec3 upright,
        SolverOptions options, const Executor& executor, const PyramidBuilder& build = {});

  [[nodiscard]] bool empty() const { return importance_cells.all.empty(); }
  [[nodiscard]] Matter matter() const;
  /// Its `limit`, `node_mm` and `depths` are left for each view to set.
  [[nodiscard]] Refinement refinement() const;

  SolverOptions options;
  Detector detector;
  double focus_mm;  ///< Of the anti-scatter grid, or 0.
  OwnedPhysics physics;
  double aim = 0;           ///< What is left of the tolerance for the discretisation.
  double energy_error = 0;  ///< Of the groups and the channels, relative to the signal.
  double ray_error = 0;     ///< The same of the rays' cells and steps.
  bool has_metal = false;
  bool wary = false;    ///< Whether its errors are taken to have long tails.
  bool opaque = false;  ///< Whether a step can cross about a mean free path.
  bool may_interlace = false;
  Outline outline;
  std::vector<float> group_share;  ///< groups x materials: the weights for the shape of the forward peak.

  VoxelGrid grid;  ///< Of level 0.
  int splits = 0;  ///< How many levels lie below the user's voxels.
  std::vector<OwnedLevel> levels;
  std::vector<Level> level_views;
  Clearance clearance;
  int top = 0;
  std::vector<Place> top_blocks;     ///< Those with matter, neighbours together.
  std::vector<std::uint8_t> marked;  ///< Empty when refining by error.

  OwnedGrid paths, walk, composition, path_composition;
  std::vector<float> density_unit;
  ImportanceCells importance_cells;
  std::vector<BoundingBlock> bounding_blocks;
  std::array<double, 3> bounding_mm{};

  Emission emission;
  std::unique_ptr<StrayRadiation> stray;  ///< Null if nothing but the object scatters.

 private:
  /// Returns what one count of each channel stands for.
  std::vector<double> build_grids(const Mix& channels, const std::vector<float>& weights, const Box& box,
                                  const Resolution& wanted, const RayProbe& probe, const Executor& executor);
  void choose_steps(const RayProbe& probe, double ray_mm, double caution);
  void describe_matter(double count_per_mm);
  void choose_picks(const Tables& tables, const std::vector<Group>& groups);
  void choose_top();
  void mark_blocks();
  Matter matter_{};
};

}  // namespace wambte
