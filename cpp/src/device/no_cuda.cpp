// What a build without CUDA has in place of cuda/.
#ifndef WAMBTE_CUDA

#include "device/gpu.hpp"
#include "wambte/error.hpp"

namespace wambte::gpu {
namespace {

constexpr const char* kWhy = "this build of wambte has no CUDA; install it again with nvcc on the PATH";

}  // namespace

Inventory inventory() { return {false, {}, kWhy, false}; }

std::shared_ptr<Workspace> make_workspace(int) { throw DeviceError(kWhy); }

std::unique_ptr<Transport> make_transport(const std::shared_ptr<Workspace>&, const Portions&) {
  throw DeviceError(kWhy);
}

std::unique_ptr<FdkBackend> make_fdk(const std::shared_ptr<Workspace>&, const FdkLayout&, const RampFilter&) {
  throw DeviceError(kWhy);
}

void trace_images(const std::shared_ptr<Workspace>&, const Tables&, const Detector&, const Object&,
                  const std::vector<View>&, DirectImage, float*, const Executor&,
                  const std::function<void()>&) {
  throw DeviceError(kWhy);
}

}  // namespace wambte::gpu

#endif
