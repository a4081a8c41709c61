#include "correction/loop/anderson.hpp"

#include "correction/common/least_squares.hpp"
#include "correction/tuning.hpp"

namespace wambte::correction {
namespace {

double weighted_product(const Stack& a, const Stack& b, const Stack& weight) {
  std::array<double, 8> strands{};  // Independent sums, which the processor overlaps.
  std::size_t i = 0;
  for (; i + strands.size() <= a.size(); i += strands.size()) {
    for (std::size_t k = 0; k < strands.size(); ++k)
      strands[k] += (a[i + k] * weight[i + k]) * (b[i + k] * weight[i + k]);
  }
  double total = 0;
  for (; i < a.size(); ++i) total += (a[i] * weight[i]) * (b[i] * weight[i]);
  for (const double strand : strands) total += strand;
  return total;
}

}  // namespace

Stack Anderson::step(const Stack& state, const Stack& proposal, const Stack& weight) {
  Step now{proposal, mapped(std::minus<>(), proposal, state)};
  if (last_) {
    if (secants_.size() == tuning::kAndersonDepth) secants_.pop_front();
    secants_.push_back({mapped(std::minus<>(), now.proposal, last_->proposal),
                        mapped(std::minus<>(), now.residual, last_->residual)});
  }
  const std::size_t count = secants_.size();
  const double damping =
      tuning::kAndersonDamping * weighted_product(now.residual, now.residual, weight) + 1e-30;
  NormalEquations equations(count);
  for (std::size_t i = 0; i < count; ++i) {
    equations.right[i] = weighted_product(secants_[i].residual, now.residual, weight);
    for (std::size_t j = 0; j <= i; ++j)
      equations.left[i][j] = weighted_product(secants_[i].residual, secants_[j].residual, weight);
    equations.left[i][i] += damping;
  }
  const std::vector<double> shares = equations.solve();
  Stack result = proposal;
  for (std::size_t k = 0; k < count; ++k) {
    result = mapped([share = static_cast<float>(shares[k])](float x, float move) { return x - share * move; },
                    std::move(result), secants_[k].proposal);
  }
  last_ = std::move(now);
  return result;
}

}  // namespace wambte::correction
