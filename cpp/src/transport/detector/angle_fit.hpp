// Fills the tables that transport/detector/angle_table.hpp reads, and those for drawing angles.
#pragma once

#include <array>
#include <cstdint>

#include "transport/detector/angle_table.hpp"

namespace wambte {

/// Gauss points in each piece: twice what a cubic needs, since there may be a threshold or an absorption
/// edge.
constexpr int kPiecePoints = 8;

/// A function of the angle at those points, from forwards to backwards.
using Samples = std::array<double, std::size_t{kPieces} * kPiecePoints>;
/// s = 1 - cos(theta) at them.
const Samples& sample_places();
/// The integral over the sphere.
double integral(const Samples& f);

/// By least squares, so that each piece has the right mean.
void fit_cubics(float* table, const Samples& f);
void fit_lines(float* table, const Samples& f);
/// Lines for an attenuation to base 2, so that each piece has the right mean transmission through `path_mm`.
void fit_attenuation(float* table, double path_mm, const Samples& f);

/// Fills kQuantiles intervals of sin(theta / 2), which are equally likely for both processes together. Each
/// has a word with both ends, in counts of kHalfSineUnit, and then the bits of its Compton share.
void fit_quantiles(std::int32_t* intervals, const Samples& compton, const Samples& rayleigh);

}  // namespace wambte
