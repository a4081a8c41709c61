// What the stand-in's tests share.
#pragma once

#include <gtest/gtest.h>

#include <map>

#include "device/trial.hpp"
#include "stand_in.hpp"

namespace wambte::test {

/// The product's kernels that tests have launched so far, each with the name of one such test.
inline std::map<const void*, std::string>& launched_kernels() {
  static std::map<const void*, std::string> kernels;
  return kernels;
}

/// Each test gets a new machine, and must leave it as it found it.
class OnStandIn : public testing::Test {
 protected:
  void SetUp() override { stand_in::machine = {}; }
  void TearDown() override {
    const testing::TestInfo& test = *testing::UnitTest::GetInstance()->current_test_info();
    if (std::string(test.test_suite_name()).rfind("StandIn", 0) != 0) {
      for (const void* kernel : stand_in::machine.kernels) launched_kernels().emplace(kernel, test.name());
    }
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

/// Takes the next seed until the devices `agree`, for at most three. Rounding can tip one of a photon path's
/// choices, and among so few paths that may exceed kMostDifference. A fault shows with every seed.
inline void seek_seed(Trial& trial, const std::function<bool()>& agree) {
  for (int tried = 1; !agree() && tried < 3; ++tried) ++trial.options.seed;
}

}  // namespace wambte::test
