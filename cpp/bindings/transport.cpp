#include "transport.hpp"

#include <atomic>

#include "backend_cpu/cpu_images.hpp"
#include "convert.hpp"
#include "device.hpp"
#include "device/solver.hpp"

namespace wambte::bindings {
namespace {

using namespace pybind11::literals;
using Bytes = py::array_t<std::uint8_t, py::array::c_style | py::array::forcecast>;

py::tuple to_tuple(Vec3 a) { return py::make_tuple(a.x, a.y, a.z); }

std::shared_ptr<Solver> make_solver(const py::object& tables, const py::object& scanner,
                                    const py::object& grid, const std::vector<Floats>& densities,
                                    std::array<double, 3> upright, const py::dict& given) {
  const SolverOptions options = to_solver_options(given);
  const Tables physics = to_tables(tables);
  const Detector detector = to_detector(scanner);
  const Object object = to_object(grid, densities);
  const py::object none = py::none();
  const py::gil_scoped_release release;
  return std::make_shared<Solver>(physics, detector, object, Vec3{upright[0], upright[1], upright[2]},
                                  options, to_progress(none));
}

py::dict to_dict(const ViewReport& r) {
  py::dict seconds;
  for (std::size_t stage = 0; stage < kStageNames.size(); ++stage)
    seconds[kStageNames[stage]] = r.work.seconds[stage];
  return py::dict("stage_seconds"_a = seconds, "blocks"_a = r.work.source_blocks,
                  "refined_share"_a = r.work.lit_mm3 > 0 ? r.work.refined_mm3 / r.work.lit_mm3 : 0.0,
                  "trace_steps"_a = r.work.trace_steps, "paths"_a = r.paths,
                  "collisions"_a = r.work.collisions, "field_cells"_a = r.work.cache_cells,
                  "traced_cells"_a = r.work.traced_cells, "scored_collisions"_a = r.work.scored,
                  "first_order_nodes"_a = r.first_nodes, "higher_order_nodes"_a = r.multiple_nodes,
                  "first_order_error"_a = r.first_error, "higher_order_error"_a = r.multiple_error,
                  "node_error"_a = r.node_error, "forward_peak_error"_a = r.peak_error,
                  "error_estimate"_a = r.error);
}

py::tuple solve(Solver& solver, const Doubles& vectors, bool components, const py::object& progress) {
  const std::vector<View> views = to_views(vectors);
  const Detector& d = solver.model().detector;
  py::dict arrays;
  const auto image = [&](const char* name) {
    Floats array({static_cast<int>(views.size()), d.rows, d.columns});
    arrays[name] = array;
    return array.mutable_data();
  };
  const Images images = components
                            ? Images{image("scatter"), image("compton"), image("rayleigh"), image("multiple")}
                            : Images{image("scatter")};
  std::vector<ViewReport> reports;
  {
    const py::gil_scoped_release release;
    reports = solver.solve(views, images, to_progress(progress));
  }
  return py::make_tuple(arrays, to_dicts(reports));
}

py::dict describe(const Solver& solver) {
  const Model& model = solver.model();
  const Physics physics = model.physics.view();
  tell(solver.choice());
  py::dict facts(**report_of(solver.choice()), "instruction_set"_a = isa_name(solver.isa()),
                 "threads"_a = solver.threads(), "level"_a = std::max(model.top - model.splits, 0),
                 "block_mm"_a = model.levels[model.top].side_mm(), "ray_error"_a = model.ray_error,
                 "energy_error"_a = model.energy_error, "energy_groups"_a = physics.groups,
                 "channels"_a = physics.channels);
  if (model.empty()) return facts;
  const Matter matter = model.matter();
  facts["path_cell_mm"] = 1 / matter.paths.per_mm[0];
  facts["path_step_mm"] = matter.step_mm;
  facts["walk_steps"] = matter.walk_steps;
  return facts;
}

py::tuple source_levels(Solver& solver, const Doubles& vectors) {
  const View view = to_views(vectors).at(0);
  std::vector<std::int8_t> levels;
  {
    const py::gil_scoped_release release;
    levels = solver.source_levels(view);
  }
  const VoxelGrid& g = solver.model().grid;
  return py::make_tuple(py::array_t<std::int8_t>({g.size[2], g.size[1], g.size[0]}, levels.data()),
                        g.voxel_mm, to_tuple(g.origin_mm),
                        py::make_tuple(to_tuple(g.axes[0]), to_tuple(g.axes[1]), to_tuple(g.axes[2])));
}

py::tuple top_level(const Solver& solver) {
  const OwnedLevel& level = solver.model().levels[solver.model().top];
  const int nx = level.size[0], ny = level.size[1], nz = level.size[2];
  Floats detail({nz, ny, nx});
  float* out = detail.mutable_data();
  for (std::size_t i = 0; i < level.count(); ++i)
    out[i] = level.blocks == nullptr ? 0 : level.blocks[i].detail;
  return py::make_tuple(Floats({nz, ny, nx, level.materials}, level.mean), detail);
}

std::vector<std::string> check_clearance(const py::object& scanner, const Doubles& vectors,
                                         const py::object& grid, const std::vector<Floats>& densities) {
  return Clearance(to_object(grid, densities)).check(to_detector(scanner), to_views(vectors));
}

Floats direct(const std::string& what, const py::object& tables, const py::object& scanner,
              const Doubles& vectors, const py::object& grid, const std::vector<Floats>& densities,
              int threads, const std::string& isa, const py::object& progress, const std::string& device) {
  const DirectImage kind = what == "primary"     ? DirectImage::kPrimary
                           : what == "thickness" ? DirectImage::kThickness
                                                 : DirectImage::kOpenBeam;
  const Tables physics = to_tables(tables);
  const Detector detector = to_detector(scanner);
  const std::vector<View> views = to_views(vectors);
  const Object object = kind == DirectImage::kOpenBeam ? Object{} : to_object(grid, densities);
  std::vector<py::ssize_t> shape{static_cast<py::ssize_t>(views.size()), detector.rows, detector.columns};
  if (kind == DirectImage::kThickness)
    shape.insert(shape.begin(), static_cast<py::ssize_t>(densities.size()));
  Floats image(shape);
  float* out = image.mutable_data();
  {
    const py::gil_scoped_release release;
    ThreadPool pool(threads);
    std::atomic<std::size_t> rows{0};
    const Progress tell = to_progress(progress);
    const Executor executor = pool.executor(
        [&] { tell(static_cast<double>(rows) / static_cast<double>(views.size() * detector.rows)); });
    Device chosen = choose_device(device);
    direct_images(chosen, physics, detector, object, views, kind, out, choose_isa(isa), executor,
                  [&] { ++rows; });
    bindings::tell(chosen);
    tell(1);
  }
  return image;
}

}  // namespace

SolverOptions to_solver_options(const py::dict& given) {
  SolverOptions options;
  const auto method = given["method"].cast<std::string>();
  if (method != "wam")
    options.method = method == "coarse" ? SolverOptions::Method::kCoarse : SolverOptions::Method::kFull;
  options.tolerance = given["tolerance"].cast<double>();
  options.level = given["level"].cast<int>();
  options.threshold = given["threshold"].cast<double>();
  options.weights = given["weights"].cast<std::vector<double>>();
  const auto marked = given["marked"].cast<Bytes>();
  options.marked.assign(marked.data(), marked.data() + marked.size());
  options.seed = given["seed"].cast<std::uint32_t>();
  options.allow_contact = given["allow_contact"].cast<bool>();
  options.threads = given["threads"].cast<int>();
  options.isa = given["isa"].cast<std::string>();
  options.device = given["device"].cast<std::string>();
  return options;
}

py::list to_dicts(const std::vector<ViewReport>& reports) {
  py::list dicts;
  for (const ViewReport& report : reports) dicts.append(to_dict(report));
  return dicts;
}

void bind_transport(py::module_& module) {
  py::class_<Solver, std::shared_ptr<Solver>>(module, "Solver", py::module_local())
      .def(py::init(&make_solver))
      .def("solve", &solve)
      .def("describe", &describe)
      .def("leaf_levels", &source_levels)
      .def("top_level", &top_level);
  module.def("check_clearance", &check_clearance);
  module.def("direct_images", &direct);
}

}  // namespace wambte::bindings
