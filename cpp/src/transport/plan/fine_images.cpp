#include "transport/plan/fine_images.hpp"

#include <algorithm>
#include <cmath>

#include "geometry/resample.hpp"
#include "transport/tuning.hpp"

namespace wambte {
namespace {

using Image = std::vector<float>;

void add_forward_peak(const Model& model, const ViewSetup& view, const float* map, std::size_t stride,
                      Image& rayleigh) {
  const ForwardPeakSetup& forward_peak = view.forward_peak;
  const Physics physics = model.physics.view();
  const float* grid = scalar::table_row(physics, model.matter().typical_group) + physics.channels;
  const OwnedNodes fine = OwnedNodes::lattice(view.panel, model.focus_mm, view.fine[0], view.fine[1]);
  const Nodes nodes = fine.view();
  const scalar::GridCrossing aligned =
      physics.grid.layers > 0 ? scalar::cross_grid(physics.grid, 0.F, 1.F) : scalar::GridCrossing{};
  const float focused = scalar::through_grid(physics.grid, {{aligned, aligned}}, grid[0], grid[1]);
  for (int node = 0; node < fine.count(); ++node) {
    const scalar::Sight line = scalar::sight(nodes, node, view.beam);
    const scalar::Shadow at =
        scalar::shadow_of(view.beam, scalar::node_vector(nodes, Nodes::kPosition, node));
    const double x = std::clamp((at.a - forward_peak.first_mm[0]) / forward_peak.pitch_mm[0], 0.0,
                                forward_peak.size[0] - 1.001);
    const double y = std::clamp((at.b - forward_peak.first_mm[1]) / forward_peak.pitch_mm[1], 0.0,
                                forward_peak.size[1] - 1.001);
    const auto i = static_cast<std::size_t>(x), j = static_cast<std::size_t>(y);
    const auto fx = static_cast<float>(x - static_cast<double>(i)),
               fy = static_cast<float>(y - static_cast<double>(j));
    const float *low = map + j * stride + i, *high = low + stride;
    float value = (low[0] + fx * (low[1] - low[0])) * (1 - fy) + (high[0] + fx * (high[1] - high[0])) * fy;
    // From the beam plane to the detector's surface, and from a grid that is in focus to this one.
    value *= line.cosine / scalar::dot(line.direction, scalar::splat3(view.beam.normal)) * at.magnification *
             at.magnification;
    if (physics.grid.layers > 0) {
      value *=
          scalar::through_grid(physics.grid, scalar::crossings(physics.grid, nodes, node, line, view.beam.v),
                               grid[0], grid[1]) /
          focused;
    }
    rayleigh[node % fine.rows * fine.columns + node / fine.rows] += value;
  }
}

// The forward peak takes a photon to cross the matter that its ray does. It really drifts aside, by a share
// of the peak's width that is its way in the object over its way to the panel. That moves signal across the
// edges of shadows, by about that share of what a blur of the peak's width would move.
double peak_error(const Model& model, const ViewSetup& view, const Image& peak, const Image& total) {
  constexpr int kWidth = 2;  // In pitches of the fine lattice: half a spacing of the nodes.
  const auto [columns, rows] = view.fine;
  double squares = 0;
  for (int j = 0; j < rows; ++j) {
    for (int i = 0; i < columns; ++i) {
      const auto bend = [&, at = j * columns + i](int place, int count, int stride) {
        const int reach = stride * std::min({kWidth, place, count - 1 - place});
        return peak[at - reach] - 2 * peak[at] + peak[at + reach];
      };
      squares += std::pow(
          (bend(i, columns, 1) + bend(j, rows, columns)) / 4 / (std::abs(total[j * columns + i]) + 1e-300),
          2);
    }
  }
  const double way_mm = std::min(model.outline.depth, 2.0) / model.outline.per_mm / 2;
  return tuning::kPeakErrorFactor * way_mm / (way_mm + view.gap_mm) * std::sqrt(squares / (columns * rows));
}

}  // namespace

Image upsample(const OwnedNodes& nodes, const float* values, std::array<int, 2> size, int points) {
  const float peak = *std::max_element(values, values + nodes.count());
  if (!(peak > 0)) return Image(static_cast<std::size_t>(size[0]) * size[1]);
  constexpr float kFloor = 1e-3F;
  Image logs(nodes.count());
  std::transform(values, values + nodes.count(), logs.begin(),
                 [&](float x) { return std::log2(std::max(x / peak, 0.F) + kFloor); });
  Image image = resample_transposed(logs.data(), interpolation(nodes.columns, size[0], points),
                                    interpolation(nodes.rows, size[1], points));
  for (float& value : image) value = (std::exp2(value) - kFloor) * peak;
  return image;
}

Image mean_multiple(const ViewSetup& view, const NodeSignals& signals) {
  const auto padded = static_cast<std::size_t>(view.multiple_nodes.padded);
  Image mean(padded);
  for (std::size_t i = 0; i < signals.multiple.size(); ++i)
    mean[i % padded] += static_cast<float>(signals.multiple[i] / signals.paths / kReplicates);
  return mean;
}

FineImages fine_images(const Model& model, const ViewSetup& view, const NodeSignals& signals,
                       const float* peak_map, std::size_t stride, ViewReport& report) {
  const auto first_order = [&](const Image& values) {
    return upsample(view.first_nodes, values.data(), view.fine, 6);
  };
  const Image wide = first_order(signals.first);
  FineImages fine{Image(wide.size()),
                  {},
                  {},
                  upsample(view.multiple_nodes, mean_multiple(view, signals).data(), view.fine, 4)};
  Image& total = fine[0];
  if (peak_map != nullptr) add_forward_peak(model, view, peak_map, stride, total);
  if (!signals.compton.empty()) {
    Image rest = signals.first;
    for (std::size_t i = 0; i < rest.size(); ++i) rest[i] -= signals.compton[i];
    Image &compton = fine[1] = first_order(signals.compton), &rayleigh = fine[2] = first_order(rest);
    for (std::size_t i = 0; i < wide.size(); ++i) {
      // Each is interpolated by itself, so they do not quite add up.
      const float shifted = std::max(compton[i], 0.F), both = shifted + std::max(rayleigh[i], 0.F);
      compton[i] = both > 0 ? wide[i] * (shifted / both) : 0.F;
      rayleigh[i] = wide[i] - compton[i] + total[i];
    }
  }
  const Image peak = total;
  for (std::size_t i = 0; i < wide.size(); ++i) total[i] += wide[i] + fine[3][i];
  report.peak_error = peak_error(model, view, peak, total);
  return fine;
}

}  // namespace wambte
