// What the stand-in's tests share.
#pragma once

#include <gtest/gtest.h>

#include "device/trial.hpp"
#include "stand_in.hpp"

namespace wambte::test {

/// Each test gets a new machine, and must leave it as it found it.
class OnStandIn : public testing::Test {
 protected:
  void SetUp() override { stand_in::machine = {}; }
  void TearDown() override {
    EXPECT_EQ(stand_in::bytes_held(), 0U);
    EXPECT_EQ(stand_in::current_gpu(), 0);
  }
};

/// The largest difference, against the peak.
inline double worst_difference(const Trial::Image& gpu, const Trial::Image& cpu) {
  double worst = 0, peak = 0;
  for (std::size_t i = 0; i < cpu.size(); ++i) {
    worst = std::max<double>(worst, std::abs(gpu[i] - cpu[i]));
    peak = std::max<double>(peak, std::abs(cpu[i]));
  }
  return worst / peak;
}

/// The root mean square difference must be within the limit, and so must the largest.
inline bool agree(const Trial::Image& gpu, const Trial::Image& cpu) {
  return relative_difference(gpu, cpu) <= kMostDifference && worst_difference(gpu, cpu) <= kMostDifference;
}

inline void expect_agreement(const Trial::Image& gpu, const Trial::Image& cpu, const char* what) {
  ASSERT_EQ(gpu.size(), cpu.size());
  std::printf("  %-10s differs by %.1e RMS, %.1e at most\n", what, relative_difference(gpu, cpu),
              worst_difference(gpu, cpu));
  EXPECT_TRUE(agree(gpu, cpu)) << what << " disagrees with the CPU";
}

inline void add_bowtie_and_grid(Trial& trial, bool crossed) {
  Tables& t = trial.tables;
  t.bowtie = {{-9, -2, 0, 3, 9}, {22, 4, 2, 5, 25}, {}};
  t.grid = {0.04, 0.2, 1.2, 850, crossed, {}, {}};
  for (const double kev : t.energy_kev) {
    t.bowtie.attenuation_per_mm.push_back(0.04 + 7000 / (kev * kev * kev));
    t.grid.strip_per_mm.push_back(2e4 / (kev * kev));
    t.grid.gap_per_mm.push_back(0.02);
  }
}

/// Turns each panel about its normal, and leans it back.
inline void tilt_panels(Trial& trial, double turn, double lean) {
  for (View& view : trial.views) {
    const View upright = view;
    view.u = unit(upright.u + upright.v * turn);
    view.v = unit(cross(cross(upright.u, upright.v), view.u) + cross(upright.u, upright.v) * lean);
  }
}

}  // namespace wambte::test
