#include "correction_convert.hpp"

#include <algorithm>

#include "transport.hpp"

namespace wambte::bindings {
namespace {

template <class T>
T item(const py::handle& owner, const char* name) {
  return owner[name].cast<T>();
}

correction::Substance to_substance(const py::handle& pair) {
  const auto [material, density_g_cm3] = pair.cast<std::pair<std::size_t, double>>();
  return {material, density_g_cm3};
}

correction::Body to_body(const py::handle& body) {
  correction::Body result{to_grid(body["grid"]), item<correction::Indices>(body, "materials"), {}};
  for (const py::handle density : body["densities"])
    result.density_g_cm3.push_back(to_stack(density.cast<Floats>()));
  return result;
}

template <class Convert>
auto unless_none(const py::object& value, Convert convert) -> std::optional<decltype(convert(value))> {
  if (value.is_none()) return {};
  return convert(value);
}

template <class T>
bool copied_as(const py::array& array, float* out) {
  if (!py::isinstance<py::array_t<T, py::array::c_style>>(array)) return false;
  const T* from = static_cast<const T*>(array.data());
  if (reinterpret_cast<std::uintptr_t>(from) % alignof(T) != 0) return false;
  const py::ssize_t size = array.size();
  const py::gil_scoped_release released;
  correction::convert_values(from, size, out);
  return true;
}

/// The usual types of frame go straight to `out`, and the others through a copy.
void copy_values(const py::object& values, std::size_t count, float* out) {
  const auto array = values.cast<py::array>();
  if (static_cast<std::size_t>(array.size()) != count)
    throw InputError("a callback gave an array of another size");
  if (copied_as<float>(array, out) || copied_as<std::uint16_t>(array, out)) return;
  copied_as<float>(array.attr("astype")("float32", "C"), out);
}

correction::FrameSource to_source(const py::object& source) {
  if (source.is_none()) return {};
  const auto [frames, rows, columns] = source.attr("shape").cast<std::array<std::size_t, 3>>();
  return {frames, [read = py::handle(source), pixels = rows * columns](std::size_t first, std::size_t count,
                                                                       float* out) {
            const py::gil_scoped_acquire gil;
            copy_values(read(first, first + count), count * pixels, out);
          }};
}

correction::ScatterMethod to_method(const py::handle& method) {
  return {[method](const correction::Body& body, const correction::Geometry& geometry, bool rough) {
            const py::gil_scoped_acquire gil;
            method.attr("prepare")(from_body(body), from_geometry(geometry), rough);
          },
          [method](const correction::Indices& views) {
            const py::gil_scoped_acquire gil;
            return to_stack(method.attr("solve")(views).cast<Floats>());
          },
          method.attr("quick").cast<bool>()};
}

correction::Reconstruct to_reconstruct(const py::handle& function) {
  return [function](correction::Stack lines, const correction::Geometry& geometry, const VoxelGrid& grid,
                    float* out) {
    const py::gil_scoped_acquire gil;
    copy_values(function(to_array(std::move(lines)), from_geometry(geometry), from_grid(grid)),
                std::size_t{1} * grid.size[0] * grid.size[1] * grid.size[2], out);
  };
}

/// Borrows the stack's memory, and keeps it alive.
Floats viewed(const std::shared_ptr<const correction::Stack>& stack) {
  using Owner = std::shared_ptr<const correction::Stack>;
  const py::capsule owner(new Owner(stack), [](void* held) { delete static_cast<Owner*>(held); });
  return Floats({static_cast<int>(stack->frames), stack->rows, stack->columns}, stack->frame(0), owner);
}

}  // namespace

correction::Geometry to_geometry(const py::handle& scanner) {
  return {to_detector(scanner), to_views(scanner.attr("vectors")())};
}

correction::Stack to_stack(const Floats& array) {
  if (array.ndim() != 3) throw InputError("an array must have three axes");
  correction::Stack stack(array.shape(0), static_cast<int>(array.shape(1)), static_cast<int>(array.shape(2)));
  std::copy_n(array.data(), stack.size(), stack.frame(0));
  return stack;
}

Floats to_array(correction::Stack stack) {
  return viewed(std::make_shared<correction::Stack>(std::move(stack)));
}

py::tuple from_grid(const VoxelGrid& grid) {
  const auto triple = [](Vec3 a) { return py::make_tuple(a.x, a.y, a.z); };
  return py::make_tuple(grid.size, grid.voxel_mm, triple(grid.origin_mm),
                        py::make_tuple(triple(grid.axes[0]), triple(grid.axes[1]), triple(grid.axes[2])));
}

py::tuple from_body(const correction::Body& body) {
  py::list densities;
  for (const correction::Stack& density : body.density_g_cm3) densities.append(to_array(density));
  return py::make_tuple(from_grid(body.grid), body.materials, densities);
}

py::tuple from_geometry(const correction::Geometry& geometry) {
  return py::make_tuple(geometry.indices, geometry.detector.rows, geometry.detector.columns);
}

correction::Problem to_problem(const py::handle& given) {
  correction::Problem problem;
  problem.tables = to_tables(given["tables"]);
  problem.geometry = to_geometry(given["scanner"]);
  if (auto photons = item<std::vector<std::vector<double>>>(given, "spectra"); !photons.empty()) {
    problem.geometry.spectra = std::make_shared<correction::Spectra>(
        correction::Spectra{std::move(photons), item<std::vector<double>>(given, "spectrum_places")});
  }
  problem.volume.grid = to_grid(given["grid"]);
  problem.volume.filter = filter_window(item<std::string>(given, "filter"));
  problem.volume.in_hu = item<bool>(given, "in_hu");
  problem.volume.water_per_mm = item<double>(given, "water_per_mm");
  problem.volume.water = to_substance(given["water"]);
  problem.volume.beam_hardening = unless_none(given["beam_hardening"], to_substance);
  problem.volume.energy_kev = item<std::optional<double>>(given, "energy_kev");
  for (const py::handle material : given["spare_materials"])
    problem.object.spare_materials.push_back(to_substance(material));
  for (const py::handle material : given["materials"])
    problem.object.materials.push_back(to_substance(material));
  problem.object.extend = item<bool>(given, "extend");
  problem.object.extra = unless_none(given["extra"], to_body);
  problem.object.prior = unless_none(given["prior"], to_body);
  problem.object.register_prior = item<bool>(given, "register_prior");
  problem.noise_filter = item<bool>(given, "noise_filter");
  problem.scatter_scale = item<double>(given, "scatter_scale");
  problem.max_iterations = item<int>(given, "max_iterations");
  problem.solved_views = item<std::size_t>(given, "solved_views");
  problem.solver = to_solver_options(given["solver"]);
  problem.method = unless_none(given["method"], to_method);
  problem.reconstruct = unless_none(given["reconstruct"], to_reconstruct).value_or(nullptr);
  return problem;
}

correction::Readout to_readout(const py::handle& given) {
  using Numbers = std::vector<double>;
  using Pairs = std::vector<std::pair<double, double>>;
  correction::Readout readout;
  readout.projections = to_source(given["projections"]);
  readout.line_integrals = item<bool>(given, "line_integrals");
  readout.flat = to_source(given["flat"]);
  readout.dark = to_source(given["dark"]);
  readout.dead_pixels = to_source(given["dead_pixels"]);
  readout.flat_angles_deg = item<Numbers>(given, "flat_angles_deg");
  readout.view_angles_deg = item<Numbers>(given, "view_angles_deg");
  readout.tube_output = item<Numbers>(given, "tube_output");
  readout.saturation = item<float>(given, "saturation");
  for (const auto& [share, sigma_mm] : item<Pairs>(given, "glare"))
    readout.glare.push_back({share, sigma_mm});
  for (const auto& [share, frames] : item<Pairs>(given, "lag")) readout.lag.push_back({share, frames});
  readout.remove_rings = item<bool>(given, "remove_rings");
  return readout;
}

correction::FrameSink to_sink(const py::handle& sink) {
  if (sink.is_none()) return {};
  return [sink](std::size_t first, const std::shared_ptr<const correction::Stack>& frames) {
    const py::gil_scoped_acquire gil;
    const py::object views = py::module_::import("builtins").attr("slice")(first, first + frames->frames);
    sink[views] = viewed(frames);
  };
}

}  // namespace wambte::bindings
