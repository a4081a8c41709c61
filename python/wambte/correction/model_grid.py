"""Where the loop reconstructs, and how far the object is taken to go on past that."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from wambte._values import Floats
from wambte.correction.binned import DETAIL_WIDTH, BinnedScan
from wambte.correction.placing import bounds_mm
from wambte.describe.field import rays
from wambte.describe.reconstruction import Reconstruction
from wambte.describe.volume import VoxelGrid

_MOST_VOXELS_ACROSS = 112
_MEAN_FREE_PATHS_BEYOND = 2.0  # Few photons come back from deeper in a part that the beam does not light.


@dataclass(frozen=True)
class ModelGrid:
    inner: VoxelGrid
    """What is reconstructed."""
    radius_mm: float
    """The object stays within this, clear of the source and the detector."""
    pads: NDArray[np.int_]
    """The voxels that `whole` has before and after `inner`, along z, y and x."""
    whole: VoxelGrid
    """With room for the object's ends and for the extra object."""
    truncated: bool
    """Whether the object goes on well past the field, sideways."""
    detail_width: float
    """`DETAIL_WIDTH`, and more as the voxels are larger than the pixels."""

    @classmethod
    def of(cls, scan: BinnedScan, reconstruction: Reconstruction, per_mm: float, by_fdk: bool) -> "ModelGrid":
        """`per_mm` is the attenuation of the object's bulk."""
        field, detector = scan.field, scan.scanner.detector
        continued = reconstruction.extend and by_fdk
        radius = min(field.radius_mm + continued * _cut_off_mm(scan, per_mm), field.clearance_mm)
        voxel = max(detector.pixel_mm[0] / field.zoom, 2 * radius / _MOST_VOXELS_ACROSS)
        radius = min(radius, 0.97 * field.clearance_mm - voxel)
        across = 2 * max(1, math.ceil(radius / voxel))

        # The cone lights more on its far side than at the axis, and sees less on its near side. FDK repeats
        # its outer rows there; another reconstructor is trusted only where all views see.
        low, high = field.z_mm
        cone = min(detector.rows * detector.pixel_mm[1] / field.zoom, high - low) / 2
        spread = cone * min(radius / field.source_mm, 0.5) * (1 if by_fdk else -1) * reconstruction.extend
        slices = max(1, round((high - low + 2 * spread) / voxel))
        height, corner = (high - low + 2 * spread) / slices, -(across - 1) / 2 * voxel
        origin = (corner, corner, low - spread + height / 2)
        inner = VoxelGrid((across, across, slices), (voxel, voxel, height), origin)

        beyond = min(_MEAN_FREE_PATHS_BEYOND / per_mm, radius) + min(unseen_beam_mm(scan), 2 * radius)
        pads = np.zeros((2, 3), int)
        pads[:, 2] = math.ceil((beyond - min(spread, 0)) / max(height, voxel / 8))
        if reconstruction.extra is not None:
            outside = (bounds_mm(reconstruction.extra.grid) - bounds_mm(inner)) * [[-1], [1]]
            pads[:, :2] = np.clip(np.ceil(outside[:, :2] / voxel), 0, across)
        whole = VoxelGrid(inner.size + pads.sum(axis=0), inner.voxel_mm, origin - pads[0] * inner.voxel_mm)
        detail = DETAIL_WIDTH * voxel * field.zoom / detector.pixel_mm[0]
        return cls(inner, radius, pads.T[::-1], whole, radius > 1.1 * field.radius_mm, detail)

    def radii_mm(self) -> Floats:
        """Of the voxels of an inner slice, from the axis."""
        x = self.inner.origin_mm[0] + np.arange(self.inner.size[0]) * self.inner.voxel_mm[0]
        return np.asarray(np.hypot(x, x[:, None]), dtype=np.float32)

    def padded(self, values: Floats, extend: bool) -> Floats:
        """From `inner` to `whole`. If `extend`, the end slices repeat."""
        along_z = np.pad(values, (self.pads[0], (0, 0), (0, 0)), "edge" if extend else "constant")
        return np.pad(along_z, ((0, 0), *self.pads[1:]))


def _cut_off_mm(scan: BinnedScan, per_mm: float) -> float:
    """How far the object may go on sideways, by the longest chord that grazes the field."""
    scanner, edges = scan.scanner, np.array([scan.columns.start, scan.columns.stop]) - 0.5
    ray = rays(scanner, edges, (scanner.detector.rows - 1) / 2)
    lever = np.abs(np.cross(scanner.vectors()[:, :1], ray)[..., 2] / np.linalg.norm(ray, axis=2)).mean(axis=0)
    outer = lever >= 0.9 * lever.max()  # An offset panel's inner edge is always deep in the shadow.
    deepest = np.quantile(-np.log(scan.measured[:, :, [0, -1]]), 0.98, axis=(0, 1))[outer].max()
    # A round body goes on for half that chord. Scatter hides a part of it, and a flat body goes on farther.
    return 0.75 * max(float(deepest), 0) / per_mm


def unseen_beam_mm(scan: BinnedScan) -> float:
    """How far along z the collimated field reaches past the detector, at the axis."""
    scanner = scan.scanner
    if scanner.source.field_mm is None:
        return 0.0
    half, middle = scanner.detector.rows * scanner.detector.pixel_mm[1] / 2, scanner.panel_offset_mm()[1]
    return max(max(abs(edge - middle) for edge in scanner.source.field_mm[1]) - half, 0) / scan.field.zoom
