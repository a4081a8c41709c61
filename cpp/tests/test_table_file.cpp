#include <cstdio>
#include <fstream>
#include <random>

#include "physics/annex.hpp"
#include "physics/cross_sections.hpp"
#include "scene.hpp"
#include "sealing.hpp"

namespace wambte::test {
namespace {

using table_file::kFormatAt;
using table_file::kHeaderBytes;
using table_file::kLengthAt;

Tables parsed(const std::string& file) {
  const std::vector<char> exact(file.begin(), file.end());
  return parse_tables(exact.data(), exact.size());
}

Tables loaded(const std::string& file) {
  struct Scratch {
    std::string path = testing::TempDir() + "wambte-" + std::to_string(std::random_device()()) + ".wbt";
    ~Scratch() { std::remove(path.c_str()); }
  } scratch;
  std::ofstream(scratch.path, std::ios::binary) << file;
  return load_tables(scratch.path);
}

testing::AssertionResult refused_both_ways(const std::string& file, const std::string& words) {
  const testing::AssertionResult from_memory = refused([&] { parsed(file); }, words);
  return from_memory ? refused([&] { loaded(file); }, words) : from_memory;
}

TEST(TableFile, ChecksumIsCrc32) {
  EXPECT_EQ(table_file::checksum(reinterpret_cast<const unsigned char*>("123456789"), 9), 0xCBF43926U);
}

TEST(TableFile, Format1StillLoads) {
  const Tables t = load_tables(kFormat1File);
  const auto at_60_kev = [&](const std::vector<double>& y) { return interpolate(t.energy_kev, y, 60); };
  ASSERT_EQ(t.materials.size(), 2U);
  EXPECT_EQ(t.materials[0].name, "water");
  EXPECT_EQ(t.materials[1].name, "bone");
  EXPECT_NEAR(at_60_kev(t.materials[0].attenuation_cm2_g), kWaterCm2G, 1e-8);
  EXPECT_NEAR(at_60_kev(t.materials[1].attenuation_cm2_g), kBoneCm2G, 1e-8);
  // A molecule of water has 10 electrons: S tends to their number, and F(0) is each atom's.
  constexpr double kMoleculesPerG = 6.022e23 / 18.02;
  EXPECT_NEAR(t.materials[0].incoherent_per_g.back() / kMoleculesPerG, 10, 0.02);
  EXPECT_NEAR(t.materials[0].coherent_per_g.front() / kMoleculesPerG, 64 + 2, 0.1);
  EXPECT_EQ(t.line_kev, (std::vector<double>{40, 60, 80}));
  EXPECT_EQ(t.line_photons, (std::vector<double>{0.25, 0.5, 0.25}));
  EXPECT_NEAR(at_60_kev(t.response), 60, 1e-9);
  EXPECT_EQ(t.bowtie.fan_angle_deg, (std::vector<double>{-10, 0, 10}));
  EXPECT_EQ(t.bowtie.thickness_mm, (std::vector<double>{20, 2, 20}));
  EXPECT_NEAR(at_60_kev(t.bowtie.attenuation_per_mm), 0.074978, 1e-6);
  EXPECT_EQ((std::array{t.grid.strip_mm, t.grid.gap_mm, t.grid.height_mm, t.grid.focus_mm}),
            (std::array{0.036, 0.131, 1.3, 1000.0}));
  EXPECT_TRUE(t.grid.crossed);
  EXPECT_NEAR(at_60_kev(t.grid.strip_per_mm), 5.697326, 1e-6);
  EXPECT_NEAR(at_60_kev(t.grid.gap_per_mm), 0.074978, 1e-6);
}

TEST(TableFile, WritesWhatItRead) {
  EXPECT_TRUE(table_file::encode(load_tables(kFormat1File)) == bytes_of(kFormat1File));
  Tables bare = Scene().tables;
  bare.materials.resize(30, bare.materials[1]);  // Longer than one piece of the reader's.
  const std::string file = table_file::encode(bare);
  EXPECT_TRUE(table_file::encode(loaded(file)) == file);
}

TEST(TableFile, Format2StillLoads) {
  const std::string path = WAMBTE_TEST_DATA "/format2.wbt";
  const Tables t = load_tables(path);
  const std::vector<EmissionLine> lines = emission_lines(t);
  ASSERT_EQ(lines.size(), 2U);
  EXPECT_NEAR(lines[0].energy_kev, 8.04, 0.01);  // The K-alpha line of copper.
  const Surroundings around = surroundings_of(t);
  EXPECT_EQ(around.bowtie_distance_mm, 100);
  EXPECT_TRUE(around.air);
  EXPECT_TRUE(table_file::encode(t) == bytes_of(path));
}

TEST(TableFile, RefusesEveryCut) {
  const std::string file = bytes_of(kSmallestFile);
  ASSERT_EQ(parsed(file).materials.size(), 2U);
  for (std::size_t size = 0; size < file.size(); ++size)
    ASSERT_TRUE(refused_both_ways(file.substr(0, size), "cut short")) << size;
}

TEST(TableFile, RefusesEveryFlippedBit) {
  const std::string file = bytes_of(kSmallestFile);
  for (std::size_t bit = 0; bit < 8 * file.size(); ++bit) {
    std::string damaged = file;
    damaged[bit / 8] = static_cast<char>(damaged[bit / 8] ^ (1 << bit % 8));
    ASSERT_TRUE(refused([&] { parsed(damaged); }, bit / 8 < kHeaderBytes ? "wambte tables" : "checksum"))
        << bit;
  }
}

TEST(TableFile, SaysWhatIsWrongWithAFile) {
  const std::string file = bytes_of(kSmallestFile);
  std::string newer = file;
  overwrite(newer, kFormatAt, 4, 3);
  EXPECT_TRUE(refused_both_ways(sealed(newer), "format 3, which is newer"));
  EXPECT_TRUE(refused_both_ways(file + '\0', "longer than its header says"));
  EXPECT_TRUE(refused_both_ways("format = 1\n", "not a wambte table file"));
  EXPECT_TRUE(refused([] { load_tables(WAMBTE_TEST_DATA "/absent.wbt"); }, "absent.wbt cannot be read"));
  EXPECT_TRUE(refused([] { load_tables(WAMBTE_TEST_DATA); }, "cannot be read"));
  EXPECT_TRUE(refused([] { parse_tables(nullptr, 5); }, "null"));
}

TEST(TableFile, BelievesNoLengthOrCount) {
  const std::string file = bytes_of(kSmallestFile);
  const auto claiming = [&](std::size_t at, std::size_t size, std::uint64_t value) {
    std::string forged = file;
    overwrite(forged, at, size, value);
    return forged;
  };
  EXPECT_TRUE(refused_both_ways(claiming(kLengthAt, 8, ~0ULL), "header makes no sense"));
  EXPECT_TRUE(refused_both_ways(claiming(kLengthAt, 8, 3), "header makes no sense"));
  EXPECT_TRUE(refused_both_ways(claiming(kLengthAt, 8, 200'000'000), "cut short"));
  // Five lists, of eight numbers in all, come before the materials; the first one's name is next.
  constexpr std::size_t kMaterialsAt = kHeaderBytes + 5 * sizeof(std::uint32_t) + 8 * sizeof(double);
  for (const std::size_t at : {kHeaderBytes, kMaterialsAt, kMaterialsAt + 4})
    EXPECT_TRUE(refused_both_ways(sealed(claiming(at, 4, ~0U)), "list is longer than the file")) << at;
}

TEST(TableFile, ChecksTheContentsBehindAGoodChecksum) {
  const std::string file = bytes_of(kSmallestFile);
  std::string not_a_number = file;
  overwrite(not_a_number, kHeaderBytes + 4, 8, ~0ULL);
  EXPECT_TRUE(refused_both_ways(sealed(not_a_number), "energy_kev"));
  EXPECT_TRUE(refused_both_ways(sealed(file + "more"), "follow its last field"));
  for (std::size_t size = kHeaderBytes + 4; size < file.size(); ++size)
    ASSERT_TRUE(refused([&] { parsed(sealed(file.substr(0, size))); }, "is damaged (")) << size;
}

TEST(TableFile, WritesNoBadTables) {
  Tables tables = load_tables(kSmallestFile);
  tables.response.pop_back();
  EXPECT_TRUE(refused([&] { table_file::encode(tables); }, "response"));
}

}  // namespace
}  // namespace wambte::test
