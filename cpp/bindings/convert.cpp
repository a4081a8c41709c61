#include "convert.hpp"

#include "wambte/error.hpp"

namespace wambte::bindings {
namespace {

std::vector<double> numbers(const py::handle& owner, const char* name) {
  const auto array = owner.attr(name).cast<Doubles>();
  return {array.data(), array.data() + array.size()};
}

template <class T>
T field(const py::handle& owner, const char* name) {
  return owner.attr(name).cast<T>();
}

Vec3 vec3(const double* p) { return {p[0], p[1], p[2]}; }

}  // namespace

std::vector<View> to_views(const Doubles& vectors) {
  if (vectors.ndim() != 3 || vectors.shape(1) != 4 || vectors.shape(2) != 3) {
    throw InputError("view vectors must have the shape views x 4 x 3");
  }
  std::vector<View> views;
  for (py::ssize_t i = 0; i < vectors.shape(0); ++i) {
    const double* p = vectors.data(i);
    views.push_back({vec3(p), vec3(p + 3), vec3(p + 6), vec3(p + 9)});
  }
  return views;
}

Detector to_detector(const py::handle& scanner) {
  using Pair = std::array<double, 2>;
  const py::object d = scanner.attr("detector"), collimated = scanner.attr("source").attr("field_mm");
  Detector detector{field<int>(d, "columns"),      field<int>(d, "rows"),
                    field<Pair>(d, "pixel_mm"),    scanner.attr("panel_offset_mm")().cast<Pair>(),
                    field<double>(d, "radius_mm"), {}};
  if (!collimated.is_none()) {
    const auto [u, v] = collimated.cast<std::array<Pair, 2>>();
    detector.field_mm = {u[0], u[1], v[0], v[1]};
  }
  return detector;
}

VoxelGrid to_grid(const py::handle& grid) {
  using Triple = std::array<double, 3>;
  const auto axes = field<std::array<Triple, 3>>(grid, "axes");
  return {field<std::array<int, 3>>(grid, "size"),
          field<Triple>(grid, "voxel_mm"),
          vec3(field<Triple>(grid, "origin_mm").data()),
          {vec3(axes[0].data()), vec3(axes[1].data()), vec3(axes[2].data())}};
}

Tables to_tables(const py::handle& t) {
  Tables tables{numbers(t, "energy_kev"),   numbers(t, "q_per_angstrom"), {}, numbers(t, "line_kev"),
                numbers(t, "line_photons"), numbers(t, "response"),       {}, {}};
  for (const py::handle m : t.attr("materials")) {
    tables.materials.push_back({field<std::string>(m, "name"), numbers(m, "attenuation_cm2_g"),
                                numbers(m, "incoherent_per_g"), numbers(m, "coherent_per_g")});
  }
  if (const py::object b = t.attr("bowtie"); !b.is_none()) {
    tables.bowtie = {numbers(b, "fan_angle_deg"), numbers(b, "thickness_mm"),
                     numbers(b, "attenuation_per_mm")};
  }
  if (const py::object g = t.attr("grid"); !g.is_none()) {
    tables.grid = {field<double>(g, "strip_mm"), field<double>(g, "gap_mm"), field<double>(g, "height_mm"),
                   field<double>(g, "focus_mm"), field<bool>(g, "crossed"),  numbers(g, "strip_per_mm"),
                   numbers(g, "gap_per_mm")};
  }
  return tables;
}

Object to_object(const py::handle& grid, const std::vector<Floats>& densities) {
  Object object{to_grid(grid), {}};
  const auto& size = object.grid.size;
  for (const Floats& d : densities) {
    if (d.ndim() != 3 || d.shape(0) != size[2] || d.shape(1) != size[1] || d.shape(2) != size[0]) {
      throw InputError("a density array does not have its grid's shape (z, y, x)");
    }
    object.density_g_cm3.push_back(d.data());
  }
  return object;
}

std::function<void(double)> to_progress(const py::object& progress) {
  return [callback = py::handle(progress)](double done) {
    const py::gil_scoped_acquire gil;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
    if (!callback.is_none()) callback(done);
  };
}

}  // namespace wambte::bindings
