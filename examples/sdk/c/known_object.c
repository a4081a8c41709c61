/* Simulates a scan of a water ball with a bone core, removes its scatter, and reconstructs it.
 *
 *   wambte tables scanner.toml -o tables.wbt
 *   known_object tables.wbt scatter.raw volume.raw
 */
#include <stdio.h>
#include <stdlib.h>

#include <wambte/wambte.h>

enum {
  SIDE = 40,
  VOXELS = SIDE * SIDE * SIDE,
  VIEWS = 36,
  COLUMNS = 64,
  ROWS = 48,
  PIXELS = VIEWS * ROWS * COLUMNS
};
#define VOXEL_MM 3.0

static float water[VOXELS], bone[VOXELS], volume[VOXELS], scatter[PIXELS], frames[PIXELS];

static void check(wambte_status status) {
  if (status == WAMBTE_OK) return;
  fprintf(stderr, "known_object: %s\n", wambte_last_error());
  exit(1);
}

/* The density of a material that fills the space between two distances from the middle. */
static void shell(float* values, double from_mm, double to_mm, float density_g_cm3) {
  const double middle = (SIDE - 1) / 2.0;
  for (int i = 0; i < VOXELS; ++i) {
    const double x = i % SIDE - middle, y = i / SIDE % SIDE - middle, z = i / SIDE / SIDE - middle;
    const double r_mm2 = VOXEL_MM * VOXEL_MM * (x * x + y * y + z * z);
    values[i] = r_mm2 >= from_mm * from_mm && r_mm2 < to_mm * to_mm ? density_g_cm3 : 0;
  }
}

static int show(double done, void* label) {
  fprintf(stderr, "\r%s %.0f %%", (const char*)label, 100 * done);
  return 1; /* 0 cancels. */
}

static void save(const char* path, const float* values, size_t count) {
  FILE* file = fopen(path, "wb");
  if (file != NULL && fwrite(values, sizeof *values, count, file) == count && fclose(file) == 0) return;
  perror(path);
  exit(1);
}

int main(int count, char** arguments) {
  if (count != 4) {
    fprintf(stderr, "usage: known_object TABLES SCATTER.raw VOLUME.raw\n");
    return 2;
  }
  wambte_tables* tables;
  check(wambte_tables_load(arguments[1], &tables));

  const wambte_detector detector = {
      .struct_size = sizeof detector, .columns = COLUMNS, .rows = ROWS, .pixel_mm = {4, 5}};
  const wambte_orbit orbit = {
      .struct_size = sizeof orbit, .source_to_axis_mm = 600, .source_to_detector_mm = 1000};
  double angles_deg[VIEWS];
  for (int i = 0; i < VIEWS; ++i) angles_deg[i] = 360.0 * i / VIEWS;
  wambte_view views[VIEWS];
  check(wambte_orbit_views(&orbit, &detector, angles_deg, VIEWS, views));

  /* One array for each material of the tables, in their order. */
  shell(water, 20, 55, 1.0F);
  shell(bone, 0, 20, 1.92F);
  const float* densities[] = {water, bone};
  wambte_voxel_grid grid = {
      .struct_size = sizeof grid, .size = {SIDE, SIDE, SIDE}, .voxel_mm = {VOXEL_MM, VOXEL_MM, VOXEL_MM}};
  check(wambte_centre_grid(&grid));
  const wambte_object object = {
      .struct_size = sizeof object, .grid = &grid, .density_g_cm3 = densities, .materials = 2};

  const wambte_options options = {.struct_size = sizeof options, .tolerance = 0.03};
  wambte_plan* plan;
  check(wambte_plan_create(tables, &detector, &object, &options, NULL, NULL, &plan));
  wambte_estimate estimate = {.struct_size = sizeof estimate, .size = PIXELS, .scatter = scatter};
  check(wambte_plan_estimate(plan, views, VIEWS, &estimate, show, "scatter"));
  fprintf(stderr, "\non %s, to about %.1f %%\n", wambte_plan_device(plan), 100 * estimate.error_estimate);
  wambte_plan_destroy(plan);

  /* A real scanner gives (counts - dark) / (flat - dark) here. */
  check(wambte_primary(tables, &detector, &object, views, VIEWS, frames, PIXELS, NULL, NULL, NULL));
  for (int i = 0; i < PIXELS; ++i) frames[i] += scatter[i];
  wambte_tables_destroy(tables);

  check(wambte_apply_correction(frames, scatter, frames, PIXELS, NULL, NULL));
  wambte_reconstructor* reconstructor;
  check(wambte_reconstructor_create(&detector, views, VIEWS, &grid, NULL, &reconstructor));
  check(wambte_reconstructor_add(reconstructor, frames, PIXELS, NULL, NULL));
  check(wambte_reconstructor_finish(reconstructor, volume, VOXELS));
  wambte_reconstructor_destroy(reconstructor);

  save(arguments[2], scatter, PIXELS);
  save(arguments[3], volume, VOXELS);
  return 0;
}
