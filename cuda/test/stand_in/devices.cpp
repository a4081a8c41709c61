// The machine's GPUs, and errors.
#include <cstdio>
#include <cstdlib>

#include "stand_in.hpp"

namespace stand_in {
namespace {

int current = 0;

}  // namespace

Machine machine;

void fail(const char* what) {
  std::fprintf(stderr, "CUDA stand-in: %s\n", what);
  std::_Exit(1);
}

int current_gpu() { return current; }

}  // namespace stand_in

using stand_in::machine;

const char* cudaGetErrorString(cudaError_t error) {
  return error == cudaErrorMemoryAllocation ? "out of memory" : "unspecified failure";
}

cudaError_t cudaGetLastError() { return cudaSuccess; }

cudaError_t cudaDriverGetVersion(int* version) {
  *version = machine.driver_version;
  return cudaSuccess;
}

cudaError_t cudaGetDeviceCount(int* count) {
  if (machine.driver_version < CUDART_VERSION) return cudaErrorInsufficientDriver;
  *count = machine.gpus;
  return machine.gpus == 0 ? cudaErrorNoDevice : cudaSuccess;
}

cudaError_t cudaGetDeviceProperties(cudaDeviceProp* properties, int) {
  *properties = {"stand-in", 7, 5, machine.memory_bytes};
  return cudaSuccess;
}

cudaError_t cudaDeviceGetAttribute(int* value, cudaDeviceAttr, int) {
  *value = machine.most_shared_bytes;
  return cudaSuccess;
}

cudaError_t cudaGetDevice(int* device) {
  *device = stand_in::current;
  return cudaSuccess;
}

cudaError_t cudaSetDevice(int device) {
  if (device < 0 || device >= machine.gpus) return cudaErrorInvalidDevice;
  stand_in::current = device;
  return cudaSuccess;
}
