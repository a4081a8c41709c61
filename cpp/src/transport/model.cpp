#include "transport/model.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "geometry/panel.hpp"
#include "physics/cross_sections.hpp"
#include "transport/walk.hpp"
#include "wambte/error.hpp"

namespace wambte {
namespace {

constexpr int kLeastVoxels = 40;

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

const OwnedLevel& finest_within(const std::vector<OwnedLevel>& levels, std::size_t blocks) {
  return *std::find_if(levels.begin(), levels.end(),
                       [&](const OwnedLevel& l) { return l.count() <= blocks; });
}

double mean_kev(const Tables& t, const Thickness& thickness) {
  double signal = 1e-300, moment = signal * t.line_kev.back();
  for (std::size_t i = 0; i < t.line_kev.size(); ++i) {
    const double part = t.line_photons[i] * signal_behind(t, thickness, 0.4, t.line_kev[i]);
    signal += part;
    moment += part * t.line_kev[i];
  }
  return moment / signal;
}

// Squared attenuation coefficients, so that the detail energy is the variance of the attenuation. The user's
// weights are scaled to the same peak.
std::vector<float> detail_weights(const Tables& t, const std::vector<double>& given) {
  const double kev = mean_kev(t, Thickness(t.materials.size()));
  std::vector<float> weights;
  for (const MaterialTable& m : t.materials) {
    weights.push_back(
        static_cast<float>(std::pow(kCmPerMm * interpolate(t.energy_kev, m.attenuation_cm2_g, kev), 2)));
  }
  if (given.empty()) return weights;
  const double scale = *std::max_element(weights.begin(), weights.end()) /
                       (*std::max_element(given.begin(), given.end()) + 1e-300);
  std::transform(given.begin(), given.end(), weights.begin(),
                 [&](double w) { return static_cast<float>(w * scale); });
  return weights;
}

Outline outline_of(const Tables& t, const OwnedLevel& level) {
  Outline o{Thickness(t.materials.size())};
  double mass = 0;
  std::array<double, 3> first{}, second{}, side{};
  for_blocks(level, [&](auto, std::size_t index, const Block& b) {
    mass += b.density;
    o.density += static_cast<double>(b.density) * b.density;
    for (int m = 0; m < level.materials; ++m) o.thickness[m] += level.mean[index * level.materials + m];
    for (int axis = 0; axis < 3; ++axis) {
      first[axis] += static_cast<double>(b.density) * b.centroid[axis];
      second[axis] += static_cast<double>(b.density) * b.centroid[axis] * b.centroid[axis];
    }
  });
  if (mass == 0) return o;
  for (int axis = 0; axis < 3; ++axis) {
    const double variance = std::max(0.0, second[axis] / mass - std::pow(first[axis] / mass, 2));
    side[axis] = std::sqrt(12 * variance + std::pow(level.cell_mm[axis], 2));
  }
  // The mean shadow of a convex body is a quarter of its surface.
  const double shadow_mm2 = (side[0] * side[1] + side[1] * side[2] + side[2] * side[0]) / 2;
  for (double& thickness : o.thickness) thickness *= level.volume_mm3() / shadow_mm2;
  o.size_mm = std::cbrt(side[0] * side[1] * side[2]);
  o.density /= mass;
  o.typical_kev = mean_kev(t, o.thickness);
  o.depth = optical_depth(t, o.thickness, o.typical_kev);
  o.albedo = albedo(t, o.thickness, o.typical_kev);
  o.mass_attenuation = o.depth / std::accumulate(o.thickness.begin(), o.thickness.end(), 0.0);
  o.per_mm = o.mass_attenuation * o.density;
  return o;
}

// How much the optical depth across the object is overstated when attenuation is averaged over a level's
// blocks: rays do slip through the thin parts of a block, by about the variance of their depths in it.
double averaging_error(const OwnedLevel& level, const Outline& outline) {
  const double side_mm = level.side_mm();
  double excess = 0, mass = 0;
  for_blocks(level, [&](auto, auto, const Block& b) {
    excess += std::min(b.detail * side_mm / 3, std::sqrt(static_cast<double>(b.detail)) / 2);
    mass += b.density;
  });
  return excess / mass * outline.depth / outline.mass_attenuation;
}

// The size of cell at which that error is `allowed`, between the pyramid's levels.
double cell_for_error(const std::vector<OwnedLevel>& levels, const Outline& outline, double allowed,
                      double least_mm, double most_mm) {
  for (const OwnedLevel& level : levels) {
    if (level.blocks == nullptr || level.side_mm() < least_mm) continue;
    const double error = averaging_error(level, outline);
    if (error < allowed && level.side_mm() < most_mm) continue;
    return std::clamp(level.side_mm() * std::pow(allowed / (error + 1e-300), 0.6), least_mm, most_mm);
  }
  return most_mm;
}

// The densities on the pyramid's level, or three times one, whose blocks are nearest to `side_mm`.
OwnedLevel densities_near(const std::vector<OwnedLevel>& levels, double side_mm, const Executor& executor) {
  const auto miss = [&](double mm) { return std::abs(std::log(mm / side_mm)); };
  const OwnedLevel *best = &levels.front(), *tripled = &levels.front();
  for (const OwnedLevel& level : levels) {
    if (miss(level.side_mm()) < miss(best->side_mm())) best = &level;
    if (miss(3 * level.side_mm()) < miss(3 * tripled->side_mm())) tripled = &level;
  }
  const auto [shortest, longest] = std::minmax_element(tripled->cell_mm, tripled->cell_mm + 3);
  if (miss(best->side_mm()) <= miss(3 * tripled->side_mm()) || *longest > 1.5F * *shortest)
    return keep_centroids(*best);
  const OwnedLevel merged = coarser_level(*tripled, {3, 3, 3});
  merge_level(*tripled, merged, std::vector<float>(tripled->materials), 0, executor);
  return keep_centroids(merged);
}

std::uint64_t morton(const std::array<int, 3>& at) {
  std::uint64_t code = 0;
  for (unsigned bit = 0; bit < 21; ++bit) {
    for (unsigned axis = 0; axis < 3; ++axis)
      code |= ((static_cast<std::uint64_t>(at[2 - axis]) >> bit) & 1U) << (3 * bit + axis);
  }
  return code;
}

// The blocks with matter, in an order that keeps neighbours, and so their rays, together in the cache.
std::vector<std::array<int, 3>> filled_blocks(const Level& level) {
  std::vector<std::pair<std::uint64_t, std::array<int, 3>>> keyed;
  for_blocks(level, [&](const std::array<int, 3>& at, auto, auto) { keyed.emplace_back(morton(at), at); });
  std::sort(keyed.begin(), keyed.end(), [](const auto& a, const auto& b) { return a.first < b.first; });
  std::vector<std::array<int, 3>> blocks(keyed.size());
  std::transform(keyed.begin(), keyed.end(), blocks.begin(), [](const auto& entry) { return entry.second; });
  return blocks;
}

}  // namespace

Model::Model(const Tables& tables, const Detector& panel, const Object& object, Vec3 upright,
             SolverOptions chosen, const Executor& executor, const PyramidBuilder& build)
    : options(std::move(chosen)),
      detector(panel),
      focus_mm(tables.grid.height_mm == 0 ? 0 : tables.grid.focus_mm),
      physics(checked(tables)) {
  const std::size_t materials = tables.materials.size();
  validate(detector);
  validate(options, materials);
  validate(object, materials, executor);

  Voxels voxels = copy_voxels(object, upright, kLeastVoxels, executor);
  grid = voxels.grid;
  splits = voxels.splits;
  levels = pyramid_levels(std::move(voxels.level), options.level + splits);
  level_views.assign(levels.begin(), levels.end());
  const std::vector<float> weights = detail_weights(tables, options.weights);
  if (build) {
    build(levels, weights, options.seed);
  } else {
    for (std::size_t w = 1; w < levels.size(); ++w)
      merge_level(levels[w - 1], levels[w], weights, options.seed, executor);
  }
  outline = outline_of(tables, finest_within(levels, 200000));
  if (outline.size_mm == 0) {
    top = std::max(options.level + splits, 0);
    return;
  }
  choose_top();
  mark_blocks();

  const double tolerance = options.tolerance, coarseness = std::sqrt(tolerance / 0.01);
  const std::vector<Group> groups =
      energy_groups(tables, outline.thickness, K("GT", 0.4) * tolerance, kMostGroups);
  const Channels channels =
      attenuation_channels(tables, outline.thickness, outline.typical_kev, 0.2 * tolerance, kMostChannels);
  Mix identity(materials, std::vector<double>(materials));
  for (std::size_t m = 0; m < materials; ++m) identity[m][m] = 1;

  const double smooth_mm =
      coarseness * std::min(outline.size_mm / 40, std::max(0.12 / outline.per_mm, outline.size_mm / 100));
  const double scale_mm =
      cell_for_error(levels, outline, K("AE", 1) * tolerance,
                     std::min(smooth_mm, coarseness * outline.size_mm / K("LS", 80)), smooth_mm);

  const OwnedLevel path_level = densities_near(levels, K("PC", 0.9) * scale_mm, executor);
  const OwnedLevel walk_level = densities_near(levels, K("WC", 1.3) * scale_mm, executor);
  std::vector<double> unit = count_units(path_level, channels.per_mm);
  const std::vector<double> walk_unit = count_units(walk_level, channels.per_mm),
                            mass_unit = count_units(walk_level, identity);
  for (std::size_t c = 0; c < unit.size(); ++c) unit[c] = std::max(unit[c], walk_unit[c]);
  paths = OwnedGrid(path_level, channels.per_mm, unit, executor);
  walk = OwnedGrid(walk_level, channels.per_mm, unit, executor);
  composition = OwnedGrid(walk_level, identity, mass_unit, executor);
  density_unit.assign(mass_unit.begin(), mass_unit.end());
  physics.add_scattering(tables, outline.thickness, groups, channels, unit, outline.typical_kev, executor);
  for (const Group& group : groups) {
    const double passed = group.photons * signal_behind(tables, outline.thickness, 0.5, group.energy_kev) /
                          (interpolate(tables.energy_kev, tables.response, group.energy_kev) + 1e-300);
    for (const double thickness : outline.thickness)
      group_share.push_back(static_cast<float>(std::max(passed, 1e-15) * thickness));
  }

  matter_.step_mm = static_cast<float>(K("ST", 1.3) * scale_mm);
  matter_.walk_steps =
      std::clamp(static_cast<int>(outline.size_mm / (K("WS", 2.0) * scale_mm)), 6, kMostWalkSteps);
  matter_.first_steps = std::min(static_cast<int>(K("W1", 1.5) * matter_.walk_steps), kMostWalkSteps);
  matter_.jump = 0.693 / K("JC", 24);
  matter_.depth_per_thickness = static_cast<float>(unit[0] / std::log(2.0));
  matter_.mass_attenuation = static_cast<float>(outline.mass_attenuation);
  matter_.typical_per_mm = static_cast<float>(std::max(outline.per_mm, 1 / outline.size_mm));
  matter_.reach = static_cast<float>(1 - K("RE", 0.55) * outline.albedo);
  for (float& side : cell_mm) side = static_cast<float>(K("FC", 3.2) * smooth_mm);
  build_field(walk_level, channels.per_mm, unit, weights, executor);

  const OwnedLevel& rough = finest_within(levels, 8000);
  std::copy(rough.cell_mm, rough.cell_mm + 3, lump_mm.begin());
  for_blocks(rough, [&](const std::array<int, 3>& at, auto, const Block& b) {
    lumps.push_back({{b.centroid[0], b.centroid[1], b.centroid[2]},
                     {(at[0] + 0.5) * lump_mm[0], (at[1] + 0.5) * lump_mm[1], (at[2] + 0.5) * lump_mm[2]},
                     b.density * rough.volume_mm3(),
                     b.density});
  });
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
        std::sqrt(options.tolerance / 0.01) * std::min(outline.size_mm / 16, 0.25 / outline.per_mm);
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

void Model::build_field(const OwnedLevel& walk_level, const Mix& mix, const std::vector<double>& unit,
                        const std::vector<float>& weights, const Executor& executor) {
  std::array<int, 3> factor{};
  for (int axis = 0; axis < 3; ++axis)
    factor[axis] = std::max(1, static_cast<int>(std::lround(cell_mm[axis] / walk_level.cell_mm[axis])));
  const OwnedLevel field = coarser_level(walk_level, factor);
  merge_level(walk_level, field, weights, options.seed + 1, executor);
  std::copy(field.cell_mm, field.cell_mm + 3, cell_mm.begin());
  cell_of.assign(walk_level.count(), -1);
  for (const auto& [i, j, k] : filled_blocks(field)) {
    const std::size_t index = scalar::block_index(field, i, j, k);
    const Block& b = field.blocks[index];
    FieldCell cell{{b.point[0], b.point[1], b.point[2]},
                   static_cast<float>(b.density * field.volume_mm3()),
                   b.density,
                   b.detail,
                   {}};
    const float* mean = field.mean + index * field.materials;
    for (std::size_t c = 0; c < mix.size(); ++c) {
      cell.counts[c] =
          static_cast<float>(std::inner_product(mix[c].begin(), mix[c].end(), mean, 0.0) / unit[c]);
    }
    scalar::for_children(walk_level, field, i, j, k, [&](int x, int y, int z) {
      cell_of[(static_cast<std::size_t>(y) * walk_level.size[0] + x) * walk_level.size[2] + z] =
          static_cast<std::int32_t>(cells.size());
    });
    cells.push_back(cell);
  }
}

Matter Model::matter() const {
  Matter m = matter_;
  m.paths = paths.view();
  m.walk = walk.view();
  m.composition = composition.view();
  m.density_unit = density_unit.data();
  m.cell_of = cell_of.data();
  return m;
}

Refinement Model::refinement() const {
  return {marked.empty() ? Refinement::kByError : Refinement::kMarked,
          level_views.data(),
          top,
          marked.data(),
          0,
          1,
          options.seed};
}

}  // namespace wambte
