// Wall time, for the report.
#pragma once

#include <chrono>
#include <utility>

namespace wambte::correction {

class Stopwatch {
 public:
  /// The seconds since it was made, or since the last lap.
  double lap() {
    const Clock::time_point now = Clock::now();
    return std::chrono::duration<double>(now - std::exchange(start_, now)).count();
  }

 private:
  using Clock = std::chrono::steady_clock;
  Clock::time_point start_ = Clock::now();
};

}  // namespace wambte::correction
