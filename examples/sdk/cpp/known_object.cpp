// Simulates a scan of a water ball with a bone core, removes its scatter, and reconstructs it.
//
//   wambte tables scanner.toml -o tables.wbt
//   known_object tables.wbt scatter.raw volume.raw
#include <algorithm>
#include <cmath>
#include <fstream>
#include <functional>
#include <iostream>
#include <stdexcept>
#include <vector>

#include <wambte/wambte.hpp>

namespace {

constexpr int kSide = 40, kViews = 36;
constexpr double kVoxelMm = 3;

// The density of a material that fills the space between two distances from the middle.
std::vector<float> shell(double from_mm, double to_mm, float density_g_cm3) {
  std::vector<float> values;
  const double middle = (kSide - 1) / 2.0;
  for (int z = 0; z < kSide; ++z) {
    for (int y = 0; y < kSide; ++y) {
      for (int x = 0; x < kSide; ++x) {
        const double r_mm = kVoxelMm * std::hypot(x - middle, y - middle, z - middle);
        values.push_back(r_mm >= from_mm && r_mm < to_mm ? density_g_cm3 : 0);
      }
    }
  }
  return values;
}

void save(const char* path, const std::vector<float>& values) {
  std::ofstream file(path, std::ios::binary);
  file.write(reinterpret_cast<const char*>(values.data()),
             static_cast<std::streamsize>(values.size() * sizeof(float)));
  if (!file.flush()) throw std::runtime_error(std::string(path) + " cannot be written");
}

void run(const char* tables_path, const char* scatter_path, const char* volume_path) {
  const wambte::Tables tables = wambte::load_tables(tables_path);
  const wambte::Detector detector{64, 48, {4.0, 5.0}};
  std::vector<double> angles_deg(kViews);
  for (int i = 0; i < kViews; ++i) angles_deg[i] = 360.0 * i / kViews;
  const std::vector<wambte::View> views = wambte::orbit_views({600, 1000}, detector, angles_deg);

  // One array for each material of the tables, in their order.
  const std::vector<float> water = shell(20, 55, 1.0F), bone = shell(0, 20, 1.92F);
  const wambte::VoxelGrid grid = wambte::centred_grid({kSide, kSide, kSide}, {kVoxelMm, kVoxelMm, kVoxelMm});
  const wambte::Object object{grid, {water.data(), bone.data()}};

  wambte::Options options;
  options.tolerance = 0.03;
  wambte::Plan plan(tables, detector, object, options);
  std::vector<float> scatter(views.size() * detector.rows * detector.columns);
  const wambte::Report report = plan.estimate(views, scatter, [](double done) {
    std::cerr << "\rscatter " << std::lround(100 * done) << " %";
    return true;  // false cancels.
  });
  std::cerr << "\non " << plan.device() << ", to about " << 100 * report.error_estimate.value_or(0) << " %\n";

  // A real scanner gives (counts - dark) / (flat - dark) here.
  std::vector<float> frames(scatter.size());
  wambte::primary(tables, detector, object, views, frames);
  std::transform(frames.begin(), frames.end(), scatter.begin(), frames.begin(), std::plus<>());

  wambte::apply_correction(frames, scatter, frames);
  wambte::Reconstructor reconstructor(detector, views, grid);
  reconstructor.add(frames);
  std::vector<float> volume(water.size());
  reconstructor.finish(volume);

  save(scatter_path, scatter);
  save(volume_path, volume);
}

}  // namespace

int main(int count, char** arguments) {
  if (count != 4) {
    std::cerr << "usage: known_object TABLES SCATTER.raw VOLUME.raw\n";
    return 2;
  }
  try {
    run(arguments[1], arguments[2], arguments[3]);
    return 0;
  } catch (const std::exception& error) {
    std::cerr << "known_object: " << error.what() << '\n';
    return 1;
  }
}
