// Choosing between the CPU and a GPU.
#pragma once

#include <string>

#include "device/gpu.hpp"
#include "wambte/error.hpp"

namespace wambte {

struct Device {
  int gpu = -1;                               ///< Its index, or -1 for the CPU.
  bool demanded = false;                      ///< The caller named it, so nothing else will do.
  std::string note;                           ///< Why "auto" gave the CPU, or passed over a GPU.
  bool unexpected = false;                    ///< The note is about a GPU or driver that is there and failed.
  std::shared_ptr<gpu::Workspace> workspace;  ///< Of the GPU. Copies of a device share it.

  /// "cpu" or "cuda:N".
  [[nodiscard]] std::string name() const;
  /// Turns to the CPU after a GPU failed, or throws the error if that GPU was demanded.
  void give_up(const DeviceError& error);
};

/// From "auto", "cpu", "cuda" or "cuda:N". Throws DeviceError if a GPU is named and missing.
/// "auto" is first_sound_gpu(), which a process runs once: it tells of the machine, not of any plan.
Device choose_device(const std::string& name);

/// The first GPU that agrees with the CPU on a few small problems, or else the CPU. It has no workspace.
Device first_sound_gpu();

/// FDK on `device`. If "auto" chose a GPU that cannot hold the volume, `*outcome` tells of the change to the
/// CPU.
FdkBackendFactory fdk_backend(const Device& device, int threads, Isa isa, Device* outcome = nullptr);

/// direct_images on `device`, which changes if its GPU fails.
void direct_images(Device& device, const Tables& tables, const Detector& detector, const Object& object,
                   const std::vector<View>& views, DirectImage what, float* out, Isa isa,
                   const Executor& executor, const std::function<void()>& done);

}  // namespace wambte
