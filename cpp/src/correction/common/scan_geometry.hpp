// Where the pixels of a scan lie, and the part of space that they see.
#pragma once

#include <array>
#include <memory>
#include <vector>

#include "correction/common/stack.hpp"
#include "recon/fdk.hpp"

namespace wambte::correction {

/// A tube's spectrum that changes from view to view. Each view's is a mix of two neighbouring anchors.
struct Spectra {
  /// For each of at least two anchors, by rising mean energy: its photons over those of the tables' lines.
  std::vector<std::vector<double>> photons;
  std::vector<double> places;  ///< For each view of the whole scan, its fractional index among them.
};

struct Geometry {
  Geometry() = default;
  /// Throws InputError for a detector or views that cannot be used.
  Geometry(const Detector& detector, std::vector<View> views);

  [[nodiscard]] Geometry select(const Indices& picks) const;
  /// The same panel with other pixels.
  [[nodiscard]] Geometry with_pixels(int rows, int columns) const;
  [[nodiscard]] std::size_t pixels() const { return FrameShape{1, detector.rows, detector.columns}.pixels(); }
  /// The pixels that are wholly inside the collimated field.
  [[nodiscard]] PixelWindow lit() const { return lit_window(detector, views[0]); }
  /// Of each column, as a bowtie's profile has them.
  [[nodiscard]] std::vector<double> fan_angles_deg() const;

  Detector detector;
  std::vector<View> views;
  Indices indices;                         ///< Of the views, in the scan that they were selected from.
  std::shared_ptr<const Spectra> spectra;  ///< Null if all views have the tables' own.
};

/// A cylinder about z.
struct FieldOfView {
  explicit FieldOfView(const Geometry& geometry);

  double radius_mm = 0;
  std::array<double, 2> z_mm{};
  double zoom = 0;          ///< The magnification of the axis.
  double source_mm = 0;     ///< The source's least distance from the axis.
  double clearance_mm = 0;  ///< The least distance from the axis to the source or the detector.
};

/// What each pixel of the first view reads with no object, relative to the brightest.
Stack open_beam(const Tables& tables, const Geometry& geometry, const Compute& compute);

/// Throws InputError if FDK cannot reconstruct the scan.
Coverage fdk_coverage(const Geometry& geometry, const VoxelGrid& grid);
Fdk start_fdk(const Geometry& geometry, const VoxelGrid& grid, const FdkOptions& options, Compute& compute);

}  // namespace wambte::correction
