// Small linear least-squares problems.
#pragma once

#include <cstddef>
#include <vector>

namespace wambte::correction {

/// left x = right, with `left` symmetric and positive definite. Only its lower triangle is read.
struct NormalEquations {
  explicit NormalEquations(std::size_t unknowns)
      : left(unknowns, std::vector<double>(unknowns)), right(unknowns) {}

  /// Adds the wish that row . x = value.
  void add(const double* row, double value, double weight = 1);
  /// An unknown that the equations do not determine is 0.
  [[nodiscard]] std::vector<double> solve() const;

  std::vector<std::vector<double>> left;
  std::vector<double> right;
};

}  // namespace wambte::correction
