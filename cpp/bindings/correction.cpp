// The correction. wambte.correction.problem makes the dictionaries that these take.
#include "correction/common/spare.hpp"
#include "correction/model/placing.hpp"
#include "correction_convert.hpp"
#include "device.hpp"
#include "transport.hpp"

namespace wambte::bindings {
namespace {

using namespace pybind11::literals;

/// Runs work(reader, compute) without the GIL.
template <class Work>
auto on_scan(const py::dict& given, const correction::Geometry& geometry, const SolverOptions& options,
             const py::object& progress, Work work) {
  correction::Readout readout = to_readout(given);
  const py::gil_scoped_release released;
  correction::Compute compute(options, to_progress(progress));
  correction::FrameReader reader(std::move(readout), geometry, compute);
  auto result = work(reader, compute);
  tell(compute.device);
  return result;
}

Floats empty_on(const VoxelGrid& grid) { return Floats({grid.size[2], grid.size[1], grid.size[0]}); }

py::object from_volume(const std::optional<correction::Volume>& volume) {
  if (!volume) return py::none();
  return py::make_tuple(to_array(volume->values), from_grid(volume->grid));
}

py::dict pixel_figures(const correction::Diagnosis& diagnosis) {
  const Faults& f = diagnosis.mended_pixels;
  return py::dict(
      "mended_pixels"_a = py::dict("dead"_a = f.dead, "not_finite"_a = f.not_finite, "zero"_a = f.zero,
                                   "negative"_a = f.negative, "saturated"_a = f.saturated),
      "starved_share"_a = diagnosis.starved_share, "warnings"_a = diagnosis.warnings);
}

py::object from_prior_use(const std::optional<correction::PriorUse>& prior) {
  if (!prior) return py::none();
  constexpr std::array kParts{"alone", "outside", "none"};
  const correction::Alignment& move = prior->move;
  return py::dict("used"_a = kParts.at(static_cast<std::size_t>(prior->part)),
                  "rotation_deg"_a = move.rotation_deg,
                  "shift_mm"_a = std::array{move.shift_mm.x, move.shift_mm.y, move.shift_mm.z},
                  "match"_a = move.match != 0 ? std::optional(move.match) : std::nullopt);
}

/// The report's entries, but for those of the volume and the solver.
py::dict figures(const correction::Solution& solution, const correction::Diagnosis& diagnosis) {
  py::list iterations;
  for (const correction::Iteration& step : solution.iterations) {
    iterations.append(py::dict("change"_a = step.change, "solved_views"_a = step.solved_views,
                               "quality"_a = step.rough ? "rough" : "final"));
  }
  const correction::Diagnosis::Ratio& ratio = diagnosis.scatter_to_primary;
  const correction::Diagnosis::Adjustment& factor = diagnosis.scatter_adjustment;
  py::object bulk = py::none();
  if (diagnosis.bulk)
    bulk = py::dict("material"_a = diagnosis.bulk->material,
                    "relative_density"_a = diagnosis.bulk->relative_density);
  correction::Indices solved = solution.solved.views;
  std::sort(solved.begin(), solved.end());
  return py::dict("converged"_a = solution.converged, "iterations"_a = iterations,
                  "scatter_to_primary"_a = py::dict("mean"_a = ratio.mean, "median"_a = ratio.median,
                                                    "p99"_a = ratio.p99, "max"_a = ratio.max),
                  "scatter_adjustment"_a =
                      py::dict("p5"_a = factor.low, "median"_a = factor.median, "p95"_a = factor.high),
                  "model_mismatch"_a = diagnosis.model_mismatch, "bulk"_a = bulk,
                  "prior"_a = from_prior_use(solution.prior), "added_materials"_a = diagnosis.added_materials,
                  "clamped_share"_a = diagnosis.clamped_share, "solved_views"_a = solved,
                  "interpolation_error"_a = solution.solved.error, **pixel_figures(diagnosis));
}

py::object from_last_solve(const correction::LastSolve& last) {
  if (!last.solver) return py::none();
  return py::make_tuple(last.solver, to_dicts(last.views), last.set_up_seconds, last.seconds);
}

py::dict correct_scan(const py::dict& given, const py::dict& readout, bool with_volume,
                      const py::tuple& sinks, const py::object& progress) {
  const correction::Problem problem = to_problem(given);
  correction::Outputs outputs{
      nullptr, {to_sink(sinks[0]), to_sink(sinks[1]), to_sink(sinks[2]), to_sink(sinks[3])}, true};
  py::object volume = py::none();
  if (with_volume) {
    Floats values = empty_on(problem.volume.grid);
    outputs.volume = values.mutable_data();
    volume = values;
  }
  const correction::Outcome outcome = on_scan(
      readout, problem.geometry, problem.solver, progress,
      [&](auto& reader, auto& compute) { return correction::correct(problem, reader, outputs, compute); });
  py::dict report = figures(outcome.solution, outcome.diagnosis);
  if (outcome.volume) {
    report["scan_type"] = outcome.volume->scan_type;
    report["water_per_mm"] = outcome.volume->water_per_mm;
    report["reference_kev"] = outcome.volume->reference_kev;
  }
  report["seconds"] =
      py::dict("binning"_a = outcome.binning_seconds, "iterations"_a = outcome.iteration_seconds,
               "full_size"_a = outcome.full_size_seconds);
  const correction::Preview& preview = outcome.preview;
  return py::dict("volume"_a = volume, "report"_a = report,
                  "last_solve"_a = from_last_solve(outcome.solution.last_solve),
                  "before"_a = from_volume(preview.before), "after"_a = from_volume(preview.after),
                  "views"_a = preview.views, "scatter_to_primary"_a = to_array(preview.scatter_to_primary));
}

py::tuple reconstruct_scan(const py::dict& given, const py::dict& readout, const py::object& progress) {
  const correction::Problem problem = to_problem(given);
  Floats volume = empty_on(problem.volume.grid);
  float* values = volume.mutable_data();
  const auto warnings = on_scan(
      readout, problem.geometry, problem.solver, progress,
      [&](auto& reader, auto& compute) { return correction::reconstruct(problem, reader, values, compute); });
  return py::make_tuple(volume, warnings);
}

py::dict fit_object(const py::dict& given, const py::dict& readout, const py::object& progress) {
  const correction::Problem problem = to_problem(given);
  correction::Solution solution;
  correction::Diagnosis diagnosis;
  const auto scan =
      on_scan(readout, problem.geometry, problem.solver, progress, [&](auto& reader, auto& compute) {
        correction::allow_for_stray_scatter(problem, reader, compute);
        compute.begin_stage(0, 0.1);
        correction::BinnedScan binned(reader, compute);
        compute.begin_stage(0.1, 1);
        solution = correction::find_scatter(problem, binned, compute);
        diagnosis.of_solution(problem, binned, solution, compute);
        return binned;
      });
  const PixelWindow& lit = scan.lit;
  return py::dict("body"_a = from_body(solution.body), "geometry"_a = from_geometry(scan.geometry),
                  "lit"_a = py::make_tuple(lit.first_column, lit.columns, lit.first_row, lit.rows),
                  "measured"_a = to_array(scan.measured), "scatter"_a = to_array(solution.scatter),
                  "modelled_scatter"_a = to_array(solution.modelled_scatter),
                  "modelled_primary"_a = to_array(solution.modelled_primary),
                  "report"_a = figures(solution, diagnosis));
}

py::tuple read_fractions(const py::dict& readout, const py::object& scanner, const correction::Indices& views,
                         const py::dict& options) {
  const correction::Geometry geometry = to_geometry(scanner).select(views), whole = to_geometry(scanner);
  correction::Stack frames(views.size(), geometry.detector.rows, geometry.detector.columns);
  correction::Diagnosis diagnosis;
  const auto gain =
      on_scan(readout, whole, to_solver_options(options), py::none(), [&](auto& reader, auto& compute) {
        const auto keep = [&](std::size_t i, const float* frame, const Executor&) {
          std::copy_n(frame, frames.pixels(), frames.frame(i));
        };
        if (!views.empty()) reader.visit(views, keep, compute);
        diagnosis.of_pixels(reader);
        return reader.flat_field().gain();
      });
  return py::make_tuple(to_array(std::move(frames)), to_array(gain), pixel_figures(diagnosis));
}

py::tuple read_binned(const py::dict& readout, const py::object& scanner, const correction::Indices& views,
                      std::array<int, 2> size, const Floats& ceiling, const py::dict& options) {
  const correction::Stack limit = to_stack(ceiling);
  auto [frames, clipped] = on_scan(readout, to_geometry(scanner), to_solver_options(options), py::none(),
                                   [&](auto& reader, auto& compute) {
                                     return correction::read_small(reader, views, size, limit, compute);
                                   });
  return py::make_tuple(to_array(std::move(frames)), to_array(std::move(clipped)));
}

Floats interpolate_views(const correction::Path& path, const correction::Indices& known, const Floats& frames,
                         const py::dict& given) {
  correction::Stack stack = to_stack(frames);
  const SolverOptions options = to_solver_options(given);
  Floats all({static_cast<int>(path.position_deg.size()), stack.rows, stack.columns});
  float* out = all.mutable_data();
  const py::object none = py::none();
  {
    const py::gil_scoped_release released;
    const correction::Compute compute(options, to_progress(none));
    correction::interpolate_views(path, known, std::move(stack), out, compute);
  }
  return all;
}

std::vector<double> central_thickness_mm(const py::object& given, const py::object& scanner,
                                         double density_g_cm3, const std::vector<double>& line_integrals) {
  const Tables tables = to_tables(given);
  const correction::SpectralBeam beam(tables, to_geometry(scanner).with_pixels(1, 1));
  return beam.thickness_mm({0, density_g_cm3}, line_integrals);
}

}  // namespace

void bind_correction(py::module_& module) {
  using correction::Path;
  using Triple = std::array<double, 3>;
  py::class_<Path>(module, "Path", py::module_local())
      .def(py::init([](const py::object& scanner) { return Path(to_geometry(scanner)); }))
      .def_readonly("closed", &Path::closed)
      .def("evenly", &Path::evenly)
      .def("interpolate", &interpolate_views);
  py::list spare;
  for (const correction::SpareMetal& metal : correction::kSpareMetals)
    spare.append(py::make_tuple(metal.name, metal.formula, metal.density_g_cm3));
  module.attr("SPARE_METALS") = spare;
  module.def("correct", &correct_scan);
  module.def("reconstruct", &reconstruct_scan);
  module.def("fit_object", &fit_object);
  module.def("read_fractions", &read_fractions);
  module.def("read_binned", &read_binned);
  module.def("thickness_mm", &central_thickness_mm);
  module.def("moved_grid", [](const py::object& grid, Triple rotation_deg, Triple shift_mm) {
    return from_grid(correction::moved(to_grid(grid), rotation_deg, {shift_mm[0], shift_mm[1], shift_mm[2]}));
  });
  module.def("describe_orbit", [](const py::object& scanner, const py::object& grid) {
    const correction::VolumeFacts facts = correction::describe_orbit(to_geometry(scanner), to_grid(grid));
    return py::make_tuple(facts.scan_type, facts.warnings);
  });
  module.def("field_of_view", [](const py::object& scanner) {
    const correction::FieldOfView f(to_geometry(scanner));
    return py::make_tuple(f.radius_mm, py::make_tuple(f.z_mm[0], f.z_mm[1]), f.zoom, f.source_mm,
                          f.clearance_mm);
  });
  module.def("fan_angles_deg",
             [](const py::object& scanner) { return to_geometry(scanner).fan_angles_deg(); });
}

}  // namespace wambte::bindings
