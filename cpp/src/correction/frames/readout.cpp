#include "correction/frames/readout.hpp"

#include <algorithm>

namespace wambte::correction {

void convert_values(const std::uint16_t* values, std::size_t count, float* out) {
  std::copy_n(values, count, out);
}
void convert_values(const float* values, std::size_t count, float* out) { std::copy_n(values, count, out); }

}  // namespace wambte::correction
