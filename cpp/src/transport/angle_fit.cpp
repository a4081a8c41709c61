#include "transport/angle_fit.hpp"

#include <algorithm>
#include <cmath>

#include "geometry/vec3.hpp"

namespace wambte {
namespace {

double cosine_of(double half_sine) { return 1 - 2 * half_sine * half_sine; }

// sin(theta / 2) at a share of the way through a table.
double half_sine_at(double share, double knee) { return knee * share / (1 + knee - share); }

struct Piece {
  std::array<double, 4> legendre{};
  double least = 1e300, most = -1e300;
};

// Eight Gauss points, twice what a cubic needs, since f may hold a threshold or an absorption edge.
Piece project(int piece, double knee, const OfCosine& f) {
  constexpr std::array<std::array<double, 2>, 4> kRule{{{0.1834346425, 0.3626837834},
                                                        {0.5255324099, 0.3137066459},
                                                        {0.7966664774, 0.2223810345},
                                                        {0.9602898565, 0.1012285363}}};
  Piece p;
  for (const auto& [node, weight] : kRule) {
    for (const double x : {-node, node}) {
      const double value = f(cosine_of(half_sine_at((piece + (x + 1) / 2) / kPieces, knee)));
      const std::array<double, 4> basis{1, 3 * x, 2.5 * (3 * x * x - 1), 3.5 * x * (5 * x * x - 3)};
      for (std::size_t k = 0; k < basis.size(); ++k) p.legendre[k] += weight / 2 * value * basis[k];
      p.least = std::min(p.least, value);
      p.most = std::max(p.most, value);
    }
  }
  return p;
}

}  // namespace

void fit_cubics(float* table, double knee, const OfCosine& f) {
  for (int piece = 0; piece < kPieces; ++piece) {
    const auto [a, b, c, d] = project(piece, knee, f).legendre;
    float* entry = table + piece;
    for (const double coefficient : {a - b + c - d, 2 * b - 6 * c + 12 * d, 6 * c - 30 * d, 20 * d}) {
      *entry = static_cast<float>(coefficient);
      entry += kPieces;
    }
  }
}

void fit_lines(float* table, double knee, const OfCosine& f) {
  const double unscattered = f(1);
  for (int piece = 0; piece < kPieces; ++piece) {
    const Piece p = project(piece, knee, f);
    // Across an absorption edge the best line would overshoot by far.
    const double mean = p.legendre[0], room = 1.3 * std::max(std::min(mean - p.least, p.most - mean), 0.0);
    const double start = piece == 0 ? unscattered : mean - std::clamp(p.legendre[1], -room, room);
    const double end = piece == 0 ? std::clamp(2 * mean - start, p.least, p.most) : 2 * mean - start;
    table[piece] = static_cast<float>(start);
    table[kPieces + piece] = static_cast<float>(end - start);
  }
}

void fit_attenuation(float* table, double knee, double path_mm, const OfCosine& f) {
  fit_lines(table, knee, f);
  for (int piece = 1; piece < kPieces; ++piece) {
    const double passed =
        project(piece, knee, [&](double c) { return std::exp2(-path_mm * f(c)); }).legendre[0];
    if (passed < 1e-4) continue;
    const double half = std::log(2.0) * path_mm * std::abs(table[kPieces + piece]) / 2 + 1e-9;
    table[piece] =
        static_cast<float>(std::log2(std::sinh(half) / half / passed) / path_mm - table[kPieces + piece] / 2);
  }
}

NarrowWeights narrow_weights(float knee) {
  constexpr int kPoints = 600;
  NarrowWeights weights{};
  for (int level = 0; level < scalar::kSoftLevels; ++level) {
    const double width = scalar::soft_width(level), end = std::min(12 * width, 2.0);
    const auto add = [&](double s, double weight) {
      const scalar::Angle angle = scalar::angle_at(static_cast<float>(s), knee);
      for (int entry = angle.piece; entry < kAngles; entry += kPieces, weight *= angle.fraction)
        weights[level][entry] += weight;
    };
    for (int i = 0; i < kPoints; ++i) {
      const double x = (i + 0.5) / kPoints, s = end * x * x * x,
                   steradians = 2 * kPi * 3 * end * x * x / kPoints;
      add(s, steradians);
      add(s + width * std::exp(-s / width), -steradians);
    }
  }
  return weights;
}

double fit_quantiles(float* quantiles, double knee, const OfCosine& f) {
  constexpr int kPoints = 124;
  std::array<double, kPoints + 1> y{}, below{};
  for (int i = 1; i <= kPoints; ++i) {
    y[i] = half_sine_at(static_cast<double>(i) / kPoints, knee);
    const double from = cosine_of(y[i - 1]), to = cosine_of(y[i]);
    below[i] = below[i - 1] + 2 * kPi * (from - to) * f((from + to) / 2);
  }
  // Each quantile is even in sin(theta / 2), which would stretch a thin tail. So the last ends at twice its
  // median.
  const auto at = [&](double share) {
    const double wanted = share * below.back();
    const auto i = std::upper_bound(below.begin() + 1, below.end() - 1, wanted) - below.begin();
    const double part = (wanted - below[i - 1]) / std::max(below[i] - below[i - 1], 1e-300);
    return std::sqrt(y[i - 1] * y[i - 1] + part * (y[i] * y[i] - y[i - 1] * y[i - 1]));
  };
  for (int q = 0; q < kQuantiles; ++q)
    quantiles[q] = static_cast<float>(at(static_cast<double>(q) / kQuantiles));
  quantiles[kQuantiles] =
      static_cast<float>(std::min(1.0, 2 * at(1 - 0.5 / kQuantiles) - quantiles[kQuantiles - 1]));
  return below.back();
}

}  // namespace wambte
