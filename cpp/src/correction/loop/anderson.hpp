// Anderson's acceleration of a fixed-point iteration.
#pragma once

#include <deque>
#include <optional>

#include "correction/common/stack.hpp"

namespace wambte::correction {

class Anderson {
 public:
  /// The last step does not show the map's slope: it was too long, or the map has since changed.
  void skip_secant() { last_.reset(); }
  /// Improves on the map's `proposal` for the next state. `weight` makes its elements comparable.
  Stack step(const Stack& state, const Stack& proposal, const Stack& weight);

 private:
  struct Step {
    Stack proposal, residual;
  };
  std::optional<Step> last_;
  std::deque<Step> secants_;
};

}  // namespace wambte::correction
