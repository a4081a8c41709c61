// Small stacks of images: binned frames, or the slices of a coarse volume.
#pragma once

#include <array>
#include <cstddef>
#include <vector>

#include "correction/common/compute.hpp"
#include "recon/frames.hpp"

namespace wambte::correction {

using Indices = std::vector<std::size_t>;

/// Frames x rows x columns, or z x y x x.
struct Stack {
  Stack() = default;
  Stack(std::size_t frames, int rows, int columns, float value = 0)
      : frames(frames), rows(rows), columns(columns), values(frames * pixels(), value) {}
  explicit Stack(const VoxelGrid& grid, float value = 0)
      : Stack(grid.size[2], grid.size[1], grid.size[0], value) {}

  [[nodiscard]] Stack like(float value = 0) const { return {frames, rows, columns, value}; }
  [[nodiscard]] FrameShape shape() const { return {frames, rows, columns}; }
  [[nodiscard]] std::size_t pixels() const { return static_cast<std::size_t>(rows) * columns; }
  [[nodiscard]] std::size_t size() const { return values.size(); }
  [[nodiscard]] bool empty() const { return values.empty(); }

  float* frame(std::size_t index) { return values.data() + index * pixels(); }
  [[nodiscard]] const float* frame(std::size_t index) const { return values.data() + index * pixels(); }
  float& operator[](std::size_t i) { return values[i]; }
  const float& operator[](std::size_t i) const { return values[i]; }
  float& at(std::size_t index, std::size_t row, std::size_t column) {
    return frame(index)[row * columns + column];
  }
  [[nodiscard]] const float& at(std::size_t index, std::size_t row, std::size_t column) const {
    return frame(index)[row * columns + column];
  }

  std::size_t frames = 0;
  int rows = 0, columns = 0;
  std::vector<float> values;
};

/// An image on a grid.
struct Volume {
  VoxelGrid grid;
  Stack values;
};

/// function(first[i], rest[i]...) for every element of stacks of one shape.
template <class Function, class... Stacks>
Stack mapped(Function function, Stack first, const Stacks&... rest) {
  for (std::size_t i = 0; i < first.size(); ++i) first[i] = function(first[i], rest[i]...);
  return first;
}

/// exp(factor * x) and factor * ln(x).
Stack exp_of(Stack stack, float factor, Isa isa);
Stack log_of(Stack stack, float factor, Isa isa);

float largest(const Stack& stack);
double mean(const float* values, std::size_t count);
/// Linear between the two nearest values; there must be at least one.
double quantile(std::vector<float> values, double share);

Stack picked(const Stack& stack, const Indices& frames);
/// Adds the frames of `more` at the end.
void append(Stack& stack, const Stack& more);
/// Of two single frames with as many rows.
Stack side_by_side(const Stack& left, const Stack& right);
Stack cropped(const Stack& stack, PixelWindow window);
/// Undoes `cropped`, with the edge repeated outwards.
Stack uncropped(const Stack& stack, PixelWindow window, int rows, int columns);

/// A Gaussian blur of images of one size.
class Blur {
 public:
  enum class Edge {
    kRenormalise,  ///< A constant image stays constant.
    kLose          ///< Beyond the edge is 0.
  };
  /// The sigmas are in pixels: down the rows, and across the columns.
  Blur(int rows, int columns, std::array<double, 2> sigmas, Edge edge, Isa isa);
  /// `out` may be `in`.
  void apply(const float* in, float* out) const;

 private:
  struct Kernel {
    Kernel(int count, double sigma, Edge edge);
    int count, radius;
    std::vector<float> taps, gains;
  };
  Kernel down_, across_;
  Isa isa_;
};

/// Each frame, with sigmas in pixels: down and across.
Stack blurred(Stack stack, std::array<double, 2> sigmas, const Compute& compute);
/// Along all three axes, with a sigma in voxels.
Stack blurred_volume(const Stack& stack, double sigma, const Compute& compute);

}  // namespace wambte::correction
