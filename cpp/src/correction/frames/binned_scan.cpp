#include "correction/frames/binned_scan.hpp"

#include <algorithm>
#include <cmath>

#include "correction/tuning.hpp"
#include "recon/arrays.hpp"

namespace wambte::correction {
namespace {

Geometry with_large_pixels(const Geometry& full, const FieldOfView& field, double across_field) {
  const double pixel_mm = 2 * field.radius_mm * field.zoom / across_field;
  const auto binned = [&](int count, double pitch_mm, int lit) {
    const double share = std::min(std::max(pitch_mm / pixel_mm, tuning::kLeastLitPixels / lit), 1.0);
    return static_cast<int>(std::ceil(count * share - 1e-6));
  };
  const Detector& d = full.detector;
  const PixelWindow lit = full.lit();
  return full.with_pixels(binned(d.rows, d.pixel_mm[1], lit.rows),
                          binned(d.columns, d.pixel_mm[0], lit.columns));
}

}  // namespace

BinnedScan::BinnedScan(FrameReader& reader, Compute& compute)
    : field(reader.geometry()),
      path(reader.geometry()),
      views(path.every(tuning::kViewStepDeg, tuning::kLeastViews)),
      all_views(with_large_pixels(reader.geometry(), field, tuning::kPixelsAcrossField)),
      geometry(all_views.select(views)),
      lit(geometry.lit()),
      detailed_geometry(
          with_large_pixels(reader.geometry(), field, tuning::kDetailedPixelsAcrossField).select(views)),
      detailed(views.size(), detailed_geometry.detector.rows, detailed_geometry.detector.columns) {
  const FrameShape full{1, reader.geometry().detector.rows, reader.geometry().detector.columns};
  Stack signal(views.size(), geometry.detector.rows, geometry.detector.columns), once = signal;
  const auto bin = [&](std::size_t i, const float* frame, const Executor& inner) {
    std::vector<float> product(full.pixels());
    WAMBTE_KERNEL(compute.isa, log_run)(frame, -1, product.data(), product.size());
    for (std::size_t p = 0; p < product.size(); ++p) product[p] *= frame[p];
    resize_frames(frame, full, signal.rows, signal.columns, signal.frame(i), inner);
    resize_frames(frame, full, detailed.rows, detailed.columns, detailed.frame(i), inner);
    resize_frames(product.data(), full, once.rows, once.columns, once.frame(i), inner);
  };
  reader.visit(views, bin, compute);
  measured = crop(signal);
  binning_excess = mapped(std::minus<>(), scattered_once(measured, compute.isa), crop(once));
}

Stack BinnedScan::blur(Stack frames, double share_of_field, const Compute& compute) const {
  const double sigma_mm = share_of_field * 2 * field.radius_mm * field.zoom;
  const auto& pixel_mm = geometry.detector.pixel_mm;
  return blurred(std::move(frames), {sigma_mm / pixel_mm[1], sigma_mm / pixel_mm[0]}, compute);
}

std::pair<Stack, Stack> read_small(FrameReader& reader, const Indices& views, std::array<int, 2> size,
                                   const Stack& ceiling, Compute& compute) {
  if (ceiling.size() != reader.geometry().pixels()) throw InputError("the ceiling must be one whole frame");
  Stack frames(views.size(), size[0], size[1]), clipped = frames;
  const auto bin = [&](std::size_t i, const float* frame, const Executor& inner) {
    resize_frames(frame, ceiling.shape(), size[0], size[1], frames.frame(i), inner);
    std::vector<float> over(ceiling.size());
    std::transform(
        frame, frame + over.size(), ceiling.values.begin(), over.begin(),
        [output = reader.output_of(views[i])](float x, float most) { return x * output > most ? 1.F : 0.F; });
    resize_frames(over.data(), ceiling.shape(), size[0], size[1], clipped.frame(i), inner);
  };
  reader.visit(views, bin, compute);
  return {std::move(frames), std::move(clipped)};
}

Stack primary_of(const Stack& measured, const Stack& scatter) {
  return mapped([](float signal, float s) { return std::max(signal - s, tuning::kLeastShare * signal); },
                measured, scatter);
}

Stack scattered_once(const Stack& primary, Isa isa) {
  return mapped(std::multiplies<>(), log_of(primary, -1, isa), primary);
}

}  // namespace wambte::correction
