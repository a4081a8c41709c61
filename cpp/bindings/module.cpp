#include "convert.hpp"
#include "simd/isa.hpp"
#include "simd/thread_pool.hpp"
#include "wambte/error.hpp"

namespace py = pybind11;

namespace wambte::bindings {
void bind_device(py::module_& module);
void bind_tables(py::module_& module);
void bind_montecarlo(py::module_& module);
}  // namespace wambte::bindings

namespace {

void raise(const char* type, const char* message) {
  PyErr_SetString(py::module_::import("wambte.errors").attr(type).ptr(), message);
}

// NOLINTNEXTLINE(performance-unnecessary-value-param): pybind11's signature
void translate(std::exception_ptr error) {
  try {
    if (error) std::rethrow_exception(error);
  } catch (const wambte::InputError& e) {
    raise("InputError", e.what());
  } catch (const wambte::DeviceError& e) {
    raise("DeviceError", e.what());
  }
}

}  // namespace

namespace wambte::bindings {
void bind_recon(py::module_& module);
void bind_correction(py::module_& module);
}  // namespace wambte::bindings

PYBIND11_MODULE(_core, module) {
  py::register_local_exception_translator(translate);
  wambte::bindings::bind_device(module);
  wambte::bindings::bind_tables(module);
  wambte::bindings::bind_transport(module);
  wambte::bindings::bind_montecarlo(module);
  wambte::bindings::bind_recon(module);
  wambte::bindings::bind_correction(module);
  module.def("available_threads", &wambte::available_threads);
  module.def("supported_isas", [] {
    std::vector<std::string> names;
    for (const wambte::Isa isa : wambte::supported_isas()) names.emplace_back(wambte::isa_name(isa));
    return names;
  });
}
