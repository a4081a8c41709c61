#include "device/choice.hpp"

#include <algorithm>
#include <charconv>

#include "backend_cpu/cpu_images.hpp"
#include "device/trial.hpp"

namespace wambte {
namespace {

int gpu_index(const std::string& name) {
  if (name == "cuda") return 0;
  const std::string prefix = "cuda:";
  if (name.rfind(prefix, 0) == 0) {
    int index = -1;
    const char* end = name.data() + name.size();
    if (std::from_chars(name.data() + prefix.size(), end, index).ptr == end && index >= 0) return index;
  }
  throw InputError("device is '" + name + "'; use one of: auto, cpu, cuda, cuda:N");
}

}  // namespace

std::string Device::name() const { return gpu < 0 ? "cpu" : "cuda:" + std::to_string(gpu); }

void Device::give_up(const DeviceError& error) {
  if (demanded) throw error;
  *this = {-1, false, name() + " was given up: " + error.what(), true, {}};
}

Device first_sound_gpu() {
  const gpu::Inventory found = gpu::inventory();
  Device device{-1, false, found.why_none, found.faulty, {}};
  for (int gpu = 0; gpu < static_cast<int>(found.gpus.size()) && device.gpu < 0; ++gpu) {
    if (const std::string fault = fault_in_trial(gpu); fault.empty()) {
      device.gpu = gpu;
    } else {
      device.note += (device.note.empty() ? "cuda:" : "; cuda:") + std::to_string(gpu) + " (" +
                     found.gpus[gpu].name + ") is not used: " + fault;
      device.unexpected = true;
    }
  }
  return device;
}

Device choose_device(const std::string& name) {
  if (name == "cpu") return {-1, true, {}, false, {}};
  if (name == "auto") {
    static const Device sound = first_sound_gpu();
    Device device = sound;
    if (device.gpu >= 0) device.workspace = gpu::make_workspace(device.gpu);
    return device;
  }
  const int index = gpu_index(name);
  const gpu::Inventory found = gpu::inventory();
  const int count = static_cast<int>(found.gpus.size());
  if (count == 0)
    throw DeviceError("the device " + name + " cannot be used: " + found.why_none +
                      ", or use the device cpu");
  if (index >= count) {
    throw DeviceError("there is no device " + name +
                      "; the last GPU here is cuda:" + std::to_string(count - 1));
  }
  return {index, true, {}, false, gpu::make_workspace(index)};
}

FdkBackendFactory fdk_backend(const Device& device, int threads, Isa isa, Device* outcome) {
  return [=](const FdkLayout& layout, const RampFilter& ramp) {
    Device own = device;
    Device& used = outcome == nullptr ? own : (*outcome = device);
    try {
      if (used.gpu >= 0) return gpu::make_fdk(used.workspace, layout, ramp);
    } catch (const DeviceError& error) {
      used.give_up(error);
    }
    return cpu_fdk_backend(threads, isa)(layout, ramp);
  };
}

void direct_images(Device& device, const Tables& tables, const Detector& detector, const Object& object,
                   const std::vector<View>& views, DirectImage what, float* out, Isa isa,
                   const Executor& executor, const std::function<void()>& done) {
  std::size_t told = 0;
  try {
    if (device.gpu >= 0 && what != DirectImage::kOpenBeam) {
      return gpu::trace_images(device.workspace, tables, detector, object, views, what, out, executor, [&] {
        ++told;
        done();
      });
    }
  } catch (const DeviceError& error) {
    device.give_up(error);
  }
  // The CPU starts again, and must not tell of more rows than there are.
  std::atomic<std::size_t> rows{0};
  direct_images(tables, detector, object, views, what, out, isa, executor, [&] {
    if (++rows > told) done();
  });
}

}  // namespace wambte
