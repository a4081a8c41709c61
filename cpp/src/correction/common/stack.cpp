#include "correction/common/stack.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "correction/tuning.hpp"
#include "geometry/vec3.hpp"
#include "recon/arrays.hpp"

namespace wambte::correction {

Stack exp_of(Stack stack, float factor, Isa isa) {
  WAMBTE_KERNEL(isa, exp_run)(stack.frame(0), factor, stack.frame(0), stack.size());
  return stack;
}

Stack log_of(Stack stack, float factor, Isa isa) {
  WAMBTE_KERNEL(isa, log_run)(stack.frame(0), factor, stack.frame(0), stack.size());
  return stack;
}

float largest(const Stack& stack) { return *std::max_element(stack.values.begin(), stack.values.end()); }

double mean(const float* values, std::size_t count) {
  return std::reduce(values, values + count, 0.0, [](double a, double b) { return a + b; }) /
         static_cast<double>(count);
}

double quantile(std::vector<float> values, double share) {
  const double place = share * static_cast<double>(values.size() - 1);
  const auto low = values.begin() + static_cast<std::ptrdiff_t>(place);
  std::nth_element(values.begin(), low, values.end());
  if (low + 1 == values.end()) return *low;
  return *low + (place - std::floor(place)) * (*std::min_element(low + 1, values.end()) - *low);
}

Stack picked(const Stack& stack, const Indices& frames) {
  Stack out(frames.size(), stack.rows, stack.columns);
  for (std::size_t i = 0; i < frames.size(); ++i)
    std::copy_n(stack.frame(frames[i]), stack.pixels(), out.frame(i));
  return out;
}

void append(Stack& stack, const Stack& more) {
  stack.values.insert(stack.values.end(), more.values.begin(), more.values.end());
  stack.frames += more.frames;
  stack.rows = more.rows, stack.columns = more.columns;
}

Stack side_by_side(const Stack& left, const Stack& right) {
  Stack both(1, left.rows, left.columns + right.columns);
  for (int row = 0; row < both.rows; ++row)
    std::copy_n(&right.at(0, row, 0), right.columns,
                std::copy_n(&left.at(0, row, 0), left.columns, &both.at(0, row, 0)));
  return both;
}

Stack cropped(const Stack& stack, PixelWindow window) {
  Stack out(stack.frames, window.rows, window.columns);
  for (std::size_t frame = 0; frame < stack.frames; ++frame) {
    for (int row = 0; row < window.rows; ++row) {
      std::copy_n(&stack.at(frame, window.first_row + row, window.first_column), window.columns,
                  &out.at(frame, row, 0));
    }
  }
  return out;
}

Stack uncropped(const Stack& stack, PixelWindow window, int rows, int columns) {
  Stack out(stack.frames, rows, columns);
  for (std::size_t frame = 0; frame < stack.frames; ++frame) {
    for (int row = 0; row < rows; ++row) {
      const float* from = &stack.at(frame, std::clamp(row - window.first_row, 0, window.rows - 1), 0);
      float* to = std::fill_n(&out.at(frame, row, 0), window.first_column, from[0]);
      to = std::copy_n(from, window.columns, to);
      std::fill_n(to, columns - window.first_column - window.columns, from[window.columns - 1]);
    }
  }
  return out;
}

Blur::Kernel::Kernel(int count, double sigma, Edge edge)
    : count(count), radius(static_cast<int>(std::min<double>(tuning::kBlurReach * sigma, count - 1))) {
  for (int k = -radius; k <= radius; ++k)
    taps.push_back(k == 0 ? 1.F : static_cast<float>(std::exp(-0.5 * k * k / (sigma * sigma))));
  // A narrow one is too coarsely sampled for the integral's norm, and a wide one is cut off for the sum's.
  const double whole = std::max(std::reduce(taps.begin(), taps.end(), 0.0), std::sqrt(2 * kPi) * sigma);
  for (int i = 0; i < count; ++i) {
    const auto first = taps.begin() + std::max(radius - i, 0),
               end = taps.end() - std::max(i + radius + 1 - count, 0);
    gains.push_back(static_cast<float>(1 / (edge == Edge::kLose ? whole : std::reduce(first, end, 0.0))));
  }
}

Blur::Blur(int rows, int columns, std::array<double, 2> sigmas, Edge edge, Isa isa)
    : down_(rows, sigmas[0], edge), across_(columns, sigmas[1], edge), isa_(isa) {}

void Blur::apply(const float* in, float* out) const {
  const auto sum = WAMBTE_KERNEL(isa_, weighted_sum);
  const std::size_t columns = across_.count;
  std::vector<float> padded(columns + across_.taps.size() - 1), between(down_.count * columns);
  for (int row = 0; row < down_.count; ++row) {
    std::copy_n(in + row * columns, columns, &padded[across_.radius]);
    sum({padded.data(), 1, across_.taps.data(), 2 * across_.radius + 1, &between[row * columns], columns});
  }
  for (int row = 0; row < down_.count; ++row) {
    const int first = std::max(row - down_.radius, 0), last = std::min(row + down_.radius, down_.count - 1);
    float* to = out + row * columns;
    sum({&between[first * columns], across_.count, &down_.taps[first - row + down_.radius], last - first + 1,
         to, columns});
    for (std::size_t c = 0; c < columns; ++c) to[c] *= down_.gains[row] * across_.gains[c];
  }
}

Stack blurred(Stack stack, std::array<double, 2> sigmas, const Compute& compute) {
  const Blur blur(stack.rows, stack.columns, sigmas, Blur::Edge::kRenormalise, compute.isa);
  compute.executor().run(stack.frames,
                         [&](std::size_t i, const Executor&) { blur.apply(stack.frame(i), stack.frame(i)); });
  return stack;
}

Stack blurred_volume(const Stack& stack, double sigma, const Compute& compute) {
  Stack out = blurred(stack, {sigma, sigma}, compute);
  // With each slice as one long row, blurring down the rows runs along z.
  Blur(static_cast<int>(out.frames), static_cast<int>(out.pixels()), {sigma, 0}, Blur::Edge::kRenormalise,
       compute.isa)
      .apply(out.frame(0), out.frame(0));
  return out;
}

}  // namespace wambte::correction
