// The C API's corrector, on top of the C++ one.
#include <algorithm>

#include "api/c_calls.hpp"
#include "api/c_structs.hpp"
#include "wambte/corrector.hpp"

struct wambte_corrector {
  wambte::Corrector corrector;
  std::vector<std::string> warnings{};
};

namespace {

using wambte::api::create;
using wambte::api::from_c;
using wambte::api::guarded;
using wambte::api::required;
using wambte::api::to_c;

wambte::Corrector& corrector_of(wambte_corrector* handle) { return required(handle, "corrector").corrector; }

void go_on_if(int answer) {
  if (answer == 0) throw wambte::Cancelled();
}

/// Without the known objects, which need a place of their own.
wambte::CorrectionSettings settings_of(const wambte_correction& c) {
  wambte::CorrectionSettings settings;
  settings.flat = {c.flat, c.flat_size};
  settings.dark = {c.dark, c.dark_size};
  settings.dead_pixels = {c.dead_pixels, c.dead_pixels_size};
  settings.flat_angles_deg = {c.flat_angles_deg, c.flat_angles};
  settings.tube_output = {c.tube_output, c.tube_output_size};
  settings.glare_share = {c.glare_share, c.glare_terms};
  settings.glare_sigma_mm = {c.glare_sigma_mm, c.glare_terms};
  settings.lag_share = {c.lag_share, c.lag_terms};
  settings.lag_frames = {c.lag_frames, c.lag_terms};
  settings.saturation = c.saturation;
  if (c.scatter_scale != 0) settings.scatter_scale = c.scatter_scale;
  settings.line_integrals = c.line_integrals != 0;
  settings.remove_rings = c.remove_rings != 0;
  settings.noise_filter = c.noise_filter != 0;
  settings.extend = c.ends_in_field == 0;
  settings.density_g_cm3 = {c.density_g_cm3, c.materials};
  settings.register_prior = c.prior_is_exact == 0;
  if (c.max_iterations != 0) settings.max_iterations = c.max_iterations;
  settings.solved_views = c.solved_views;
  settings.in_hu = c.in_hu != 0;
  settings.water_per_mm = c.water_per_mm;
  settings.beam_hardening = c.beam_hardening;
  settings.energy_kev = c.energy_kev;
  return settings;
}

}  // namespace

wambte_status wambte_corrector_create(const wambte_tables* tables, const wambte_detector* detector,
                                      const wambte_view* views, size_t view_count,
                                      const wambte_correction* correction, const wambte_options* options,
                                      wambte_corrector** corrector) {
  return create(corrector, [&] {
    const wambte_correction given = from_c(correction);
    wambte::CorrectionSettings settings = settings_of(given);
    wambte::Object extra, prior;
    if (given.extra != nullptr) settings.extra = &(extra = from_c(given.extra));
    if (given.prior != nullptr) settings.prior = &(prior = from_c(given.prior));
    return wambte::Corrector(required(tables, "tables").tables, from_c(detector), from_c(views, view_count),
                             settings, from_c(options));
  });
}

wambte_status wambte_corrector_add_counts(wambte_corrector* corrector, const uint16_t* frames, size_t size) {
  return guarded([&] { corrector_of(corrector).add(wambte::Span<const uint16_t>(frames, size)); });
}

wambte_status wambte_corrector_add(wambte_corrector* corrector, const float* frames, size_t size) {
  return guarded([&] { corrector_of(corrector).add(wambte::Span<const float>(frames, size)); });
}

wambte_status wambte_corrector_read_from(wambte_corrector* corrector, wambte_frame_source source,
                                         void* user) {
  return guarded([&] {
    wambte::FrameSource read;
    if (source != nullptr)
      read = [=](size_t first, wambte::Span<float> frames) {
        go_on_if(source(first, frames.data, frames.size, user));
      };
    corrector_of(corrector).read_from(read);
  });
}

wambte_status wambte_corrector_send(wambte_corrector* corrector, int32_t kind, wambte_frame_sink sink,
                                    void* user) {
  static_assert(static_cast<int>(wambte::FrameKind::kScatter) == WAMBTE_FRAMES_SCATTER &&
                static_cast<int>(wambte::FrameKind::kWeights) == WAMBTE_FRAMES_WEIGHTS &&
                static_cast<int>(wambte::FrameKind::kOneEnergy) == WAMBTE_FRAMES_ONE_ENERGY);
  return guarded([&] {
    wambte::FrameSink write;
    if (sink != nullptr)
      write = [=](size_t first, wambte::Span<const float> frames) {
        go_on_if(sink(first, frames.data, frames.size, user));
      };
    corrector_of(corrector).send(static_cast<wambte::FrameKind>(kind), write);
  });
}

wambte_status wambte_corrector_reconstruct_with(wambte_corrector* corrector,
                                                wambte_reconstruction reconstruction, void* user) {
  const auto call = [=](wambte::Span<const float> lines, const wambte::Detector& detector,
                        wambte::Span<const wambte::View> views, const wambte::VoxelGrid& grid,
                        wambte::Span<float> per_mm) {
    const wambte_detector c_detector = to_c(detector);
    const wambte_voxel_grid c_grid = to_c(grid);
    std::vector<wambte_view> c_views(views.size);
    std::transform(views.data, views.data + views.size, c_views.begin(),
                   [](const wambte::View& view) { return to_c(view); });
    go_on_if(
        reconstruction(lines.data, &c_detector, c_views.data(), c_views.size(), &c_grid, per_mm.data, user));
  };
  return guarded([&] {
    corrector_of(corrector).reconstruct_with(reconstruction == nullptr ? wambte::Reconstruction{} : call);
  });
}

wambte_status wambte_corrector_run(wambte_corrector* corrector, const wambte_voxel_grid* grid, float* volume,
                                   size_t size, wambte_correction_report* report, wambte_progress progress,
                                   void* user) {
  return guarded([&] {
    if (report != nullptr) from_c(report);
    if (grid == nullptr && volume != nullptr) throw wambte::InputError("a volume needs its grid");
    wambte::Corrector& own = corrector_of(corrector);
    wambte::CorrectionReport found = grid == nullptr
                                         ? own.run(from_c(progress, user))
                                         : own.run(from_c(grid), {volume, size}, from_c(progress, user));
    corrector->warnings = std::move(found.warnings);
    if (report == nullptr) return;
    report->converged = found.converged ? 1 : 0;
    report->iterations = found.iterations;
    report->solved_views = found.solved_views;
    report->mean_scatter_to_primary = found.mean_scatter_to_primary;
    report->model_mismatch = found.model_mismatch;
    report->clamped_share = found.clamped_share;
    report->water_per_mm = found.water_per_mm.value_or(0);
  });
}

const char* wambte_corrector_warning(const wambte_corrector* corrector, size_t index) {
  return corrector != nullptr && index < corrector->warnings.size() ? corrector->warnings[index].c_str()
                                                                    : nullptr;
}

void wambte_corrector_destroy(wambte_corrector* corrector) { delete corrector; }
