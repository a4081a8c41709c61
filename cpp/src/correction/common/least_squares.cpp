#include "correction/common/least_squares.hpp"

#include <cmath>

namespace wambte::correction {

void NormalEquations::add(const double* row, double value, double weight) {
  for (std::size_t i = 0; i < right.size(); ++i) {
    right[i] += weight * row[i] * value;
    for (std::size_t j = 0; j <= i; ++j) left[i][j] += weight * row[i] * row[j];
  }
}

// Cholesky's method. The factor's diagonal is kept as its reciprocal.
std::vector<double> NormalEquations::solve() const {
  std::vector<std::vector<double>> factor = left;
  std::vector<double> x = right;
  for (std::size_t i = 0; i < x.size(); ++i) {
    for (std::size_t j = 0; j <= i; ++j) {
      double rest = factor[i][j];
      for (std::size_t k = 0; k < j; ++k) rest -= factor[i][k] * factor[j][k];
      factor[i][j] = j < i ? rest * factor[j][j] : rest > 1e-14 * left[i][i] ? 1 / std::sqrt(rest) : 0;
    }
    for (std::size_t k = 0; k < i; ++k) x[i] -= factor[i][k] * x[k];
    x[i] *= factor[i][i];
  }
  for (std::size_t i = x.size(); i-- > 0;) {
    for (std::size_t k = i + 1; k < x.size(); ++k) x[i] -= factor[k][i] * x[k];
    x[i] *= factor[i][i];
  }
  return x;
}

}  // namespace wambte::correction
