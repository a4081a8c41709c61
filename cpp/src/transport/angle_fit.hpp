// Fills the tables that transport/angle_table.hpp reads, and those for drawing angles.
#pragma once

#include <array>
#include <functional>

#include "transport/leg.hpp"

namespace wambte {

using OfCosine = std::function<double(double)>;

/// By least squares, so that each piece has the right mean.
void fit_cubics(float* table, double knee, const OfCosine& f);
void fit_lines(float* table, double knee, const OfCosine& f);

/// Lines for an attenuation to base 2, so that each piece has the right mean transmission through `path_mm`.
void fit_attenuation(float* table, double knee, double path_mm, const OfCosine& f);

/// For each softening level, the weights that turn a Rayleigh table into the integral that softening takes
/// away.
using NarrowWeights = std::array<std::array<double, kAngles>, scalar::kSoftLevels>;
NarrowWeights narrow_weights(float knee);

/// Fills the quantiles of sin(theta / 2), and returns the integral of f over the sphere.
double fit_quantiles(float* quantiles, double knee, const OfCosine& f);

}  // namespace wambte
