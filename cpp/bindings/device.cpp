#include "device.hpp"

#include "convert.hpp"

namespace wambte::bindings {
namespace {

using namespace pybind11::literals;

py::dict inventory() {
  const gpu::Inventory found = gpu::inventory();
  py::list gpus;
  for (const gpu::Description& gpu : found.gpus) {
    gpus.append(
        py::dict("name"_a = gpu.name, "memory_bytes"_a = gpu.memory_bytes,
                 "compute_capability"_a = std::to_string(gpu.major) + "." + std::to_string(gpu.minor)));
  }
  return py::dict("built"_a = found.built, "gpus"_a = gpus, "why_none"_a = found.why_none);
}

py::dict choose(const std::string& name) {
  Device device;
  {
    const py::gil_scoped_release release;
    device = choose_device(name);
  }
  return report_of(device);
}

}  // namespace

void tell(const Device& device) {
  if (device.note.empty()) return;
  const py::gil_scoped_acquire acquire;
  py::module_::import("wambte.system.devices").attr("tell")(device.name(), device.note, device.unexpected);
}

py::dict report_of(const Device& device) {
  py::list warnings;
  if (device.unexpected) warnings.append(device.note);
  return py::dict("device"_a = device.name(),
                  "device_note"_a = device.note.empty() ? py::none() : py::cast(device.note),
                  "warnings"_a = warnings);
}

void bind_device(py::module_& module) {
  module.def("gpu_inventory", &inventory);
  module.def("choose_device", &choose);
}

}  // namespace wambte::bindings
