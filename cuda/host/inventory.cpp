// Finding the GPUs.
#include "device/gpu.hpp"
#include "runtime.hpp"

namespace wambte::gpu {
namespace {

std::string version_text(int version) {
  return std::to_string(version / 1000) + "." + std::to_string(version % 1000 / 10);
}

Inventory none(cudaError_t status) {
  cudaGetLastError();
  int driver = 0;
  if (cudaDriverGetVersion(&driver) != cudaSuccess || driver == 0)
    return {true, {}, "no NVIDIA driver was found; install one if this machine has a GPU", false};
  if (status == cudaSuccess || status == cudaErrorNoDevice)
    return {true, {}, "the NVIDIA driver shows no GPU; check nvidia-smi and CUDA_VISIBLE_DEVICES", false};
  if (status == cudaErrorInsufficientDriver) {
    return {true,
            {},
            "the NVIDIA driver is for CUDA " + version_text(driver) + " and wambte was built with " +
                version_text(CUDART_VERSION) + "; update the driver",
            true};
  }
  return {true,
          {},
          std::string("CUDA does not start (") + cudaGetErrorString(status) + "); check nvidia-smi",
          true};
}

}  // namespace

Inventory inventory() {
  int count = 0;
  if (const cudaError_t status = cudaGetDeviceCount(&count); status != cudaSuccess || count == 0)
    return none(status);
  Inventory found{true, {}, {}, false};
  for (int index = 0; index < count; ++index) {
    cudaDeviceProp gpu{};
    if (const cudaError_t status = cudaGetDeviceProperties(&gpu, index); status != cudaSuccess)
      return none(status);
    found.gpus.push_back({gpu.name, gpu.major, gpu.minor, gpu.totalGlobalMem});
  }
  return found;
}

}  // namespace wambte::gpu
