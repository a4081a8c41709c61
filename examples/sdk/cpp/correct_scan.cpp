// Corrects a scan of an unknown object from its raw counts, and writes the volume in HU as 32-bit floats.
// ../scan.toml describes the same scan, and docs/sdk.md has the commands that make the four inputs.
//
//   correct_scan tables.wbt counts.raw flat.raw dark.raw volume.raw
#include <cmath>
#include <cstdint>
#include <fstream>
#include <iostream>
#include <stdexcept>
#include <string>
#include <vector>

#include <wambte/corrector.hpp>

namespace {

constexpr int kViews = 90, kColumns = 96, kRows = 80, kSide = 80, kSlices = 64;

class FrameFile {
 public:
  explicit FrameFile(const std::string& path) : path_(path), file_(path, std::ios::binary) {}

  std::vector<std::uint16_t> next() {
    std::vector<std::uint16_t> frame(std::size_t{kColumns} * kRows);
    file_.read(reinterpret_cast<char*>(frame.data()), static_cast<std::streamsize>(2 * frame.size()));
    if (!file_) throw std::runtime_error(path_ + " is missing or too short");
    return frame;
  }

 private:
  std::string path_;
  std::ifstream file_;
};

std::vector<float> image_in(const std::string& path) {
  const std::vector<std::uint16_t> frame = FrameFile(path).next();
  return {frame.begin(), frame.end()};
}

void run(const std::vector<std::string>& paths) {
  const wambte::Detector detector{kColumns, kRows, {4.0, 4.0}};
  std::vector<double> angles_deg(kViews);
  for (int i = 0; i < kViews; ++i) angles_deg[i] = 360.0 * i / kViews;
  const std::vector<wambte::View> views = wambte::orbit_views({600, 1000}, detector, angles_deg);

  const std::vector<float> flat = image_in(paths[2]), dark = image_in(paths[3]);
  const std::vector<double> density_g_cm3{1.0, 1.92};  // Water and bone, the first materials of the tables.
  wambte::CorrectionSettings settings;
  settings.flat = flat;
  settings.dark = dark;
  settings.density_g_cm3 = density_g_cm3;
  settings.in_hu = true;
  wambte::Corrector corrector(wambte::load_tables(paths[0]), detector, views, settings);

  // A scanner hands over each frame as it is read out.
  FrameFile counts(paths[1]);
  for (int view = 0; view < kViews; ++view) corrector.add(counts.next());

  std::vector<float> volume(std::size_t{kSide} * kSide * kSlices);
  const wambte::VoxelGrid grid = wambte::centred_grid({kSide, kSide, kSlices}, {2.5, 2.5, 2.5});
  const wambte::CorrectionReport report = corrector.run(grid, volume, [](double done) {
    std::cerr << "\rcorrecting " << std::lround(100 * done) << " %";
    return true;  // false cancels.
  });
  std::cerr << '\n'
            << report.iterations << " iterations; scatter was " << report.mean_scatter_to_primary
            << " of the primary\n";
  for (const std::string& warning : report.warnings) std::cerr << "warning: " << warning << '\n';

  std::ofstream out(paths[4], std::ios::binary);
  out.write(reinterpret_cast<const char*>(volume.data()),
            static_cast<std::streamsize>(volume.size() * sizeof(float)));
  if (!out.flush()) throw std::runtime_error(paths[4] + " cannot be written");
}

}  // namespace

int main(int count, char** arguments) {
  if (count != 6) {
    std::cerr << "usage: correct_scan TABLES COUNTS.raw FLAT.raw DARK.raw VOLUME.raw\n";
    return 2;
  }
  try {
    run({arguments + 1, arguments + count});
    return 0;
  } catch (const std::exception& error) {
    std::cerr << "correct_scan: " << error.what() << '\n';
    return 1;
  }
}
