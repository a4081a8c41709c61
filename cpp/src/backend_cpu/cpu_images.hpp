// From signals at the nodes to images, and the unscattered beam, on the CPU.
#pragma once

#include "simd/isa.hpp"
#include "transport/plan/fine_images.hpp"

namespace wambte {

/// The rows of the forward peak's map are this far apart.
std::size_t peak_stride(const ForwardPeakSetup& forward_peak);
/// The blurred map of the forward peak, or nothing if no ray of the beam comes near the detector.
std::vector<float> peak_map(const Model& model, const ViewSetup& view, Isa isa, const Executor& executor,
                            Work& work);

/// Upsamples the fine images, divides by the open beam, and writes view number `index` of `images`.
void write_images(const Model& model, const ViewSetup& view, const FineImages& fine, const Images& images,
                  std::size_t index, Isa isa, const Executor& executor, Work& work);

/// Exact rays through the user's voxels. Calls `done` once for each row, from any thread.
void direct_images(const Tables& tables, const Detector& detector, const Object& object,
                   const std::vector<View>& views, DirectImage what, float* out, Isa isa,
                   const Executor& executor, const std::function<void()>& done);

}  // namespace wambte
