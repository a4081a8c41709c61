// Checks on what a caller of the SDK passes, before the core sees it.
#pragma once

#include <cstddef>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "recon/ramp.hpp"
#include "transport/options.hpp"
#include "wambte/wambte.hpp"

namespace wambte::api {

/// Throws InputError for any field that is wrong, whether or not the call at hand reads it.
void check(const Options& options);

/// It checks them first.
SolverOptions solver_options(const Options& given);
FilterWindow filter_window(Filter filter);

/// A copy of at least one valid view.
std::vector<View> checked_views(Span<const View> views);

/// The pixels of one frame of a valid detector.
std::size_t frame_pixels(const Detector& detector);

/// Throws InputError unless the array has `size` values. `shape` says where that number comes from.
void check_array(Span<const float> array, std::size_t size, const std::string& name,
                 const std::string& shape);

bool overlap(Span<const float> a, Span<const float> b);

/// The core's kind of progress function, which throws to stop. `progress` must outlive it.
std::function<void(double done)> throwing(const OnProgress& progress);

template <class State>
State& unmoved(const std::unique_ptr<State>& state, const std::string& name) {
  if (!state) throw InputError("this " + name + " was moved from; use the one that it was moved to");
  return *state;
}

}  // namespace wambte::api
