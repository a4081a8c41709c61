#include "transport/plan/secondary.hpp"

#include <algorithm>
#include <cmath>

namespace wambte {
namespace {

// Of the aim: a noise that adds little in quadrature.
constexpr double kEmissionShare = 0.25;
constexpr double kPilotAim = 10;  // Times that, for a first look at its shape.
// The relative RMS error of the stray radiation: in the open, and behind an object, which is taken as flat.
// bench/physics.py measures the second against Monte Carlo.
constexpr double kOpenStrayError = 0.008, kStrayError = 0.05;

enum Part { kTotal, kCompton, kRayleigh, kMultiple };

struct Emitted {
  std::vector<float> image;
  double noise, node_error;
};

Emitted emitted_on(const OwnedNodes& nodes, double aim, const Model& model, const ViewSetup& view,
                   const std::vector<float>& rest) {
  std::vector<float> others;
  for (int node = 0; node < nodes.count(); ++node) {
    const long column = std::lround(node_pixel(node / nodes.rows, nodes.columns, view.fine[0])),
               row = std::lround(node_pixel(node % nodes.rows, nodes.rows, view.fine[1]));
    others.push_back(std::max(rest[row * view.fine[0] + column], 0.F));
  }
  const Emission::Result result = model.emission.at_nodes(model.levels, model.physics.view(), view.beam,
                                                          nodes.view(), others, aim, model.options.seed);
  std::vector<float> cubic = upsample(nodes, result.signal.data(), view.fine, 4);
  const std::vector<float> linear = upsample(nodes, result.signal.data(), view.fine, 2);
  double squares = 0;
  for (std::size_t i = 0; i < cubic.size(); ++i)
    squares += std::pow((cubic[i] - linear[i]) / (std::abs(rest[i] + cubic[i]) + 1e-300), 2);
  const double node_error = std::sqrt(squares / static_cast<double>(cubic.size()));
  return {std::move(cubic), result.error, node_error};
}

// Where a face is seen edge on, emission has structure that only the first order's nodes resolve.
void add_emission(const Model& model, const ViewSetup& view, FineImages& fine, ViewReport& report) {
  const double aim = kEmissionShare * model.aim;
  Emitted emitted = emitted_on(view.multiple_nodes, kPilotAim * aim, model, view, fine[kTotal]);
  const bool smooth = emitted.node_error < 2 * aim;
  if (!smooth || emitted.noise > aim)
    emitted = emitted_on(smooth ? view.multiple_nodes : view.first_nodes, aim, model, view, fine[kTotal]);
  for (const Part part : {kTotal, kMultiple}) {
    for (std::size_t i = 0; i < emitted.image.size(); ++i) fine[part][i] += emitted.image[i];
  }
  report.error = std::hypot(report.error, emitted.noise, emitted.node_error);
}

void add_stray(const Model& model, const ViewSetup& view, FineImages& fine, ViewReport& report,
               const Executor& executor) {
  const StrayRadiation::Result stray = model.stray->on_lattice(view.panel, model.levels, view.fine, executor);
  const std::size_t count = stray.parts[0].size();
  for (std::size_t part = 0; view.dark && part < fine.size(); ++part) fine[part].assign(count, 0.F);
  double squares = 0;
  for (std::size_t i = 0; i < count; ++i) {
    const float own = fine[kTotal][i], again = stray.gain * own;
    const float added = stray.parts[0][i] + stray.parts[1][i] + stray.parts[2][i] + again;
    fine[kTotal][i] += added;
    fine[kMultiple][i] += stray.parts[2][i] + again;
    for (const Part part : {kCompton, kRayleigh}) {
      if (!fine[part].empty()) fine[part][i] += stray.parts[part - kCompton][i];
    }
    const double behind = std::abs(own) / (std::abs(own) + std::abs(added) + 1e-300);
    const double error = std::hypot(kOpenStrayError, kStrayError * behind);
    squares += std::pow(std::hypot(report.error * behind, error * (1 - behind)), 2);
  }
  report.error = std::sqrt(squares / static_cast<double>(count));
}

}  // namespace

void add_secondary(const Model& model, const ViewSetup& view, FineImages& fine, ViewReport& report,
                   const Executor& executor) {
  if (!view.dark && !model.emission.empty()) add_emission(model, view, fine, report);
  if (model.stray) add_stray(model, view, fine, report, executor);
}

}  // namespace wambte
