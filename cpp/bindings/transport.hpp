// The transport solver's options and reports, as Python has them.
#pragma once

#include "convert.hpp"
#include "transport/plan/backend.hpp"

namespace wambte::bindings {

/// From wambte.solve.solver.solver_options.
SolverOptions to_solver_options(const py::dict& given);
py::list to_dicts(const std::vector<ViewReport>& reports);

}  // namespace wambte::bindings
