// From the signals at the nodes to images on a view's fine lattice, on the host for either back end.
#pragma once

#include "transport/plan/backend.hpp"

namespace wambte {

/// From nodes, column by column, to a lattice, row by row, through the nearest `points`. Scatter falls off
/// about exponentially, so its logarithm is what is interpolated.
std::vector<float> upsample(const OwnedNodes& nodes, const float* values, std::array<int, 2> size,
                            int points);

/// The higher orders at their nodes, from all replicates together.
std::vector<float> mean_multiple(const ViewSetup& view, const NodeSignals& signals);

/// The open beam is worked out on this many rows of pixels, and is smooth between them.
inline int open_beam_rows(const Detector& detector) { return std::min(detector.rows, 9); }

/// Those of Images, in its order, on the view's fine lattice, row by row. Without the Compton signal, the two
/// parts of the first order are empty.
using FineImages = std::array<std::vector<float>, 4>;
/// `peak_map` is the blurred map, with rows `stride` apart, or null. Sets ViewReport::peak_error.
FineImages fine_images(const Model& model, const ViewSetup& view, const NodeSignals& signals,
                       const float* peak_map, std::size_t stride, ViewReport& report);

}  // namespace wambte
