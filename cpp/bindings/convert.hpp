// Conversions between Python objects and the core's descriptions.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <functional>
#include <vector>

#include "wambte/types.hpp"

namespace wambte::bindings {

namespace py = pybind11;

using Floats = py::array_t<float, py::array::c_style | py::array::forcecast>;
using Doubles = py::array_t<double, py::array::c_style | py::array::forcecast>;

/// From an array of views x 4 x 3.
std::vector<View> to_views(const Doubles& vectors);
/// From a wambte.Scanner.
Detector to_detector(const py::handle& scanner);
/// From a wambte.VoxelGrid.
VoxelGrid to_grid(const py::handle& grid);
/// From a wambte.tables.Tables.
Tables to_tables(const py::handle& tables);
/// Borrows the arrays, which must have the grid's shape.
Object to_object(const py::handle& grid, const std::vector<Floats>& densities);

/// For work that runs without the GIL: lets Ctrl-C through, and hands `done` to `progress` unless that is
/// None. `progress` must outlive the result.
std::function<void(double done)> to_progress(const py::object& progress);

void bind_transport(py::module_& module);

}  // namespace wambte::bindings
