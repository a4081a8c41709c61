// Telling Python of the choice of device.
#pragma once

#include <pybind11/pybind11.h>

#include "device/choice.hpp"

namespace wambte::bindings {

/// Logs the device's note, if it has one. It takes the GIL.
void tell(const Device& device);
/// The entries "device", "device_note" and "warnings" of a report.
pybind11::dict report_of(const Device& device);

}  // namespace wambte::bindings
