// Charging time to the stages of a view.
#pragma once

#include <chrono>

#include "transport/plan/backend.hpp"

namespace wambte {

class Stopwatch {
 public:
  explicit Stopwatch(Work& work) : work_(work) {}
  /// Charges the time since the last call.
  void charge(Stage stage) {
    const auto now = std::chrono::steady_clock::now();
    work_.seconds[stage] += std::chrono::duration<double>(now - last_).count();
    last_ = now;
  }

 private:
  Work& work_;
  std::chrono::steady_clock::time_point last_ = std::chrono::steady_clock::now();
};

inline std::size_t tasks_for(std::size_t items, std::size_t a_task) { return (items + a_task - 1) / a_task; }

/// Runs tasks that each record their own work, and adds that up in order.
template <class Task>
void run_timed(const Executor& executor, std::size_t count, Work& total, Task task) {
  std::vector<Work> works(count);
  executor.run(count, [&](std::size_t index, const Executor& inner) {
    Work work;  // Local, so that threads do not write to one cache line.
    task(index, inner, work);
    works[index] = work;
  });
  for (const Work& work : works) total += work;
}

}  // namespace wambte
