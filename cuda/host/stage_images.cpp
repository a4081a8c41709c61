#include "geometry/resample.hpp"
#include "host/stages.hpp"
#include "transport/plan/secondary.hpp"

namespace wambte::gpu {
namespace {

/// The places in Images::all of those that are asked for.
std::vector<std::size_t> wanted_of(const Images& images) {
  std::vector<std::size_t> wanted;
  for (std::size_t i = 0; i < images.all().size(); ++i) {
    if (images.all()[i] != nullptr) wanted.push_back(i);
  }
  return wanted;
}

void add_taps(int inputs, int outputs, std::vector<Tap>& all) {
  const Taps taps = interpolation(inputs, outputs, Tap::kPoints);
  for (std::size_t i = 0; i < taps.first.size(); ++i) {
    Tap tap{taps.first[i], taps.width, {}};
    std::copy_n(&taps.weight[i * taps.width], taps.width, tap.weight);
    all.push_back(tap);
  }
}

}  // namespace

void ImageStage::start(const ForwardPeakStage& forward_peak, const Images& images, const Executor& executor) {
  const Model& model = c_.model;
  const Detector& d = model.detector;
  const std::vector<std::size_t> wanted = wanted_of(images);
  const std::size_t views = c_.views.size();
  const int open_rows = open_beam_rows(d);
  Upsampling u{
      c_.job.view_count, static_cast<int>(wanted.size()), d.rows, d.columns, {}, {}, {}, {}, nullptr};
  std::vector<Beam> beams(views);
  std::vector<std::vector<float>> ends(views), fine(views * wanted.size());
  std::vector<std::vector<Tap>> taps(views);
  executor.run(views, [&](std::size_t i, const Executor& inner) {
    ViewState& view = c_.views[i];
    const ViewSetup& setup = view.setup;
    FineImages all =
        fine_images(model, setup, view.signals, forward_peak.map(i), setup.forward_peak.size[0], view.report);
    judge_view(model, setup, view.signals, view.report);
    add_secondary(model, setup, all, view.report, inner);
    for (std::size_t image = 0; image < wanted.size(); ++image)
      fine[i * wanted.size() + image] = std::move(all[wanted[image]]);
    beams[i] = setup.beam;
    ends[i] = end_rows(setup.panel, model.focus_mm);
    u.fine_columns.of[i] = setup.fine[0];
    add_taps(setup.fine[0], d.columns, taps[i]);
    add_taps(setup.fine[1], d.rows, taps[i]);
    add_taps(open_rows, d.rows, taps[i]);
  });

  const std::size_t pixels = fine.size() * d.rows * d.columns;
  const PixelRows rows{beams_.upload(beams), ends_.upload_each(ends), u.views, open_rows, d.columns};
  u.fine = fine_.upload_each(fine);
  u.taps = taps_.upload_each(taps);
  u.open = open_.for_views(views, static_cast<std::size_t>(open_rows) * d.columns);
  u.out = pixels_.reserve(pixels);
  float* on_host = on_host_.reserve(pixels);
  open_beam(c_.stream, c_.job.physics, c_.resident.open_lines, rows, u.open.data);
  upsample(c_.stream, u);
  c_.stream.to_host(on_host, u.out, pixels * sizeof(float));
  c_.clock.charge(kUpsample);
}

void ImageStage::finish(const Images& images, const Executor& executor) {
  const std::vector<std::size_t> wanted = wanted_of(images);
  const std::size_t pixels = static_cast<std::size_t>(c_.model.detector.rows) * c_.model.detector.columns;
  c_.stream.finish();
  executor.run(c_.views.size() * wanted.size(), [&](std::size_t i, const Executor&) {
    std::copy_n(on_host_.data() + i * pixels, pixels,
                images.all()[wanted[i % wanted.size()]] + c_.views[i / wanted.size()].index * pixels);
  });
}

}  // namespace wambte::gpu
