#include "transport/plan/model.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "geometry/panel.hpp"
#include "physics/cross_sections.hpp"

#include "transport/detector/next_event_tables.hpp"
#include "transport/multiple/flight.hpp"
#include "transport/plan/ray_probe.hpp"
#include "transport/plan/resolution.hpp"
#include "wambte/error.hpp"

namespace wambte {
namespace {

using namespace tuning;

constexpr int kLeastVoxels = 40;
constexpr std::size_t kMostPathCells = 5000000;

const Tables& checked(const Tables& tables) {
  validate(tables);
  return tables;
}

void validate(const SolverOptions& o, std::size_t materials) {
  if (!(o.tolerance >= 0.001 && o.tolerance <= 0.2)) throw InputError("tolerance must lie from 0.001 to 0.2");
  if (o.level > 12) throw InputError("level must be at most 12");
  if (std::isnan(o.threshold)) throw InputError("threshold must be a number");
  if (!o.weights.empty() && o.weights.size() != materials) {
    throw InputError("weights has " + std::to_string(o.weights.size()) +
                     " values; give one for each of the " + std::to_string(materials) + " materials");
  }
  if (!std::all_of(o.weights.begin(), o.weights.end(), [](double w) { return std::isfinite(w) && w >= 0; })) {
    throw InputError("weights must be finite and not negative");
  }
}

// The most mean free paths across a voxel's shortest side, at the spectrum's mean energy.
double thickest_voxel(const Tables& tables, const Object& object, std::size_t count) {
  const double kev = mean_line_kev(tables);
  double most = 0;
  for (std::size_t m = 0; m < tables.materials.size(); ++m) {
    const float densest = std::reduce(object.density_g_cm3[m], object.density_g_cm3[m] + count, 0.F,
                                      [](float a, float b) { return std::max(a, b); });
    most =
        std::max(most, densest * interpolate(tables.energy_kev, tables.materials[m].attenuation_cm2_g, kev));
  }
  return most * kCmPerMm * *std::min_element(object.grid.voxel_mm.begin(), object.grid.voxel_mm.end());
}

// A voxel is the smallest source block, so a few small parts in a large volume need theirs halved. So do
// voxels of which only the skin scatters.
int least_voxels(const Tables& tables, const Object& object, const SolverOptions& options) {
  constexpr double kMostVoxels = 6e6;
  if (options.method != SolverOptions::Method::kWam || options.threshold >= 0 || options.level >= 0)
    return kLeastVoxels;
  const auto [nx, ny, nz] = object.grid.size;
  const std::size_t count = static_cast<std::size_t>(nx) * ny * nz;
  const double wanted = kLeastFilledVoxels * std::pow(0.01 / options.tolerance, 1.2);
  double filled = 0;
  for (std::size_t i = 0; i < count && filled < wanted; ++i) {
    const auto& all = object.density_g_cm3;
    filled +=
        std::any_of(all.begin(), all.end(), [i](const float* density) { return density[i] > 0; }) ? 1 : 0;
  }
  int parts = 1;
  const int side = std::max({nx, ny, nz});
  const auto can_halve = [&] {
    const auto [x, y, z] = halvings(object.grid, 2 * parts * side - 1);
    return std::ldexp(static_cast<double>(count), x + y + z) <= kMostVoxels;
  };
  while (filled > 0 && filled * std::pow(parts, 3) < wanted && can_halve() && parts * side < 128) parts *= 2;
  if (options.wary && can_halve() &&
      thickest_voxel(tables, object, count) > parts * kThickVoxel * options.tolerance / 0.01)
    parts *= 2;
  return parts == 1 ? kLeastVoxels : std::max(kLeastVoxels, parts * side - 1);
}

double densest_per_mm(const OwnedLevel& level, const std::vector<float>& per_mm) {
  float most = 0;
  for (std::size_t i = 0; i < level.count(); ++i)
    most =
        std::max(most, std::inner_product(per_mm.begin(), per_mm.end(), level.mean + i * per_mm.size(), 0.F));
  return most;
}

bool holds_metal(const Tables& tables, const OwnedLevel& level, double kev) {
  std::vector<double> cm2_g;
  for (const auto& material : tables.materials)
    cm2_g.push_back(interpolate(tables.energy_kev, material.attenuation_cm2_g, kev));
  const auto [lightest, heaviest] = std::minmax_element(cm2_g.begin(), cm2_g.end());
  return *heaviest > kMetalContrast * *lightest ||
         densest_per_mm(level, std::vector<float>(cm2_g.size(), 1)) > kMetalGCm3;
}

double aim_for(double tolerance, const Outline& outline, double least_tightening) {
  // The tables and the model of the next-event estimate leave a bias, whatever the tolerance.
  const double left =
      std::sqrt(std::max(tolerance * tolerance - kFixedBias * kFixedBias, tolerance * tolerance / 2));
  // What an absorbing object scatters comes from a thin rim, which every approximation serves worse.
  // On coarse grids the biases grow faster than their leading terms.
  return std::min(left, kStandardAim + kLooseSlope * std::abs(left - kStandardAim)) /
         std::max(std::min<double>(kRimTightening * outline.absorption(), kMostTightening), least_tightening);
}

}  // namespace

Model::Model(const Tables& tables, const Detector& panel, const Object& object, Vec3 upright,
             SolverOptions chosen, const Executor& executor, const PyramidBuilder& build)
    : options(std::move(chosen)),
      detector(panel),
      focus_mm(tables.grid.height_mm == 0 ? 0 : tables.grid.focus_mm),
      physics(checked(tables)) {
#ifdef WAMBTE_TUNING
  read_environment();
#endif
  const std::size_t materials = tables.materials.size();
  validate(detector);
  validate(options, materials);
  validate(object, materials, executor);

  Voxels voxels = copy_voxels(object, upright, least_voxels(tables, object, options), executor);
  grid = voxels.grid;
  splits = voxels.splits;
  levels = pyramid_levels(std::move(voxels.level), options.level + splits);
  level_views.assign(levels.begin(), levels.end());
  clearance = Clearance(grid, [voxels = level_views[0]](int i, int j, int k) {
    return scalar::block_density(voxels, scalar::block_index(voxels, i, j, k));
  });
  const std::vector<float> weights = detail_weights(tables, options.weights);
  if (build) {
    build(levels, weights, options.seed);
  } else {
    for (std::size_t w = 1; w < levels.size(); ++w)
      merge_level(levels[w - 1], levels[w], weights, options.seed, executor);
  }
  const Box box = bounding_box(levels[0], executor);
  outline = outline_of(tables, finest_within(levels, 200000), box);
  if (has_surroundings(tables)) stray = std::make_unique<StrayRadiation>(tables, outline.thickness);
  if (outline.size_mm == 0) {
    top = std::max(options.level + splits, 0);
    return;
  }
  const OwnedLevel& fine = finest_within(levels, 200000);
  has_metal = holds_metal(tables, fine, outline.typical_kev) || outline.albedo < kMetalAlbedo;
  wary = options.wary && (has_metal || outline.depth < kThinDepth);
  aim = aim_for(options.tolerance, outline, wary ? kWaryTightening : 1);
  choose_top();
  mark_blocks();

  const Shielding& shielding = outline.shielding;
  const Groups groups = energy_groups(tables, shielding, kGroupShare * aim, kMostGroups, wary);
  const Channels channels =
      attenuation_channels(tables, shielding, outline.typical_kev, kChannelShare * aim, kMostChannels);
  energy_error = std::hypot(groups.error, channels.error);
  const Resolution wanted = choose_resolution(levels, outline, aim);
  // Where a step can cross a mean free path, the bias comes from the few paths that start in a dense skin.
  opaque = densest_per_mm(fine, channels.per_mm[0]) * kStep * wanted.ray_mm > (has_metal ? kOpaqueMetal : 1);
  const auto paths_wanted = static_cast<int>(kProbePaths * std::clamp(kStandardAim / aim, 0.3, 2.0) *
                                             (opaque || (wary && has_metal) ? kOpaqueProbe : 1));
  const RayProbe probe(levels, box, outline, channels.per_mm[0], paths_wanted, executor);
  const std::vector<double> unit = build_grids(channels.per_mm, weights, box, wanted, probe, executor);
  physics.add_scattering(tables, shielding, groups.all, channels, unit, outline.typical_kev, executor);
  for (const Group& group : groups.all) {
    const double passed = group.photons * bowtie_transmission(tables, group.energy_kev) *
                          interpolate(tables.energy_kev, shielding.passed, group.energy_kev);
    for (const double thickness : outline.thickness)
      group_share.push_back(static_cast<float>(std::max(passed, 1e-15) * thickness));
  }
  describe_matter(unit[0]);
  emission = Emission(tables, fine, outline.thickness, outline.typical_kev);
  choose_picks(tables, groups.all);
  choose_steps(probe, wanted.ray_mm, opaque ? kOpaqueBias : 1);

  const OwnedLevel& rough = finest_within(levels, 8000);
  std::copy(rough.cell_mm, rough.cell_mm + 3, bounding_mm.begin());
  for_blocks(rough, [&](const std::array<int, 3>& at, auto, const Block& b) {
    bounding_blocks.push_back(
        {{b.centroid[0], b.centroid[1], b.centroid[2]},
         {(at[0] + 0.5) * bounding_mm[0], (at[1] + 0.5) * bounding_mm[1], (at[2] + 0.5) * bounding_mm[2]},
         b.density * rough.volume_mm3()});
  });
}

void Model::describe_matter(double count_per_mm) {
  const auto typical =
      static_cast<int>(std::max_element(group_share.begin(), group_share.end()) - group_share.begin());
  matter_.typical_group = typical / physics.view().materials;
  matter_.typical_material = typical % physics.view().materials;
  matter_.depth_per_thickness = static_cast<float>(count_per_mm / std::log(2.0));
  matter_.mass_attenuation = static_cast<float>(outline.mass_attenuation);
  matter_.typical_per_mm = static_cast<float>(std::max(outline.per_mm, 1 / outline.size_mm));
  // A little over half of scatter goes on forwards, and so is as good as not lost.
  matter_.reach = static_cast<float>(1 - 0.55 * outline.albedo);
  matter_.fading = static_cast<float>(1.2 * matter_.reach * outline.per_mm + 2 / outline.size_mm);
  // The way round is about the longest chord of typical matter.
  matter_.detour_depth =
      static_cast<float>(std::min(2 * matter_.typical_per_mm * outline.size_mm / std::log(2.0), 30.0));
  // A thin object's higher orders are weak, and dim where its first order is.
  matter_.node_floor =
      static_cast<float>(std::clamp(0.45 * outline.scatters() * outline.scatters(), 0.001, 0.2));
}

void Model::choose_picks(const Tables& tables, const std::vector<Group>& groups) {
  // The picks' noise falls more slowly with the number of blocks than that of their points does.
  const int picks = static_cast<int>(kPicks) * (aim < kStandardAim / 2 ? 2 : 1),
            count = static_cast<int>(groups.size());
  matter_.group_picks = std::min(picks, count);
  matter_.pick_error = static_cast<float>(picks < count ? 2 * kPickError / picks : 0);
  // What a photon of each group sends to a node at a usual angle, of 10 degrees.
  const Physics view = physics.view();
  for (int g = 0; g < count; ++g) {
    const float* cubics =
        scalar::material_tables(view, g, matter_.typical_material) + scalar::cubics_offset(view, 3);
    const double passed = view.grid.layers > 0 ? 0.1 + oblique_transmission(tables, groups[g].energy_kev) : 1;
    matter_.group_signal[g] = static_cast<float>(passed) * scalar::cubic_at(cubics, scalar::angle_at(0.015F));
  }
  // A group under a threshold of the response still has to be drawn now and then.
  const float most = *std::max_element(matter_.group_signal, matter_.group_signal + count) + 1e-30F;
  for (int g = 0; g < count; ++g) matter_.group_signal[g] = std::max(matter_.group_signal[g] / most, 0.01F);
}

std::vector<double> Model::build_grids(const Mix& channels, const std::vector<float>& weights, const Box& box,
                                       const Resolution& wanted, const RayProbe& probe,
                                       const Executor& executor) {
  const double ray_mm = wanted.ray_mm;
  const std::size_t materials = weights.size();
  Mix identity(materials, std::vector<float>(materials));
  for (std::size_t m = 0; m < materials; ++m) identity[m][m] = 1;

  // Narrow cells keep the skin sharp at little cost; low ones would widen the tracer's window.
  // Cells finer than the object's own detail would add nothing. The user's weights could hide some of that.
  const OwnedLevel* exact = options.weights.empty() ? &coarsest_exact(levels) : levels.data();
  while (exact != levels.data() && exact->side_mm() > wanted.importance_cell_mm / 3) --exact;
  const double across_mm = std::min(exact->cell_mm[0], exact->cell_mm[1]), up_mm = exact->cell_mm[2];
  const auto densities = [&](double across, double up) {
    return densities_near(levels, std::max(across * ray_mm, across_mm), std::max(up * ray_mm, up_mm), box,
                          executor);
  };
  // A thick object's forward scatter comes from its rim, whose blur errs in the first power of a coarse cell.
  const double sharper = outline.depth > 2 ? std::min(std::pow(kStandardAim / aim, 0.4), 1.0) : 1;
  // Thin sheets along the beam are what the rule above misses, so the cells shrink until the probe agrees.
  double across = kPathCell * sharper, up = kPathCellUp * sharper;
  OwnedLevel path_level = densities(across, up);
  ray_error = probe.cell_bias(path_level);
  for (int round = 0; round < 4 && ray_error > kCellBias * aim; ++round) {
    across = std::min(across, up /= 1.6);
    OwnedLevel finer = densities(across, up);
    if (finer.count() > kMostPathCells) break;
    if (finer.count() > path_level.count()) ray_error = probe.cell_bias(path_level = std::move(finer));
  }
  const double walk_cell = kWalkCell * std::sqrt(up / (kPathCellUp * sharper));
  const OwnedLevel walk_level = densities(walk_cell, walk_cell);
  std::vector<double> unit = count_units({&path_level, &walk_level}, channels, executor),
                      mass_unit = count_units({&path_level, &walk_level}, identity, executor);
  paths = OwnedGrid(path_level, channels, unit, executor, box);
  walk = OwnedGrid(walk_level, channels, unit, executor, box);
  composition = OwnedGrid(walk_level, identity, mass_unit, executor, box);
  path_composition = OwnedGrid(path_level, identity, mass_unit, executor, box);
  density_unit.assign(mass_unit.begin(), mass_unit.end());

  importance_cells =
      ImportanceCells(walk_level, wanted.importance_cell_mm, channels, unit, weights, opaque, executor);
  return unit;
}

void Model::choose_steps(const RayProbe& probe, double ray_mm, double caution) {
  const Physics view = physics.view();
  RayProbe::Energies energies;
  for (int g = 0; g < view.groups; ++g) {
    const float bowtie_mm = view.bowtie_mm == nullptr ? 0 : view.bowtie_mm[kBowtieSamples / 2];
    RayProbe::Energy& energy = energies.emplace_back();
    energy.signal = view.group_photons[g] * matter_.group_signal[g] *
                    scalar::transmission(bowtie_mm * view.group_bowtie[g]);
    for (int c = 0; c < view.channels; ++c)
      energy.per_count[c] = static_cast<float>(scalar::table_row(view, g)[c] / kLog2E);
  }
  // The bias differs between directions, so only a modest one can be undone.
  double longer = 1;
  RayProbe::StepBias bias{};
  for (int round = 0;; ++round) {
    matter_.step_mm = static_cast<float>(kStep * ray_mm * longer);
    bias = probe.step_bias(paths.view(), energies, matter_.step_mm);
    const double excess = std::max(caution * bias.signal / (kStepBias * aim), 1e-9);
    if (round == 2 || longer <= kLeastStep || (excess < 1.2 && (round > 0 || excess > 0.4))) break;
    longer = std::max(longer * std::min(std::pow(0.8 / excess, excess > 1 ? 0.7 : 0.4), 1.4), kLeastStep);
  }
  ray_error = std::hypot(ray_error, kStepBiasLeft * caution * bias.signal);
  may_interlace = !opaque && !has_metal &&
                  std::abs(probe.interlace_bias(paths.view(), energies[matter_.typical_group],
                                                matter_.step_mm, kInterlacedAngle / 2)) /
                          2 <
                      kInterlaceBias * aim;
  paths.set_gain(static_cast<float>(bias.gain));
  walk.set_gain(static_cast<float>(bias.gain));
  // A flight's steps have no such mend, and those that are longer than a wall is thick shield it too much.
  const double flight_mm = kFlightStep * ray_mm * (longer < 1 ? longer * longer : longer);
  matter_.walk_steps = std::clamp(static_cast<int>(outline.size_mm / flight_mm), 6, kMostWalkSteps);
  // The first flight crosses the whole object.
  matter_.first_steps = std::min(matter_.walk_steps * 3 / 2, kMostWalkSteps);
}

void Model::choose_top() {
  if (options.level >= 0) {
    top = options.level + splits;
  } else {
    // Refining by error may start coarse. Otherwise the blocks themselves must be small against the object
    // and the mean free path, since most stay whole.
    const bool by_error =
        options.method == SolverOptions::Method::kWam && options.threshold < 0 && options.marked.empty();
    const double fine_mm =
        std::sqrt(aim / kStandardAim) * std::min(outline.size_mm / 16, 0.25 / outline.per_mm);
    const double most_mm = by_error ? outline.size_mm / 4 : std::max(fine_mm, outline.size_mm / 40);
    while (top + 1 < static_cast<int>(levels.size()) && levels[top + 1].side_mm() <= most_mm) ++top;
  }
  top_blocks = filled_blocks(levels[top]);
}

void Model::mark_blocks() {
  const OwnedLevel& level = levels[top];
  if (!options.marked.empty()) {
    if (options.marked.size() != level.count())
      throw InputError("the mask needs one value for each block of its level");
    marked = options.marked;
  } else if (options.method != SolverOptions::Method::kWam) {
    marked.assign(level.count(), options.method == SolverOptions::Method::kFull ? 1 : 0);
  } else if (options.threshold >= 0) {
    marked.resize(level.count());
    double most = 1e-300;
    for_blocks(level, [&](auto, auto, const Block& b) { most = std::max<double>(most, b.detail); });
    for_blocks(level, [&](auto, std::size_t index, const Block& b) {
      marked[index] = b.detail >= options.threshold * most ? 1 : 0;
    });
  }
}

Matter Model::matter() const {
  Matter m = matter_;
  m.opaque = opaque, m.wary = wary;
  m.paths = paths.view();
  m.walk = walk.view();
  m.composition = composition.view();
  m.path_composition = path_composition.view();
  m.density_unit = density_unit.data();
  m.strength = outline.strength.data();
  m.importance_cells = importance_cells.shape;
  m.importance_cells.words = importance_cells.numbers.data();
  m.importance_cell_mm = importance_cells.side_mm;
  return m;
}

Refinement Model::refinement() const {
  return {marked.empty() ? Refinement::kByError : Refinement::kMarked,
          level_views.data(),
          top,
          marked.data(),
          0,
          1,
          nullptr,
          options.seed};
}

}  // namespace wambte
