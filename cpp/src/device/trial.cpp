#include "device/trial.hpp"

#include <cmath>

#include "device/solver.hpp"
#include "recon/fdk.hpp"

namespace wambte {
namespace {

double edge_kev_of(int number) { return number % 2 == 0 ? 0 : 25 + 9 * number; }

// An element with about that atomic number, and for every second one an absorption edge.
MaterialTable made_up(const Tables& tables, int number) {
  const double z = 7 + 6 * number, electrons_per_g = 3.2e23, edge_kev = edge_kev_of(number);
  MaterialTable material{"material " + std::to_string(number), {}, {}, {}};
  for (const double kev : tables.energy_kev) {
    const double absorption = 12 * std::pow(z / kev, 3) * (kev < edge_kev ? 0.4 : 1);
    material.attenuation_cm2_g.push_back(0.24 / (1 + kev / 250) + absorption);
  }
  for (const double q : tables.q_per_angstrom) {
    const double form = 1 / (1 + std::pow(q / (0.13 * std::cbrt(z)), 2));
    material.incoherent_per_g.push_back(electrons_per_g * (1 - form * form));
    material.coherent_per_g.push_back(electrons_per_g * z * form * form);
  }
  return material;
}

}  // namespace

Trial::Trial(int materials) : grid{{21, 19, 13}, {5, 5, 7}, {-50, -45, -42}} {
  for (int kev = 10; kev <= 110; kev += 2) tables.energy_kev.push_back(kev);
  for (int i = 0; i <= 60; ++i) tables.q_per_angstrom.push_back(0.0025 * i * i);
  tables.response = tables.energy_kev;
  tables.line_kev = {35, 50, 70, 100};
  tables.line_photons = {2, 4, 3, 1};
  for (int m = 0; m < materials; ++m) tables.materials.push_back(made_up(tables, m));

  densities.resize(materials);
  for (int k = 0; k < grid.size[2]; ++k) {
    for (int j = 0; j < grid.size[1]; ++j) {
      for (int i = 0; i < grid.size[0]; ++i) {
        const Vec3 mm =
            grid.origin_mm + Vec3{i * grid.voxel_mm[0], j * grid.voxel_mm[1], k * grid.voxel_mm[2]};
        densities[0].push_back(norm(mm) < 43 ? 1.F : 0.F);
        for (int m = 1; m < materials; ++m) {
          const Vec3 insert{22 * std::cos(1.7 * m), 22 * std::sin(1.7 * m), 6};
          densities[m].push_back(norm(mm - insert) < 13 ? 1.F / static_cast<float>(m) : 0.F);
        }
      }
    }
  }
  options.tolerance = 0.03;
  options.wary = false;  // So that a round of paths fits in the small portions that the trials use.
  options.threads = 1;
  orbit(1);
}

void Trial::orbit(int count, double arc_deg) {
  views.clear();
  for (int i = 0; i < count; ++i) {
    const double angle = (23 + arc_deg * i / count) * kPi / 180;
    const Vec3 u{std::cos(angle), std::sin(angle), 0}, v{0, 0, 1}, along{-u.y, u.x, 0};
    views.push_back(
        {along * -500, along * 300 + u * detector.offset_mm[0] + v * detector.offset_mm[1], u, v});
  }
}

void Trial::add_bowtie_and_grid(bool crossed) {
  tables.bowtie = {{-9, -2, 0, 3, 9}, {22, 4, 2, 5, 25}, {}};
  tables.grid = {0.04, 0.2, 1.2, 850, crossed, {}, {}};
  for (const double kev : tables.energy_kev) {
    tables.bowtie.attenuation_per_mm.push_back(0.04 + 7000 / (kev * kev * kev));
    tables.grid.strip_per_mm.push_back(2e4 / (kev * kev));
    tables.grid.gap_per_mm.push_back(0.02);
  }
}

void Trial::add_fluorescence() {
  for (std::size_t m = 1; m < tables.materials.size(); m += 2) {
    MaterialTable& material = tables.materials[m];
    const double edge_kev = edge_kev_of(static_cast<int>(m));
    std::vector<double>& annex = material.incoherent_per_g;  // See physics/annex.hpp.
    annex.push_back(0.87 * edge_kev);
    for (std::size_t i = 0; i < tables.energy_kev.size(); ++i)
      annex.push_back(tables.energy_kev[i] < edge_kev ? 0 : 0.3 * material.attenuation_cm2_g[i]);
  }
}

void Trial::tilt_panels(double turn, double lean) {
  for (View& view : views) {
    const Vec3 normal = cross(view.u, view.v);
    view.u = unit(view.u + view.v * turn);
    view.v = unit(cross(normal, view.u) + normal * lean);
  }
}

void Trial::make_parallel() {
  for (View& view : views) view.source_mm = unit(view.source_mm) * 1e9;
}

Object Trial::object() const {
  Object object{grid, {}};
  for (const Image& values : densities) object.density_g_cm3.push_back(values.data());
  return object;
}

std::size_t Trial::pixels() const { return views.size() * detector.rows * detector.columns; }

std::vector<Trial::Image> Trial::scatter(const std::string& device) const {
  SolverOptions chosen = options;
  chosen.device = device;
  std::vector<Image> images(4, Image(pixels(), kUnwritten));
  std::make_unique<Solver>(tables, detector, object(), Vec3{0, 0, 1}, chosen)
      ->solve(views, {images[0].data(), images[1].data(), images[2].data(), images[3].data()});
  return images;
}

Trial::Image Trial::direct(const std::string& device, DirectImage what) const {
  Image image(pixels() * (what == DirectImage::kThickness ? densities.size() : 1), kUnwritten);
  Device chosen = choose_device(device);
  ThreadPool pool(1);
  direct_images(chosen, tables, detector, object(), views, what, image.data(), choose_isa(options.isa),
                pool.executor(), [] {});
  return image;
}

Trial::Image Trial::volume(const std::string& device, const Image& frames, const FdkOptions& how) const {
  Fdk fdk(detector, views, grid, how, fdk_backend(choose_device(device), 1, choose_isa(options.isa)));
  fdk.add(frames.data(), views.size());
  Image values(static_cast<std::size_t>(grid.size[0]) * grid.size[1] * grid.size[2], kUnwritten);
  try {
    fdk.finish(values.data());
  } catch (const InputError&) {  // The frames are finite, so it is the device that made the NaN.
    values.front() = kUnwritten;
  }
  return values;
}

double relative_difference(const Trial::Image& image, const Trial::Image& reference) {
  double squares = 0, size = 0;
  for (std::size_t i = 0; i < reference.size(); ++i) {
    squares += std::pow(image.at(i) - reference[i], 2);
    size += std::pow(reference[i], 2);
  }
  return std::sqrt(squares / size);
}

}  // namespace wambte
