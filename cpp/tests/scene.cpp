#include "scene.hpp"

#include <algorithm>
#include <cmath>
#include <fstream>
#include <iterator>

#include "geometry/vec3.hpp"
#include "simd/isa.hpp"

namespace wambte::test {

std::string bytes_of(const std::string& path) {
  std::ifstream file(path, std::ios::binary);
  return {std::istreambuf_iterator<char>(file), {}};
}

Scene::Scene(std::array<int, 3> size, std::array<double, 3> voxel_mm)
    : tables(load_tables(kFormat1File)), grid(centred_grid(size, voxel_mm)), densities(2) {
  tables.line_kev = {60};
  tables.line_photons = {1};
  tables.bowtie = {};
  tables.grid = {};
  options.tolerance = 0.03;
  options.threads = 2;
  options.device = "cpu";
  const auto in_core = [](Vec3 mm) { return norm(mm - Vec3{15, -10, 5}) < 14; };
  fill(0, [&](Vec3 mm) { return norm(mm) < 45 && !in_core(mm) ? 1 : 0; });
  fill(1, [&](Vec3 mm) { return in_core(mm) ? 1.92 : 0; });
}

void Scene::fill(std::size_t material, const std::function<double(Vec3)>& density_g_cm3) {
  Image& values = densities.at(material);
  values.clear();
  for (int k = 0; k < grid.size[2]; ++k) {
    for (int j = 0; j < grid.size[1]; ++j) {
      for (int i = 0; i < grid.size[0]; ++i) {
        const Vec3 mm = grid.origin_mm + grid.axes[0] * (i * grid.voxel_mm[0]) +
                        grid.axes[1] * (j * grid.voxel_mm[1]) + grid.axes[2] * (k * grid.voxel_mm[2]);
        values.push_back(static_cast<float>(density_g_cm3(mm)));
      }
    }
  }
  values.shrink_to_fit();  // So that AddressSanitizer sees a read past the end.
}

Object Scene::object() const {
  Object object{grid, {}};
  for (const Image& values : densities) object.density_g_cm3.push_back(values.data());
  return object;
}

// NaN shows a pixel that was never written.
Image Scene::blank() const {
  Image image(angles_deg.size() * detector.rows * detector.columns, std::nanf(""));
  return image;
}

Plan Scene::plan(const OnProgress& progress) const { return {tables, detector, object(), options, progress}; }

Image Scene::scatter() const {
  Image image = blank();
  plan().estimate(views(), image);
  return image;
}

Image Scene::unscattered() const {
  Image image = blank();
  primary(tables, detector, object(), views(), image, options);
  return image;
}

Image Scene::reconstructed(const Image& frames) const {
  Reconstructor reconstructor(detector, views(), grid, options);
  reconstructor.add(frames);
  Image volume(static_cast<std::size_t>(grid.size[0]) * grid.size[1] * grid.size[2], std::nanf(""));
  reconstructor.finish(volume);
  return volume;
}

std::vector<std::string> instruction_sets() {
  std::vector<std::string> names;
  for (const Isa isa : supported_isas()) names.emplace_back(isa_name(isa));
  return names;
}

std::vector<double> even_angles_deg(int count, double arc_deg) {
  std::vector<double> angles(count);
  for (int i = 0; i < count; ++i) angles[i] = arc_deg * i / count;
  return angles;
}

double relative_rms(const Image& a, const Image& b) {
  if (a.size() != b.size()) return std::nan("");
  double difference = 0, size = 0;
  for (std::size_t i = 0; i < a.size(); ++i) {
    difference += std::pow(a[i] - b[i], 2);
    size += std::pow(b[i], 2);
  }
  return std::sqrt(difference / size);
}

bool finite_and_positive(const Image& image) {
  return std::all_of(image.begin(), image.end(),
                     [](float value) { return std::isfinite(value) && value > 0; });
}

testing::AssertionResult refused(const std::function<void()>& call, const std::string& words) {
  try {
    call();
  } catch (const InputError& error) {
    if (std::string(error.what()).find(words) != std::string::npos) return testing::AssertionSuccess();
    return testing::AssertionFailure() << "'" << words << "' is not in: " << error.what();
  }
  return testing::AssertionFailure() << "nothing was thrown for '" << words << "'";
}

}  // namespace wambte::test
