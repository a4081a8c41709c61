#include "host/stages.hpp"

namespace wambte::gpu {

void StageClock::restart() {
  stages_.clear();
  if (events_.empty()) events_.emplace_back();
  events_.front().record(stream_);
}

void StageClock::charge(Stage stage) {
  if (events_.size() == stages_.size() + 1) events_.emplace_back();
  stages_.push_back(stage);
  events_[stages_.size()].record(stream_);
}

std::array<double, kStages> StageClock::seconds() const {
  std::array<double, kStages> seconds{};
  for (std::size_t i = 0; i < stages_.size(); ++i)
    seconds[stages_[i]] += events_[i + 1].seconds_since(events_[i]);
  return seconds;
}

}  // namespace wambte::gpu
