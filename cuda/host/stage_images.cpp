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
    u.fine_columns[i] = setup.fine[0];
    add_taps(setup.fine[0], d.columns, taps[i]);
    add_taps(setup.fine[1], d.rows, taps[i]);
    add_taps(open_rows, d.rows, taps[i]);
  });

  const std::size_t pixels = fine.size() * d.rows * d.columns;
  Queue& queue = c_.queue;
  const PixelRows rows{queue.send(beams), send_each(queue, ends), u.views, open_rows, d.columns};
  u.fine = send_each(queue, fine);
  u.taps = send_each(queue, taps);
  u.open = c_.room<float>(static_cast<std::size_t>(open_rows) * d.columns);
  u.out = queue.room<float>(pixels);
  pixels_ = queue.mirror(u.out, pixels);
  open_beam(queue, c_.job.physics, c_.resident.open_lines, rows, u.open.data);
  upsample(queue, u);
  queue.fetch(pixels_);
  c_.clock.charge(kUpsample);
}

void ImageStage::finish(const Images& images, const Executor& executor) const {
  const std::vector<std::size_t> wanted = wanted_of(images);
  const std::size_t pixels = static_cast<std::size_t>(c_.model.detector.rows) * c_.model.detector.columns;
  executor.run(c_.views.size() * wanted.size(), [&](std::size_t i, const Executor&) {
    std::copy_n(pixels_.here + i * pixels, pixels,
                images.all()[wanted[i % wanted.size()]] + c_.views[i / wanted.size()].index * pixels);
  });
}

}  // namespace wambte::gpu
