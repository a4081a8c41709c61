// The C API, on top of the C++ one. Every call that can throw goes through `guarded`.
#include <cstdio>

#include "api/c_calls.hpp"
#include "geometry/vec3.hpp"

struct wambte_plan {
  wambte::Plan plan;
};
struct wambte_reconstructor {
  wambte::Reconstructor reconstructor;
};

namespace {

using wambte::api::create;
using wambte::api::from_c;
using wambte::api::guarded;
using wambte::api::required;
using wambte::api::to_c;

// A plain array, so that reporting a lack of memory needs none. It holds the longest path and a sentence.
thread_local char last_error[4608];

}  // namespace

wambte_status wambte::api::fail(wambte_status status, const char* message) noexcept {
  std::snprintf(last_error, sizeof last_error, "%s", message);
  return status;
}

const char* wambte_version() { return wambte::version(); }

const char* wambte_last_error() { return last_error; }

wambte_status wambte_tables_load(const char* path, wambte_tables** tables) {
  return create(tables, [&] { return wambte::load_tables(&required(path, "path")); });
}

wambte_status wambte_tables_parse(const void* bytes, size_t size, wambte_tables** tables) {
  return create(tables, [&] { return wambte::parse_tables(bytes, size); });
}

size_t wambte_tables_material_count(const wambte_tables* tables) {
  return tables == nullptr ? 0 : tables->tables.materials.size();
}

const char* wambte_tables_material_name(const wambte_tables* tables, size_t material) {
  if (material >= wambte_tables_material_count(tables)) return nullptr;
  return tables->tables.materials[material].name.c_str();
}

void wambte_tables_destroy(wambte_tables* tables) { delete tables; }

wambte_status wambte_orbit_views(const wambte_orbit* orbit, const wambte_detector* detector,
                                 const double* angles_deg, size_t count, wambte_view* views) {
  return guarded([&] {
    wambte_view* out = &required(views, "views");
    for (const wambte::View& view :
         wambte::orbit_views(from_c(orbit), from_c(detector), {angles_deg, count})) {
      *out++ = to_c(view);
    }
  });
}

wambte_status wambte_centre_grid(wambte_voxel_grid* grid) {
  return guarded([&] {
    const wambte::VoxelGrid g = from_c(grid);
    const wambte::Vec3 first = wambte::centred_grid(g.size, g.voxel_mm).origin_mm;
    to_c(g.axes[0] * first.x + g.axes[1] * first.y + g.axes[2] * first.z, grid->origin_mm);
  });
}

wambte_status wambte_plan_create(const wambte_tables* tables, const wambte_detector* detector,
                                 const wambte_object* object, const wambte_options* options,
                                 wambte_progress progress, void* user, wambte_plan** plan) {
  return create(plan, [&] {
    return wambte::Plan(required(tables, "tables").tables, from_c(detector), from_c(object), from_c(options),
                        from_c(progress, user));
  });
}

wambte_status wambte_plan_estimate(wambte_plan* plan, const wambte_view* views, size_t view_count,
                                   wambte_estimate* estimate, wambte_progress progress, void* user) {
  return guarded([&] {
    const wambte_estimate e = from_c(estimate);
    const auto part = [&](float* image) { return wambte::Span<float>(image, image == nullptr ? 0 : e.size); };
    const wambte::Report report =
        required(plan, "plan")
            .plan.estimate(from_c(views, view_count), {e.scatter, e.size},
                           {part(e.compton), part(e.rayleigh), part(e.multiple)}, from_c(progress, user));
    estimate->error_estimate = report.error_estimate.value_or(-1);
  });
}

const char* wambte_plan_device(const wambte_plan* plan) {
  return plan == nullptr ? nullptr : plan->plan.device().c_str();
}

void wambte_plan_destroy(wambte_plan* plan) { delete plan; }

wambte_status wambte_primary(const wambte_tables* tables, const wambte_detector* detector,
                             const wambte_object* object, const wambte_view* views, size_t view_count,
                             float* image, size_t size, const wambte_options* options,
                             wambte_progress progress, void* user) {
  return guarded([&] {
    wambte::primary(required(tables, "tables").tables, from_c(detector), from_c(object),
                    from_c(views, view_count), {image, size}, from_c(options), from_c(progress, user));
  });
}

wambte_status wambte_apply_correction(const float* measured, const float* scatter, float* line_integrals,
                                      size_t size, const wambte_options* options, size_t* bounded) {
  return guarded([&] {
    const size_t count =
        wambte::apply_correction({measured, size}, {scatter, size}, {line_integrals, size}, from_c(options));
    if (bounded != nullptr) *bounded = count;
  });
}

wambte_status wambte_reconstructor_create(const wambte_detector* detector, const wambte_view* views,
                                          size_t view_count, const wambte_voxel_grid* grid,
                                          const wambte_options* options,
                                          wambte_reconstructor** reconstructor) {
  return create(reconstructor, [&] {
    return wambte::Reconstructor(from_c(detector), from_c(views, view_count), from_c(grid), from_c(options));
  });
}

wambte_status wambte_reconstructor_add(wambte_reconstructor* reconstructor, const float* line_integrals,
                                       size_t size, wambte_progress progress, void* user) {
  return guarded([&] {
    required(reconstructor, "reconstructor")
        .reconstructor.add({line_integrals, size}, from_c(progress, user));
  });
}

wambte_status wambte_reconstructor_finish(wambte_reconstructor* reconstructor, float* volume, size_t size) {
  return guarded([&] { required(reconstructor, "reconstructor").reconstructor.finish({volume, size}); });
}

void wambte_reconstructor_destroy(wambte_reconstructor* reconstructor) { delete reconstructor; }
