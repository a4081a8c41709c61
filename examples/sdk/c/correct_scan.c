/* Corrects a scan of an unknown object from its raw counts, and writes the volume in HU as 32-bit floats.
 * ../scan.toml describes the same scan, and docs/sdk.md has the commands that make the four inputs.
 *
 *   correct_scan tables.wbt counts.raw flat.raw dark.raw volume.raw
 */
#include <stdio.h>
#include <stdlib.h>

#include <wambte/wambte.h>

enum { VIEWS = 90, COLUMNS = 96, ROWS = 80, PIXELS = ROWS * COLUMNS };
enum { SIDE = 80, SLICES = 64, VOXELS = SIDE * SIDE * SLICES };

static uint16_t frame[PIXELS];
static float flat[PIXELS], dark[PIXELS], volume[VOXELS];

static void fail(const char* what, const char* why) {
  fprintf(stderr, "correct_scan: %s%s\n", what, why);
  exit(1);
}

static void check(wambte_status status) {
  if (status != WAMBTE_OK) fail(wambte_last_error(), "");
}

static FILE* opened(const char* path, const char* mode) {
  FILE* file = fopen(path, mode);
  if (file == NULL) fail(path, " cannot be opened");
  return file;
}

static void next_frame(FILE* file, const char* path) {
  if (fread(frame, sizeof *frame, PIXELS, file) != PIXELS) fail(path, " is too short");
}

static void read_image(const char* path, float* image) {
  FILE* file = opened(path, "rb");
  next_frame(file, path);
  fclose(file);
  for (int i = 0; i < PIXELS; ++i) image[i] = frame[i];
}

static int show(double done, void* label) {
  fprintf(stderr, "\r%s %.0f %%", (const char*)label, 100 * done);
  return 1; /* 0 cancels. */
}

int main(int count, char** arguments) {
  if (count != 6) {
    fprintf(stderr, "usage: correct_scan TABLES COUNTS.raw FLAT.raw DARK.raw VOLUME.raw\n");
    return 2;
  }
  const wambte_detector detector = {
      .struct_size = sizeof detector, .columns = COLUMNS, .rows = ROWS, .pixel_mm = {4, 4}};
  const wambte_orbit orbit = {
      .struct_size = sizeof orbit, .source_to_axis_mm = 600, .source_to_detector_mm = 1000};
  double angles_deg[VIEWS];
  for (int i = 0; i < VIEWS; ++i) angles_deg[i] = 360.0 * i / VIEWS;
  wambte_view views[VIEWS];
  check(wambte_orbit_views(&orbit, &detector, angles_deg, VIEWS, views));

  read_image(arguments[3], flat);
  read_image(arguments[4], dark);
  const double density_g_cm3[] = {1.0, 1.92}; /* Water and bone, the first materials of the tables. */
  const wambte_correction correction = {.struct_size = sizeof correction,
                                        .flat = flat,
                                        .flat_size = PIXELS,
                                        .dark = dark,
                                        .dark_size = PIXELS,
                                        .density_g_cm3 = density_g_cm3,
                                        .materials = 2,
                                        .in_hu = 1};
  wambte_tables* tables;
  check(wambte_tables_load(arguments[1], &tables));
  wambte_corrector* corrector;
  check(wambte_corrector_create(tables, &detector, views, VIEWS, &correction, NULL, &corrector));
  wambte_tables_destroy(tables);

  /* A scanner hands over each frame as it is read out. */
  FILE* counts = opened(arguments[2], "rb");
  for (int view = 0; view < VIEWS; ++view) {
    next_frame(counts, arguments[2]);
    check(wambte_corrector_add_counts(corrector, frame, PIXELS));
  }
  fclose(counts);

  wambte_voxel_grid grid = {
      .struct_size = sizeof grid, .size = {SIDE, SIDE, SLICES}, .voxel_mm = {2.5, 2.5, 2.5}};
  check(wambte_centre_grid(&grid));
  wambte_correction_report report = {.struct_size = sizeof report};
  check(wambte_corrector_run(corrector, &grid, volume, VOXELS, &report, show, "correcting"));
  fprintf(stderr, "\n%d iterations; scatter was %.2f of the primary\n", (int)report.iterations,
          report.mean_scatter_to_primary);
  const char* warning;
  for (size_t i = 0; (warning = wambte_corrector_warning(corrector, i)) != NULL; ++i)
    fprintf(stderr, "warning: %s\n", warning);
  wambte_corrector_destroy(corrector);

  FILE* out = opened(arguments[5], "wb");
  if (fwrite(volume, sizeof *volume, VOXELS, out) != VOXELS || fclose(out) != 0)
    fail(arguments[5], " cannot be written");
  return 0;
}
