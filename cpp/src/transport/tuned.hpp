// WAMBTE_TUNED(name, value) defines a constant of tuning.hpp. In a build for bench/tuning.py, a variable of
// the same name in the environment overrides it for each new plan.
#pragma once

#ifdef WAMBTE_TUNING
#include <cstdlib>
#include <tuple>
#include <vector>

namespace wambte::tuning {

inline std::vector<std::tuple<const char*, double*, double>> all_tuned;

inline double tuned(const char* name, double* place, double value) {
  all_tuned.emplace_back(name, place, value);
  return value;
}

inline void read_environment() {
  for (const auto& [name, place, value] : all_tuned)
    *place = std::getenv(name) != nullptr ? std::atof(std::getenv(name)) : value;
}

}  // namespace wambte::tuning

#define WAMBTE_TUNED(name, value) inline double name = tuned(#name, &name, value)
#else
// NOLINTNEXTLINE(bugprone-macro-parentheses): it is a name.
#define WAMBTE_TUNED(name, value) constexpr double name = (value)
#endif
