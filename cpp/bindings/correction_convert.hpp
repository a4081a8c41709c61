// Conversions between Python objects and the correction's descriptions.
#pragma once

#include "convert.hpp"
#include "correction/pipeline/correct.hpp"

namespace wambte::bindings {

/// Python objects are borrowed: they must outlive the result. Its callbacks take the GIL themselves.
correction::Problem to_problem(const py::handle& problem);
correction::Readout to_readout(const py::handle& readout);
correction::FrameSink to_sink(const py::handle& sink);

correction::Geometry to_geometry(const py::handle& scanner);
correction::Stack to_stack(const Floats& array);
Floats to_array(correction::Stack stack);
/// The arguments of a wambte.VoxelGrid.
py::tuple from_grid(const VoxelGrid& grid);
/// The grid, the materials' indices and their densities.
py::tuple from_body(const correction::Body& body);
/// The views' indices in the scan, and the rows and columns.
py::tuple from_geometry(const correction::Geometry& geometry);

}  // namespace wambte::bindings
