#include "api/c_structs.hpp"

#include <algorithm>
#include <cstddef>
#include <cstring>
#include <iterator>

namespace wambte::api {
namespace {

// Anything larger was never set.
constexpr std::size_t kMostStructBytes = 4096;

// The end of the last field that a struct had when it was first released. These never change.
#define WAMBTE_END_OF(type, field) (offsetof(type, field) + sizeof(type::field))
constexpr std::size_t kFirstDetector = WAMBTE_END_OF(wambte_detector, field_mm),
                      kFirstOrbit = WAMBTE_END_OF(wambte_orbit, tilt_deg),
                      kFirstGrid = WAMBTE_END_OF(wambte_voxel_grid, axes),
                      kFirstObject = WAMBTE_END_OF(wambte_object, materials),
                      kFirstOptions = WAMBTE_END_OF(wambte_options, edge_per_mm),
                      kFirstEstimate = WAMBTE_END_OF(wambte_estimate, error_estimate),
                      kFirstCorrection = WAMBTE_END_OF(wambte_correction, energy_kev),
                      kFirstReport = WAMBTE_END_OF(wambte_correction_report, water_per_mm);
#undef WAMBTE_END_OF

// The struct as this version knows it. Fields that an older caller lacks are 0. Those that a newer caller
// adds must be 0, or a wish of theirs would be dropped in silence.
template <class Struct>
Struct current(const Struct* given, std::size_t first_size, const char* name) {
  const std::size_t size = required(given, name).struct_size;
  if (size < first_size || size > kMostStructBytes) {
    throw InputError(std::string(name) + ".struct_size is " + std::to_string(size) +
                     "; set it to the sizeof of the struct");
  }
  const auto* bytes = reinterpret_cast<const unsigned char*>(given);
  const std::size_t known = std::min(size, sizeof(Struct));
  if (std::any_of(bytes + known, bytes + size, [](unsigned char byte) { return byte != 0; })) {
    throw InputError(std::string(name) + " sets a field that is newer than this library (" + version() +
                     "); update the library");
  }
  Struct copy{};
  std::memcpy(&copy, bytes, known);
  return copy;
}

Vec3 vec3(const double* p) { return {p[0], p[1], p[2]}; }
bool is_zero(const double* p) { return p[0] == 0 && p[1] == 0 && p[2] == 0; }

template <class T, std::size_t kSize>
std::array<T, kSize> array_of(const T (&values)[kSize]) {
  std::array<T, kSize> copy{};
  std::copy(std::begin(values), std::end(values), copy.begin());
  return copy;
}

}  // namespace

Detector from_c(const wambte_detector* given) {
  const wambte_detector d = current(given, kFirstDetector, "detector");
  return {d.columns, d.rows, array_of(d.pixel_mm), array_of(d.offset_mm), d.radius_mm, array_of(d.field_mm)};
}

Orbit from_c(const wambte_orbit* given) {
  const wambte_orbit o = current(given, kFirstOrbit, "orbit");
  return {o.source_to_axis_mm, o.source_to_detector_mm, o.beam_offset_mm, array_of(o.tilt_deg)};
}

VoxelGrid from_c(const wambte_voxel_grid* given) {
  const wambte_voxel_grid g = current(given, kFirstGrid, "grid");
  VoxelGrid grid{array_of(g.size), array_of(g.voxel_mm), vec3(g.origin_mm)};
  if (!std::all_of(std::begin(g.axes), std::end(g.axes), is_zero))
    grid.axes = {vec3(g.axes[0]), vec3(g.axes[1]), vec3(g.axes[2])};
  return grid;
}

Object from_c(const wambte_object* given) {
  const wambte_object o = current(given, kFirstObject, "object");
  const float* const* densities = &required(o.density_g_cm3, "object.density_g_cm3");
  return {from_c(o.grid), {densities, densities + o.materials}};
}

Options from_c(const wambte_options* given) {
  static_assert(static_cast<int>(Method::kCoarse) == WAMBTE_METHOD_COARSE &&
                static_cast<int>(Method::kFull) == WAMBTE_METHOD_FULL);
  static_assert(static_cast<int>(Filter::kSheppLogan) == WAMBTE_FILTER_SHEPP_LOGAN &&
                static_cast<int>(Filter::kCosine) == WAMBTE_FILTER_COSINE &&
                static_cast<int>(Filter::kHann) == WAMBTE_FILTER_HANN);
  Options options;
  if (given == nullptr) return options;
  const wambte_options o = current(given, kFirstOptions, "options");
  if (o.device != nullptr) options.device = o.device;
  if (o.instruction_set != nullptr) options.instruction_set = o.instruction_set;
  options.threads = o.threads;
  options.method = static_cast<Method>(o.method);
  options.filter = static_cast<Filter>(o.filter);
  if (o.tolerance != 0) options.tolerance = o.tolerance;
  if (!is_zero(o.row_direction)) options.row_direction = vec3(o.row_direction);
  options.edge_per_mm = o.edge_per_mm;
  return options;
}

wambte_estimate from_c(const wambte_estimate* given) { return current(given, kFirstEstimate, "estimate"); }

wambte_correction from_c(const wambte_correction* given) {
  return current(given, kFirstCorrection, "correction");
}

wambte_correction_report from_c(const wambte_correction_report* given) {
  return current(given, kFirstReport, "report");
}

std::vector<View> from_c(const wambte_view* views, std::size_t count) {
  required(views, "views");
  std::vector<View> copies(count);
  std::transform(views, views + count, copies.begin(), [](const wambte_view& view) {
    return View{vec3(view.source_mm), vec3(view.centre_mm), vec3(view.u), vec3(view.v)};
  });
  return copies;
}

OnProgress from_c(wambte_progress progress, void* user) {
  if (progress == nullptr) return {};
  return [=](double done) { return progress(done, user) != 0; };
}

void to_c(Vec3 a, double* out) {
  out[0] = a.x;
  out[1] = a.y;
  out[2] = a.z;
}

wambte_view to_c(const View& view) {
  wambte_view out{};
  to_c(view.source_mm, out.source_mm);
  to_c(view.centre_mm, out.centre_mm);
  to_c(view.u, out.u);
  to_c(view.v, out.v);
  return out;
}

wambte_detector to_c(const Detector& d) {
  wambte_detector out{sizeof out, d.columns, d.rows, {}, {}, d.radius_mm, {}};
  std::copy(d.pixel_mm.begin(), d.pixel_mm.end(), out.pixel_mm);
  std::copy(d.offset_mm.begin(), d.offset_mm.end(), out.offset_mm);
  std::copy(d.field_mm.begin(), d.field_mm.end(), out.field_mm);
  return out;
}

wambte_voxel_grid to_c(const VoxelGrid& grid) {
  wambte_voxel_grid out{sizeof out, {}, {}, {}, {}};
  std::copy(grid.size.begin(), grid.size.end(), out.size);
  std::copy(grid.voxel_mm.begin(), grid.voxel_mm.end(), out.voxel_mm);
  to_c(grid.origin_mm, out.origin_mm);
  for (std::size_t axis = 0; axis < 3; ++axis) to_c(grid.axes[axis], out.axes[axis]);
  return out;
}

}  // namespace wambte::api
