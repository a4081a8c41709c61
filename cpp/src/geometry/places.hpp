// Finding the places between which a detector is moved during a scan.
#pragma once

#include <algorithm>
#include <cstddef>
#include <numeric>
#include <vector>

namespace wambte {

/// A larger step sideways than this share of the detector's width starts another sweep.
constexpr double kSweepJump = 0.1;

/// The views of each sweep, in their order, from where each view's detector stands and from its width.
inline std::vector<std::vector<std::size_t>> sweeps_by_place(const std::vector<double>& places,
                                                             double width) {
  std::vector<std::size_t> views(places.size());
  std::iota(views.begin(), views.end(), 0);
  std::stable_sort(views.begin(), views.end(), [&](auto a, auto b) { return places[a] < places[b]; });
  std::vector<std::vector<std::size_t>> sweeps;
  for (const std::size_t view : views) {
    if (sweeps.empty() || places[view] - places[sweeps.back().back()] > kSweepJump * width)
      sweeps.emplace_back();
    sweeps.back().push_back(view);
  }
  for (auto& sweep : sweeps) std::sort(sweep.begin(), sweep.end());
  return sweeps;
}

}  // namespace wambte
