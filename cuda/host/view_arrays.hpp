// Memory with a part for each view of a batch.
#pragma once

#include "queue.hpp"
#include "transport/plan/view_setup.hpp"
#include "transport_kernels.hpp"

namespace wambte::gpu {

template <class T>
ByView<T> room_for_each(Queue& queue, std::size_t views, std::size_t each) {
  return {queue.room<T>(views * each), each};
}

/// One copy for all, with each padded to the longest.
template <class T>
ByView<T> send_each(Queue& queue, const std::vector<std::vector<T>>& arrays) {
  std::size_t stride = 0;
  for (const std::vector<T>& array : arrays) stride = std::max(stride, array.size());
  const ByView<T> there = room_for_each<T>(queue, arrays.size(), stride);
  T* all = queue.pinned<T>(arrays.size() * stride);
  for (std::size_t i = 0; i < arrays.size(); ++i)
    std::fill(std::copy(arrays[i].begin(), arrays[i].end(), all + i * stride), all + (i + 1) * stride, T{});
  queue.to_device(there.data, all, arrays.size() * stride * sizeof(T));
  return there;
}

/// One view's part of PixelRows::ends.
inline std::vector<float> end_rows(const Panel& panel, double focus_mm) {
  std::vector<float> ends;
  for (const int row : {0, panel.detector.rows - 1}) {
    const OwnedNodes pixels = OwnedNodes::pixel_row(panel, focus_mm, row);
    for (int array = 0; array < Nodes::kArrays; ++array) {
      const float* values = scalar::node_array(pixels.view(), array);
      ends.insert(ends.end(), values, values + pixels.columns);
    }
  }
  return ends;
}

}  // namespace wambte::gpu
