#include "api/arguments.hpp"

#include <cmath>

#include "geometry/panel.hpp"
#include "simd/isa.hpp"

namespace wambte::api {
namespace {

bool names_a_device(const std::string& device) {
  const std::string numbered = "cuda:";
  if (device == "auto" || device == "cpu" || device == "cuda") return true;
  return device.rfind(numbered, 0) == 0 && device.size() > numbered.size() &&
         device.find_first_not_of("0123456789", numbered.size()) == std::string::npos;
}

}  // namespace

void check(const Options& o) {
  if (!names_a_device(o.device))
    throw InputError("device is '" + o.device +
                     "'; give auto, cpu, cuda, or cuda:N for the GPU with that index");
  choose_isa(o.instruction_set);
  if (o.method < Method::kWam || o.method > Method::kFull)
    throw InputError("method is " + std::to_string(static_cast<int>(o.method)) + ", which names no method");
  if (o.filter < Filter::kRamp || o.filter > Filter::kHann)
    throw InputError("filter is " + std::to_string(static_cast<int>(o.filter)) + ", which names no filter");
  if (!finite(o.row_direction) || norm(o.row_direction) == 0)
    throw InputError("row_direction must be finite and not zero");
  if (!(std::isfinite(o.edge_per_mm) && o.edge_per_mm >= 0))
    throw InputError("edge_per_mm must be finite and not negative");
}

SolverOptions solver_options(const Options& given) {
  check(given);
  SolverOptions options;
  if (given.method == Method::kCoarse) options.method = SolverOptions::Method::kCoarse;
  if (given.method == Method::kFull) options.method = SolverOptions::Method::kFull;
  options.tolerance = given.tolerance;
  options.threads = given.threads;
  options.isa = given.instruction_set;
  options.device = given.device;
  return options;
}

FilterWindow filter_window(Filter filter) {
  constexpr std::array kWindows{FilterWindow::kRamp, FilterWindow::kSheppLogan, FilterWindow::kCosine,
                                FilterWindow::kHann};
  return kWindows.at(static_cast<std::size_t>(filter));
}

std::vector<View> checked_views(Span<const View> views) {
  if (views.data == nullptr || views.size == 0) throw InputError("views is empty; give at least one");
  for (std::size_t i = 0; i < views.size; ++i) {
    try {
      validate(views.data[i]);
    } catch (const InputError& error) {
      throw InputError("view " + std::to_string(i) + ": " + error.what());
    }
  }
  return {views.data, views.data + views.size};
}

std::size_t frame_pixels(const Detector& detector) {
  validate(detector);
  return static_cast<std::size_t>(detector.columns) * static_cast<std::size_t>(detector.rows);
}

void check_array(Span<const float> array, std::size_t size, const std::string& name,
                 const std::string& shape) {
  if (array.size != size) {
    throw InputError(name + " has " + std::to_string(array.size) + " values; give " + std::to_string(size) +
                     " (" + shape + ")");
  }
  if (array.data == nullptr) throw InputError(name + " is null; give an array");
}

bool overlap(Span<const float> a, Span<const float> b) {
  const std::less<> before;
  return before(a.data, b.data + b.size) && before(b.data, a.data + a.size);
}

std::function<void(double)> throwing(const OnProgress& progress) {
  return [&progress](double done) {
    if (progress && !progress(done)) throw Cancelled();
  };
}

}  // namespace wambte::api
