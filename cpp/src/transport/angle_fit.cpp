#include "transport/angle_fit.hpp"

#include <algorithm>
#include <cmath>

#include "geometry/vec3.hpp"

namespace wambte {
namespace {

constexpr std::array<double, kPiecePoints> kNodes{-0.9602898565, -0.7966664774, -0.5255324099, -0.1834346425,
                                                  0.1834346425,  0.5255324099,  0.7966664774,  0.9602898565},
    kShares{0.05061426815, 0.11119051725, 0.15685332295, 0.1813418917,
            0.1813418917,  0.15685332295, 0.11119051725, 0.05061426815};

// Where a piece starts, which is also its length. They are counted from forwards here.
double start_of(int piece) { return static_cast<double>(kLeastChord) * (1 << piece); }

struct Piece {
  std::array<double, 4> legendre{};  // In x = 2 chord / start - 3.
  double least = 1e300, most = -1e300;
};

Piece project(int piece, const Samples& f) {
  Piece p;
  for (int i = 0; i < kPiecePoints; ++i) {
    const double x = kNodes[i], value = f[piece * kPiecePoints + i];
    const std::array<double, 4> basis{1, 3 * x, 2.5 * (3 * x * x - 1), 3.5 * x * (5 * x * x - 3)};
    for (std::size_t k = 0; k < basis.size(); ++k) p.legendre[k] += kShares[i] * value * basis[k];
    p.least = std::min(p.least, value);
    p.most = std::max(p.most, value);
  }
  return p;
}

// Half the rise of a piece's line. Across an absorption edge the best one would overshoot by far.
double half_rise(const Piece& p) {
  const double mean = p.legendre[0], room = 1.3 * std::max(std::min(mean - p.least, p.most - mean), 0.0);
  return std::clamp(p.legendre[1], -room, room);
}

void put_line(float* table, int piece, double mean, double slope) {
  const int at = (scalar::kFirstPiece + piece) % kLinePieces;
  table[at] = static_cast<float>(mean - slope * 1.5 * start_of(piece));
  table[kLinePieces + at] = static_cast<float>(slope);
}

constexpr int kSharedLine = kPieces - kLinePieces;  // This piece's line serves all before it too.

}  // namespace

const Samples& sample_places() {
  static const Samples places = [] {
    Samples s{};
    for (int i = 0; i < static_cast<int>(s.size()); ++i)
      s[i] = (start_of(i / kPiecePoints) * (3 + kNodes[i % kPiecePoints]) / 2 - kLeastChord) / 2;
    return s;
  }();
  return places;
}

double integral(const Samples& f) {
  double total = 0;
  for (int i = 0; i < static_cast<int>(f.size()); ++i)
    total += f[i] * kShares[i % kPiecePoints] * start_of(i / kPiecePoints);
  return kPi * total;
}

void fit_cubics(float* table, const Samples& f) {
  for (int piece = 0; piece < kPieces; ++piece) {
    const auto [a, b, c, d] = project(piece, f).legendre;
    float* entry = table + (scalar::kFirstPiece + piece) % kPieces;
    double power = 1;
    for (const double coefficient :
         {a - 3 * b + 13 * c - 63 * d, 2 * b - 18 * c + 132 * d, 6 * c - 90 * d, 20 * d}) {
      *entry = static_cast<float>(coefficient / power);
      entry += kPieces;
      power *= start_of(piece);
    }
  }
}

void fit_lines(float* table, const Samples& f) {
  const double mean = project(kSharedLine, f).legendre[0];
  put_line(table, kSharedLine, mean, (mean - f[0]) / (1.5 * start_of(kSharedLine)));
  for (int piece = kSharedLine + 1; piece < kPieces; ++piece) {
    const Piece p = project(piece, f);
    put_line(table, piece, p.legendre[0], 2 * half_rise(p) / start_of(piece));
  }
}

void fit_attenuation(float* table, double path_mm, const Samples& f) {
  fit_lines(table, f);
  Samples transmission{};
  std::transform(f.begin(), f.end(), transmission.begin(), [&](double x) { return std::exp2(-path_mm * x); });
  for (int piece = kSharedLine + 1; piece < kPieces; ++piece) {
    const double passed = project(piece, transmission).legendre[0], rise = half_rise(project(piece, f));
    if (passed < 1e-4) continue;
    const double half = std::log(2.0) * path_mm * std::abs(rise) + 1e-9;
    put_line(table, piece, std::log2(std::sinh(half) / half / passed) / path_mm, 2 * rise / start_of(piece));
  }
}

double fit_quantiles(std::int32_t* intervals, double knee, const std::function<double(double)>& f) {
  constexpr int kPoints = 124;
  std::array<double, kPoints + 1> y{}, below{};
  for (int i = 1; i <= kPoints; ++i) {
    const double share = static_cast<double>(i) / kPoints;
    y[i] = knee * share / (1 + knee - share);
    const double from = 1 - 2 * y[i - 1] * y[i - 1], to = 1 - 2 * y[i] * y[i];
    below[i] = below[i - 1] + 2 * kPi * (from - to) * f((from + to) / 2);
  }
  const auto at = [&](double quantile) {
    const double wanted = quantile / kQuantiles * below.back();
    const auto i = std::upper_bound(below.begin() + 1, below.end() - 1, wanted) - below.begin();
    const double part = (wanted - below[i - 1]) / std::max(below[i] - below[i - 1], 1e-300);
    return std::sqrt(y[i - 1] * y[i - 1] + part * (y[i] * y[i] - y[i - 1] * y[i - 1]));
  };
  const auto counts = [](double half_sine) {
    return static_cast<std::uint32_t>(std::lround(std::min(half_sine, 1.0) / kHalfSineUnit));
  };
  double low = at(0);
  for (int q = 0; q < kQuantiles; ++q) {
    // Each interval is even in sin(theta / 2), which would stretch a thin tail. So the last ends at twice
    // its median.
    const double high = q + 1 < kQuantiles ? at(q + 1) : 2 * at(q + 0.5) - low;
    intervals[q] = static_cast<std::int32_t>(counts(low) | counts(high) << 16U);
    low = high;
  }
  return below.back();
}

}  // namespace wambte
