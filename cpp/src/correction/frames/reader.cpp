#include "correction/frames/reader.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <string>

#include "correction/frames/rings.hpp"
#include "correction/tuning.hpp"
#include "recon/arrays.hpp"

namespace wambte::correction {
namespace {

void write_exposure(const float* counts, const float* fractions, const Calibration& calibration,
                    std::size_t pixels, float* out) {
  for (std::size_t p = 0; p < pixels; ++p) {
    const float open = 1 / (calibration.gain[p] * *calibration.scale),
                signal = counts[p] - calibration.dark[p];
    // A saturated pixel that was taken for the open beam still tells that nothing is there.
    const bool trusted = counts[p] < calibration.saturation || fractions[p] >= 1;
    out[p] = open > 0 && signal > 0 && std::isfinite(signal) && trusted ? open : 0;
  }
}

}  // namespace

FrameReader::FrameReader(Readout readout, const Geometry& geometry, Compute& compute)
    : readout_(std::move(readout)),
      geometry_(geometry),
      lit_(geometry.lit()),
      flat_(readout_, geometry),
      faults_(geometry.views.size()) {
  if (!readout_.glare.empty()) glare_.emplace(readout_.glare, geometry.detector, compute.isa);
  if (!readout_.lag.empty()) lag_.emplace(readout_.lag);
  if (glare_ || lag_) open_ = open_signal(flat_.gain().frame(0), compute.executor());
  if (readout_.remove_rings) find_rings(compute);
}

FrameShape FrameReader::shape(std::size_t frames) const {
  return {frames, geometry_.detector.rows, geometry_.detector.columns};
}

float FrameReader::output_of(std::size_t view) const {
  return readout_.tube_output.empty() ? 1 : static_cast<float>(readout_.tube_output[view]);
}

std::size_t FrameReader::chunk_views() const {
  return std::clamp<std::size_t>(tuning::kChunkBytes / (sizeof(float) * geometry_.pixels()), 1,
                                 tuning::kChunkViews);
}

void FrameReader::fetch(Indices views, RawFrames& raw) {
  const std::size_t pixels = geometry_.pixels();
  raw.views = std::move(views);
  raw.values.resize(raw.views.size() * pixels);
  for (std::size_t first = 0, end = 1; first < raw.views.size(); first = end++) {
    while (end < raw.views.size() && raw.views[end] == raw.views[end - 1] + 1) ++end;
    readout_.projections.read(raw.views[first], end - first, &raw.values[first * pixels]);
  }
  if (!flat_.varies()) return;
  raw.gains.resize(raw.values.size());
  for (std::size_t i = 0; i < raw.views.size(); ++i) flat_.gain_at(raw.views[i], &raw.gains[i * pixels]);
}

void FrameReader::normalise(RawFrames& raw, float* out, const Compute& compute, float* exposure) {
  const std::size_t pixels = geometry_.pixels();
  compute.executor().run(raw.views.size(), [&](std::size_t i, const Executor& inner) {
    float* values = &raw.values[i * pixels];
    if (readout_.line_integrals) WAMBTE_KERNEL(compute.isa, exp_run)(values, -1, values, pixels);
    const float scale = 1 / output_of(raw.views[i]);
    const float* gain = flat_.varies() ? &raw.gains[i * pixels] : flat_.gain().frame(0);
    const Calibration calibration{flat_.dark().frame(0), gain, false, &scale, readout_.saturation, lit_};
    faults_[raw.views[i]] = normalise_frames(values, shape(1), calibration, out + i * pixels, inner)[0];
    if (exposure != nullptr)
      write_exposure(values, out + i * pixels, calibration, pixels, exposure + i * pixels);
  });
  for (const std::size_t view : raw.views) {
    if (!faults_[view].empty) continue;
    throw InputError("view " + std::to_string(view) +
                     " has no usable pixel: all are zero, negative, saturated or NaN; check that frame, the "
                     "dark, and projections.values");
  }
  if (glare_ || lag_) remove_lag_and_glare(raw, out, compute.executor());
  if (factor_.empty()) return;
  compute.executor().run(raw.views.size(), [&](std::size_t i, const Executor&) {
    for (std::size_t p = 0; p < pixels; ++p) out[i * pixels + p] *= factor_[p];
  });
}

void FrameReader::find_rings(Compute& compute) {
  compute.begin_stage(0, 0.03);
  // Every view, since the noise in the mean of a few would itself become rings.
  const std::size_t views = geometry_.views.size(), pixels = geometry_.pixels();
  std::vector<double> total(pixels);
  const auto add = [&](const Indices& some, float* frames) {
    const std::size_t columns = geometry_.detector.columns;
    compute.executor().run(geometry_.detector.rows, [&](std::size_t row, const Executor&) {
      for (std::size_t i = 0; i < some.size(); ++i) {
        float* lines = frames + i * pixels + row * columns;
        WAMBTE_KERNEL(compute.isa, log_run)(lines, -1, lines, columns);
        for (std::size_t c = 0; c < columns; ++c) total[row * columns + c] += lines[c];
      }
    });
  };
  read_in_order(geometry_.indices, add, compute);
  Stack mean_lines(1, geometry_.detector.rows, geometry_.detector.columns);
  for (std::size_t p = 0; p < pixels; ++p)
    mean_lines[p] = static_cast<float>(total[p] / static_cast<double>(views));
  const Stack errors =
      gain_errors(cropped(mean_lines, lit_), axis_column(geometry_) - lit_.first_column, compute);
  multiply_by(uncropped(exp_of(errors, 1, compute.isa), lit_, mean_lines.rows, mean_lines.columns));
}

void FrameReader::multiply_by(Stack factor) {
  factor_ = factor_.empty() ? std::move(factor) : mapped(std::multiplies<>(), std::move(factor), factor_);
}

FrameReader::OpenSignal FrameReader::open_signal(const float* gain, const Executor& executor) const {
  const std::size_t pixels = geometry_.pixels();
  std::vector<float> flat(pixels), zeros(pixels), ones(pixels, 1);
  std::transform(gain, gain + pixels, flat.begin(), [](float x) { return 1 / x; });
  OpenSignal open{ones, {}};
  Calibration as_it_is{zeros.data(), ones.data(), false, ones.data(), {}, lit_};
  as_it_is.saturation = std::numeric_limits<float>::infinity();
  normalise_frames(flat.data(), shape(1), as_it_is, open.measured.data(), executor);
  open.sharp = open.measured;
  if (glare_) glare_->apply(open.sharp.data(), executor);
  for (std::size_t p = 0; p < pixels; ++p)
    open.sharp[p] = std::max(open.sharp[p], tuning::kLeastShare * open.measured[p]);
  return open;
}

// Both are linear in the light that a pixel gets, not in its fraction of the open beam.
void FrameReader::remove_lag_and_glare(RawFrames& raw, float* fractions, const Executor& executor) {
  const std::size_t pixels = geometry_.pixels(), count = raw.views.size();
  std::vector<OpenSignal> own(flat_.varies() ? count : 0);
  executor.run(count, [&](std::size_t i, const Executor& inner) {
    if (flat_.varies()) own[i] = open_signal(&raw.gains[i * pixels], inner);
    const float output = output_of(raw.views[i]), *open = (flat_.varies() ? own[i] : open_).measured.data();
    const float* fraction = fractions + i * pixels;
    float* light = &raw.values[i * pixels];
    for (std::size_t p = 0; p < pixels; ++p) light[p] = fraction[p] * open[p] * output;
  });
  if (lag_) lag_->apply(raw.views[0], raw.values.data(), shape(count), executor);
  executor.run(count, [&](std::size_t i, const Executor& inner) {
    const float output = output_of(raw.views[i]), *open = (flat_.varies() ? own[i] : open_).sharp.data();
    float *light = &raw.values[i * pixels], *fraction = fractions + i * pixels;
    if (glare_) glare_->apply(light, inner);
    // Like scatter, they leave a little: noise must not take a pixel below zero.
    for (std::size_t p = 0; p < pixels; ++p)
      fraction[p] = std::max(light[p] / (open[p] * output), tuning::kLeastShare * fraction[p]);
  });
}

void FrameReader::visit(const Indices& views, const Visit& visit, Compute& compute) {
  std::map<std::size_t, std::size_t> place;
  for (std::size_t i = 0; i < views.size(); ++i) place[views[i]] = i;
  Indices needed;
  for (std::size_t view = 0; view <= place.rbegin()->first; ++view) {
    if (lag_ || place.count(view) != 0) needed.push_back(view);
  }
  const auto hand_over = [&](const Indices& some, const float* frames) {
    compute.executor().run(some.size(), [&](std::size_t i, const Executor& inner) {
      if (const auto found = place.find(some[i]); found != place.end())
        visit(found->second, frames + i * geometry_.pixels(), inner);
    });
  };
  read_in_order(needed, hand_over, compute);
}

void FrameReader::read_in_order(const Indices& views, const std::function<void(const Indices&, float*)>& take,
                                Compute& compute) {
  RawFrames raw;
  const std::size_t step = chunk_views();
  std::vector<float> frames(step * geometry_.pixels());
  for (std::size_t first = 0; first < views.size(); first += step) {
    const std::size_t end = std::min(first + step, views.size());
    fetch({views.data() + first, views.data() + end}, raw);
    normalise(raw, frames.data(), compute);
    take(raw.views, frames.data());
    compute.advance(static_cast<double>(end) / static_cast<double>(views.size()));
  }
}

Faults FrameReader::faults() const {
  Faults total;
  for (const Faults& f : faults_) {
    total.dead += f.dead, total.not_finite += f.not_finite, total.zero += f.zero;
    total.negative += f.negative, total.saturated += f.saturated, total.starved += f.starved;
  }
  return total;
}

}  // namespace wambte::correction
