#include "correction/output/causes.hpp"

#include <algorithm>
#include <cmath>

#include "correction/common/text.hpp"
#include "correction/tuning.hpp"

namespace wambte::correction {
namespace {

struct Pixel {
  std::size_t index, view, row, column;
};

template <class Visit>
void for_pixels(const Stack& stack, const Visit& visit) {
  const std::size_t rows = stack.rows, columns = stack.columns;
  for (std::size_t view = 0, i = 0; view < stack.frames; ++view) {
    for (std::size_t row = 0; row < rows; ++row) {
      for (std::size_t column = 0; column < columns; ++column) visit(Pixel{i++, view, row, column});
    }
  }
}

/// The means of groups of pixels, and the share of the residual's power that they hold.
struct Pattern {
  template <class Group>
  Pattern(const Stack& residual, std::size_t groups, const Group& group_of) : means(groups) {
    std::vector<double> counts(groups, 1e-9);
    double power = 1e-30;
    for_pixels(residual, [&](Pixel p) {
      power += residual[p.index] * residual[p.index];
      if (const std::size_t group = group_of(p); group < groups)
        means[group] += residual[p.index], ++counts[group];
    });
    for (std::size_t group = 0; group < groups; ++group) {
      means[group] /= counts[group];
      share += counts[group] * means[group] * means[group] / power;
    }
  }
  [[nodiscard]] bool holds_most() const { return share > tuning::kCauseShare; }

  std::vector<double> means;
  double share = 0;
};

/// Whether the outermost row or column on some side is in all views far darker than one a little inside it.
bool has_dark_border(const Stack& measured) {
  std::vector<float> rows(measured.rows), columns(measured.columns);
  for_pixels(measured, [&](Pixel p) {
    rows[p.row] = std::max(rows[p.row], measured[p.index]);
    columns[p.column] = std::max(columns[p.column], measured[p.index]);
  });
  const auto dark = [](const std::vector<float>& brightest) {
    return std::min(brightest.front(), brightest.back()) <
           tuning::kBladeShare * *std::max_element(brightest.begin(), brightest.end());
  };
  return dark(rows) || dark(columns);
}

}  // namespace

std::optional<double> clipping_level(const Stack& measured) {
  const float top = largest(measured);
  const auto level = std::count_if(measured.values.begin(), measured.values.end(),
                                   [=](float x) { return x > tuning::kPlateau * top; });
  if (top > tuning::kHighestPlateau || 4 * static_cast<std::size_t>(level) < measured.size()) return {};
  return top;
}

std::string likely_cause(const Stack& measured, const Stack& residual, bool mostly_unseen) {
  const std::size_t views = residual.frames, columns = residual.columns;
  const Pattern level(residual, 1, [](Pixel) { return 0U; }),
      by_view(residual, views, [](Pixel p) { return p.view; });
  if (by_view.share - level.share > tuning::kCauseShare && !mostly_unseen) {
    return "it differs from view to view, as when the exposure drifts; give projections.tube_output, or run "
           "`wambte calibrate`";
  }
  const auto bright = static_cast<float>(0.8 * quantile(measured.values, 0.95));
  const Pattern air(residual, 1, [&](Pixel p) { return measured[p.index] > bright ? 0U : 1U; });
  if (air.holds_most()) {
    return std::string("the brightest pixels are too ") + (air.means[0] > 0 ? "dark" : "bright") +
           ", as when the flat has another exposure; give projections.tube_output, or run `wambte calibrate`";
  }

  if (Pattern(residual, residual.pixels(), [=](Pixel p) {
        return p.row * columns + p.column;
      }).holds_most()) {
    if (has_dark_border(measured))
      return "an edge of the panel is dark in every view, as behind a collimator's blade; give "
             "source.field_mm, or run `wambte calibrate`";
    return "it stays in its place on the panel, as when the geometry has a wrong offset; run `wambte check`, "
           "or `wambte calibrate`";
  }
  // The model's grid ends near the field, so what lies farther out is missing, and never too much.
  const Pattern stripes(residual, views * columns, [=](Pixel p) { return p.view * columns + p.column; });
  double missing = 0, power = 0;
  for (const double x : stripes.means) missing += x > 0 ? x * x : 0, power += x * x;
  if (!mostly_unseen && stripes.holds_most() && missing > tuning::kMissingShareOfStripes * power) {
    return "long shadows cross the panel, as from a couch's rails or a holder outside the field; give them "
           "as "
           "reconstruction.extra";
  }
  if (mostly_unseen) {
    return "much of the object lies outside the field, where its shape is a guess; give reconstruction.prior "
           "or extra, and let `wambte check` look at the geometry";
  }
  return "the object's edges are not where the geometry puts them, as with a wrong direction, arc or offset, "
         "or an object that moved; run `wambte check`, or `wambte calibrate`";
}

std::optional<Halo> halo_of(const BinnedScan& scan, const Solution& solution, const Compute& compute) {
  // Blurred, so that the object's skin keeps its distance.
  const Stack near =
      scan.blur(log_of(solution.modelled_primary, -1, compute.isa), tuning::kDetailWidth, compute);
  double count = 0, squares = 0, products = 0;
  for (std::size_t view = 0; view < near.frames; ++view) {
    double n = 0, x = 0, y = 0, xx = 0, xy = 0;  // Each view has its own level, since exposures differ.
    for (std::size_t i = view * near.pixels(); i < (view + 1) * near.pixels(); ++i) {
      if (near[i] > tuning::kAirLine) continue;
      const double modelled = solution.modelled_scatter[i], measured = scan.measured[i];
      ++n, x += modelled, y += measured, xx += modelled * modelled, xy += modelled * measured;
    }
    if (n > 0) count += n, squares += xx - x * x / n, products += xy - x * y / n;
  }
  if (count < tuning::kLeastAirShare * static_cast<double>(near.size()) || !(squares > 0)) return {};
  return Halo{products / squares, std::sqrt(squares / count)};
}

}  // namespace wambte::correction
