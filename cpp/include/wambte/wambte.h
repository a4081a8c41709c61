/* The C API: the correction of a scan, and its single steps. docs/sdk.md is the manual.
 *
 * Units are mm, keV, degrees and g/cm3. Images are views x rows x columns, and volumes have x running
 * fastest. The size of an array is its number of elements. No argument has to outlive the call that takes it.
 * After a failure, what the call was to write is undefined, and a handle that it was to give is NULL.
 *
 * A struct that starts with `struct_size` may grow in a later version. Zero it, set `struct_size` to its
 * sizeof, and fill in what you need; a field left at zero has its default.
 */
#ifndef WAMBTE_WAMBTE_H
#define WAMBTE_WAMBTE_H

#include <stddef.h>
#include <stdint.h>

#if defined(__GNUC__)
#define WAMBTE_API __attribute__((visibility("default")))
#else
#define WAMBTE_API
#endif

#ifdef __cplusplus
extern "C" {
#endif

typedef enum wambte_status {
  WAMBTE_OK = 0,
  WAMBTE_ERROR_INPUT = 1,  /* An argument or a file cannot be used. */
  WAMBTE_ERROR_DEVICE = 2, /* A GPU was asked for and is missing, or failed. */
  WAMBTE_ERROR_MEMORY = 3,
  WAMBTE_CANCELLED = 4, /* The progress function returned 0. */
  WAMBTE_ERROR_OTHER = 5
} wambte_status;

enum { WAMBTE_METHOD_WAM = 0, WAMBTE_METHOD_COARSE = 1, WAMBTE_METHOD_FULL = 2 };
enum {
  WAMBTE_FILTER_RAMP = 0,
  WAMBTE_FILTER_SHEPP_LOGAN = 1,
  WAMBTE_FILTER_COSINE = 2,
  WAMBTE_FILTER_HANN = 3
};

/* Cross sections, spectrum, response, bowtie and grid. Any number of threads may read one at once. */
typedef struct wambte_tables wambte_tables;
/* Solves views of one object. Separate plans run side by side on separate threads; calls on one take turns.
 */
typedef struct wambte_plan wambte_plan;
/* One FDK reconstruction. One thread at a time may use it. */
typedef struct wambte_reconstructor wambte_reconstructor;
/* The whole correction of one scan. One thread at a time may use it. */
typedef struct wambte_corrector wambte_corrector;

/* One exposure. `u` runs along the columns and `v` along the rows; both are unit vectors. */
typedef struct wambte_view {
  double source_mm[3], centre_mm[3], u[3], v[3];
} wambte_view;

/* The pixel grid. Column 0 and row 0 are at the lowest u and v. */
typedef struct wambte_detector {
  size_t struct_size;
  int32_t columns, rows;
  double pixel_mm[2];
  double offset_mm[2]; /* Its middle from the central ray, on which the collimator, bowtie and grid centre. */
  double radius_mm;    /* 0 for a flat panel; else it is bent towards the source about an axis along v. */
  double field_mm[4]; /* The collimated u_lo, u_hi, v_lo, v_hi from the central ray. Default: the detector. */
} wambte_detector;

/* A circle about z. At angle t the beam runs along (-sin t, cos t, 0), columns along (cos t, sin t, 0) and
 * rows along z. */
typedef struct wambte_orbit {
  size_t struct_size;
  double source_to_axis_mm, source_to_detector_mm;
  double beam_offset_mm; /* Moves the source and the detector along the columns. */
  double tilt_deg[3];    /* Turns the detector, right-handed: about u, then v, then the beam. */
} wambte_orbit;

/* Where voxels lie. */
typedef struct wambte_voxel_grid {
  size_t struct_size;
  int32_t size[3];
  double voxel_mm[3];
  double origin_mm[3]; /* The centre of the first voxel. */
  double axes[3][3];   /* The orthonormal directions of the three indices. Default: x, y and z. */
} wambte_voxel_grid;

/* Outside its grid is vacuum. */
typedef struct wambte_object {
  size_t struct_size;
  const wambte_voxel_grid* grid;
  const float* const* density_g_cm3; /* The partial densities of each material, in the tables' order. */
  size_t materials;
} wambte_object;

/* Each call reads the fields that concern it. NULL in its place gives every default. */
typedef struct wambte_options {
  size_t struct_size;
  const char* device;          /* "auto" (default), "cpu", "cuda" or "cuda:N"; not for the correction. */
  const char* instruction_set; /* "auto" (default), "baseline", "avx2" or "avx512". */
  int32_t threads;             /* Default: one for each processor. The result does not depend on it. */
  int32_t method;              /* A WAMBTE_METHOD_ value. */
  int32_t filter;              /* A WAMBTE_FILTER_ value. */
  double tolerance;            /* The scatter's relative RMS error, from 0.001 to 0.2. Default: 0.01. */
  double row_direction[3];     /* Roughly the views' v; a plan lays out its volume for it. Default: z. */
  double edge_per_mm; /* FDK continues an object that the detector cuts off as matter of this attenuation. */
} wambte_options;

/* Where an estimate goes, as fractions of the open beam. The parts may be NULL. */
typedef struct wambte_estimate {
  size_t struct_size;
  size_t size; /* Of each image: views x rows x columns. */
  float* scatter;
  float *compton, *rayleigh; /* First order. */
  float* multiple;           /* All higher orders. */
  double error_estimate; /* Written: the relative RMS error in the worst view; -1 for the method coarse. */
} wambte_estimate;

/* Gets the share of the work that is done, from 0 to 1, on the calling thread and several times a second. It
 * returns 1 to go on and 0 to cancel, and must not use the handle that calls it. NULL is none. */
typedef int (*wambte_progress)(double done, void* user);

/* Of the library, as "major.minor.patch". */
WAMBTE_API const char* wambte_version(void);
/* Why this thread's last failed call failed. Never NULL; the next failure on this thread replaces it. */
WAMBTE_API const char* wambte_last_error(void);

/* Read a file from `wambte tables`, or its bytes. A damaged, cut or newer one is WAMBTE_ERROR_INPUT. */
WAMBTE_API wambte_status wambte_tables_load(const char* path, wambte_tables** tables);
WAMBTE_API wambte_status wambte_tables_parse(const void* bytes, size_t size, wambte_tables** tables);
/* 0 for NULL. */
WAMBTE_API size_t wambte_tables_material_count(const wambte_tables* tables);
/* It lives as long as the tables. NULL past the last material. */
WAMBTE_API const char* wambte_tables_material_name(const wambte_tables* tables, size_t material);
/* Every destroy function takes NULL too. */
WAMBTE_API void wambte_tables_destroy(wambte_tables* tables);

/* Writes one view for each of `count` angles. */
WAMBTE_API wambte_status wambte_orbit_views(const wambte_orbit* orbit, const wambte_detector* detector,
                                            const double* angles_deg, size_t count, wambte_view* views);
/* Sets `origin_mm` so that the middle of the grid is at the origin. */
WAMBTE_API wambte_status wambte_centre_grid(wambte_voxel_grid* grid);

WAMBTE_API wambte_status wambte_plan_create(const wambte_tables* tables, const wambte_detector* detector,
                                            const wambte_object* object, const wambte_options* options,
                                            wambte_progress progress, void* user, wambte_plan** plan);
/* The plan can be used again after a call that failed or was cancelled. */
WAMBTE_API wambte_status wambte_plan_estimate(wambte_plan* plan, const wambte_view* views, size_t view_count,
                                              wambte_estimate* estimate, wambte_progress progress,
                                              void* user);
/* Where it computes: "cpu", or a GPU. It lives as long as the plan. NULL for NULL. */
WAMBTE_API const char* wambte_plan_device(const wambte_plan* plan);
WAMBTE_API void wambte_plan_destroy(wambte_plan* plan);

/* Writes the unscattered signal as a fraction of the open beam, along an exact ray to each pixel's centre. */
WAMBTE_API wambte_status wambte_primary(const wambte_tables* tables, const wambte_detector* detector,
                                        const wambte_object* object, const wambte_view* views,
                                        size_t view_count, float* image, size_t size,
                                        const wambte_options* options, wambte_progress progress, void* user);

/* Writes -ln(measured - scatter); both are fractions of the open beam, and either may be the output as well.
 * The result is always finite: the difference keeps at least 1 % of the measured signal, and a measured value
 * that is not a positive number becomes 1e-7. `bounded`, unless NULL, gets the number of such pixels. */
WAMBTE_API wambte_status wambte_apply_correction(const float* measured, const float* scatter,
                                                 float* line_integrals, size_t size,
                                                 const wambte_options* options, size_t* bounded);

/* FDK for full, short and half-fan circular scans about the grid's third axis. */
WAMBTE_API wambte_status wambte_reconstructor_create(const wambte_detector* detector,
                                                     const wambte_view* views, size_t view_count,
                                                     const wambte_voxel_grid* grid,
                                                     const wambte_options* options,
                                                     wambte_reconstructor** reconstructor);
/* Takes the next one or more whole frames. `progress` gets the share of the scan; if it cancels, the
 * reconstructor can only be destroyed. */
WAMBTE_API wambte_status wambte_reconstructor_add(wambte_reconstructor* reconstructor,
                                                  const float* line_integrals, size_t size,
                                                  wambte_progress progress, void* user);
/* Once every view is added, writes the attenuation per mm. Voxels outside the field of view are 0. */
WAMBTE_API wambte_status wambte_reconstructor_finish(wambte_reconstructor* reconstructor, float* volume,
                                                     size_t size);
WAMBTE_API void wambte_reconstructor_destroy(wambte_reconstructor* reconstructor);

/* The keys of a scan file, which docs/correction.md explains. A flag is set by any value but 0. */
typedef struct wambte_correction {
  size_t struct_size;

  /* The open beam, which counts need, and the dark: one level, one frame or a stack. A stack of flats goes
   * with `flat_angles_deg` if those are given, and with the views if it has a frame for each. Others are
   * averaged. */
  const float *flat, *dark;
  size_t flat_size, dark_size;
  const float* dead_pixels; /* A frame that is non-zero at pixels to replace. */
  size_t dead_pixels_size;
  const double* flat_angles_deg;
  size_t flat_angles;
  const double* tube_output; /* Each view's exposure over the flat's. */
  size_t tube_output_size;
  const double *glare_share, *glare_sigma_mm; /* One of each for each Gaussian. */
  size_t glare_terms;
  const double *lag_share, *lag_frames; /* One of each for each exponential. */
  size_t lag_terms;
  double saturation;    /* Counts from here up are not trusted. Default: 65535 for 16-bit frames, or none. */
  double scatter_scale; /* The share of the modelled scatter that reaches the panel. Default: 1. */
  int32_t line_integrals; /* The frames are line integrals, and need no flat. */
  int32_t remove_rings, noise_filter;

  int32_t ends_in_field; /* By default an object that reaches the edge of the field goes on past it. */
  /* For the first materials of the tables, each one's density when pure; or 0 if the object has none of it.
   */
  const double* density_g_cm3;
  size_t materials;
  /* What is there besides, such as a couch; and an earlier image of the object. Their arrays go with the
   * first materials of the tables, and NULL stands for none of that material. */
  const wambte_object *extra, *prior;
  int32_t prior_is_exact; /* The scatter comes from the prior alone, where it lies. By default it is
                             registered. */
  int32_t max_iterations; /* Default: 20. */
  int32_t solved_views;   /* Default: as many as the interpolation between them needs. */

  int32_t in_hu;              /* Or per mm. HU need `water_per_mm`, or a material that is named "water". */
  double water_per_mm;        /* What is 0 HU. Default: from the spectrum. */
  const char* beam_hardening; /* Correct the volume as if all were the material of this name. */
  double energy_kev;          /* In place of that, give the attenuation at this energy. */
} wambte_correction;

/* The report's keys of the same names, which docs/correction.md explains. All but `struct_size` is written.
 */
typedef struct wambte_correction_report {
  size_t struct_size;
  int32_t converged, iterations, solved_views;
  double mean_scatter_to_primary, model_mismatch, clamped_share;
  double water_per_mm; /* 0 if there is no volume or no water. */
} wambte_correction_report;

enum {
  WAMBTE_FRAMES_LINE_INTEGRALS = 0, /* With the scatter removed. */
  WAMBTE_FRAMES_SCATTER = 1,        /* As a fraction of the open beam. */
  WAMBTE_FRAMES_WEIGHTS = 2,        /* 1 over the variance of each line integral, if a count is a photon. */
  WAMBTE_FRAMES_ONE_ENERGY = 3      /* The line integrals at `energy_kev`. */
};

/* A corrector's callbacks run on the thread that called wambte_corrector_run. Each returns 1 to go on and 0
 * to cancel, and its `user` must stay valid until it is replaced or the corrector is destroyed. NULL is none.
 */

/* Writes whole frames, from this view on. Views are asked for more than once, and not all in order. */
typedef int (*wambte_frame_source)(size_t first_view, float* frames, size_t size, void* user);
/* Gets whole frames, from this view on: each view once, in order. They are gone after the call. */
typedef int (*wambte_frame_sink)(size_t first_view, const float* frames, size_t size, void* user);
/* Takes the place of FDK, and writes the attenuation per mm of every voxel. In each iteration it gets binned
 * frames of some views and a coarse grid along x, y and z; at the end, the whole scan and the caller's grid.
 */
typedef int (*wambte_reconstruction)(const float* line_integrals, const wambte_detector* detector,
                                     const wambte_view* views, size_t view_count,
                                     const wambte_voxel_grid* grid, float* per_mm, void* user);

/* Corrects a scan of an unknown object. Give it the frames, by adding them or from a source, and then run it.
 */
WAMBTE_API wambte_status wambte_corrector_create(const wambte_tables* tables, const wambte_detector* detector,
                                                 const wambte_view* views, size_t view_count,
                                                 const wambte_correction* correction,
                                                 const wambte_options* options, wambte_corrector** corrector);
/* These keep a copy of the next one or more whole frames, in their own type. */
WAMBTE_API wambte_status wambte_corrector_add_counts(wambte_corrector* corrector, const uint16_t* frames,
                                                     size_t size);
WAMBTE_API wambte_status wambte_corrector_add(wambte_corrector* corrector, const float* frames, size_t size);
/* In place of adding, for a scan that the caller keeps. Then only a few frames are in memory at a time. */
WAMBTE_API wambte_status wambte_corrector_read_from(wambte_corrector* corrector, wambte_frame_source source,
                                                    void* user);
/* Asks for frames of a kind, which is a WAMBTE_FRAMES_ value. */
WAMBTE_API wambte_status wambte_corrector_send(wambte_corrector* corrector, int32_t kind,
                                               wambte_frame_sink sink, void* user);
WAMBTE_API wambte_status wambte_corrector_reconstruct_with(wambte_corrector* corrector,
                                                           wambte_reconstruction reconstruction, void* user);
/* Corrects the scan, and writes the volume on the grid. With NULL for both, it only sends frames. `report`
 * may be NULL. The corrector can run again, also after a failure or after it was cancelled. */
WAMBTE_API wambte_status wambte_corrector_run(wambte_corrector* corrector, const wambte_voxel_grid* grid,
                                              float* volume, size_t size, wambte_correction_report* report,
                                              wambte_progress progress, void* user);
/* Of the last run that succeeded; NULL past the last one. Show them to the user: each says that the result
 * may be wrong, and what to check. The text lives until the next run. */
WAMBTE_API const char* wambte_corrector_warning(const wambte_corrector* corrector, size_t index);
WAMBTE_API void wambte_corrector_destroy(wambte_corrector* corrector);

#ifdef __cplusplus
}
#endif

#endif
