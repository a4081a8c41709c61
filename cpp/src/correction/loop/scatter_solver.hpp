// Scatter in every view of the binned scan, from solves on a few.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "correction/common/problem.hpp"
#include "correction/frames/binned_scan.hpp"

namespace wambte::correction {

/// The logarithm of the scatter in some views, in whole binned frames. Where the spectrum changes from view
/// to view they have its mean, and further frames tell what other spectra add.
struct SolvedViews {
  Indices views;
  Stack log_scatter;
  /// The relative RMS error with which the last views to be added had been predicted.
  std::optional<double> error;
  Stack weights{};  ///< One frame of all views x the frames of `log_scatter`, which blend to each view's.
};

/// Solves the middle of each interval, and goes on halving where the spline had missed it. `solve` gives
/// logarithms.
SolvedViews solve_adaptively(const Path& path, const Indices& start,
                             const std::function<Stack(const Indices&)>& solve, double tolerance,
                             const Compute& compute);

/// The transport solver's last run, for the report.
struct LastSolve {
  std::shared_ptr<Solver> solver;  ///< Null if another method ran last.
  std::vector<ViewReport> views;
  double set_up_seconds = 0, seconds = 0;
};

class ScatterSolver {
 public:
  /// The arguments must outlive it.
  ScatterSolver(const Problem& problem, const BinnedScan& scan, Compute& compute);

  /// The scatter that reaches the lit pixels. Rough solves only find the neighbourhood of the fixed point, so
  /// they are few and fast.
  /// `coarse` is rougher still.
  Stack solve(const Body& body, bool rough, bool coarse = false);

  [[nodiscard]] const SolvedViews& solved() const { return solved_; }
  [[nodiscard]] const LastSolve& last() const { return last_; }

 private:
  using Plan = std::function<Stack(const Indices&)>;
  Plan plan(const Body& body, bool rough, double tolerance);
  Plan transport_plan(const Tables& tables, const Body& body, SolverOptions options);
  void add_spectra(const Body& body);

  const Problem& problem_;
  const BinnedScan& scan_;
  Compute& compute_;
  Indices first_, chosen_;
  std::optional<double> error_;
  SolvedViews solved_;
  LastSolve last_;
};

}  // namespace wambte::correction
