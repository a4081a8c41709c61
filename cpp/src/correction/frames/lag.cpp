#include "correction/frames/lag.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace wambte::correction {

void LagFilter::apply(std::size_t first, float* signal, FrameShape shape, const Executor& executor) {
  if (first == 0) {
    stored_ = Stack(terms_.size(), shape.rows, shape.columns);
    for (std::size_t k = 0; k < terms_.size(); ++k) std::copy_n(signal, shape.pixels(), stored_.frame(k));
  } else if (first != next_) {
    throw std::logic_error("lag is removed from frames in their order");
  }
  next_ = first + shape.frames;
  double prompt = 1;
  std::vector<float> released;
  for (const LagTerm& term : terms_) {
    prompt -= term.share;
    released.push_back(static_cast<float>(-std::expm1(-1 / term.frames)));
  }
  const auto per_prompt = static_cast<float>(1 / prompt);
  const std::size_t columns = shape.columns;
  executor.run(shape.rows, [&](std::size_t row, const Executor&) {
    for (std::size_t frame = 0; frame < shape.frames; ++frame) {
      float* x = signal + frame * shape.pixels() + row * columns;
      for (std::size_t k = 0; k < terms_.size(); ++k) {
        const float share = static_cast<float>(terms_[k].share), *stored = &stored_.at(k, row, 0);
        for (std::size_t c = 0; c < columns; ++c) x[c] -= share * stored[c];
      }
      for (std::size_t c = 0; c < columns; ++c) x[c] *= per_prompt;
      for (std::size_t k = 0; k < terms_.size(); ++k) {
        float rate = released[k], *stored = &stored_.at(k, row, 0);
        for (std::size_t c = 0; c < columns; ++c) stored[c] += rate * (x[c] - stored[c]);
      }
    }
  });
}

}  // namespace wambte::correction
