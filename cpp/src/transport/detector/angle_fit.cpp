#include "transport/detector/angle_fit.hpp"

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

double length_of(int sample) { return kShares[sample % kPiecePoints] * start_of(sample / kPiecePoints); }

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
  for (int i = 0; i < static_cast<int>(f.size()); ++i) total += f[i] * length_of(i);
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

void fit_quantiles(std::int32_t* intervals, const Samples& compton, const Samples& rayleigh) {
  // Each sample stands for an even stretch of the chord, as long as its weight.
  const double each = (integral(compton) + integral(rayleigh)) / kPi / kQuantiles;
  int sample = 0;
  double chord = 0, left = length_of(0);
  std::uint32_t low = 0;
  for (int q = 0; q < kQuantiles; ++q) {
    double shifted = 0;
    for (double wanted = each; wanted > 0 && sample < static_cast<int>(compton.size());) {
      const double density = compton[sample] + rayleigh[sample];
      const bool ends = density * left > wanted;
      const double step = ends ? wanted / density : left;
      chord += step;
      shifted += compton[sample] * step;
      wanted = ends ? 0 : wanted - density * step;
      left = ends ? left - step : length_of(++sample);
    }
    const auto high =
        static_cast<std::uint32_t>(std::lround(std::min(std::sqrt(chord) / 2, 1.0) / kHalfSineUnit));
    *intervals++ = static_cast<std::int32_t>(low | high << 16U);
    *intervals++ = scalar::to_bits(static_cast<float>(shifted / (each + 1e-300)));
    low = high;
  }
}

}  // namespace wambte
