"""Where the pixels of a scanner lie, and the part of space that they see."""

from dataclasses import dataclass

import numpy as np

from wambte import _core
from wambte._values import Doubles
from wambte.describe.reconstruction import Reconstruction
from wambte.describe.scanner import Scanner
from wambte.describe.volume import VoxelGrid


def lit_pixels(scanner: Scanner) -> tuple[slice, slice]:
    """The rows and the columns that are wholly inside the collimated field."""
    column, columns, row, rows = _core.lit_window(scanner)
    return slice(row, row + rows), slice(column, column + columns)


def rays(scanner: Scanner, column: Doubles, row: float) -> Doubles:
    """From the source to fractional pixels: views x len(column) x 3."""
    detector = scanner.detector
    source, centre, u, v = np.moveaxis(scanner.vectors()[:, :, None], 1, 0)
    along = ((column - (detector.columns - 1) / 2) * detector.pixel_mm[0])[:, None]
    middle = centre - source + v * (row - (detector.rows - 1) / 2) * detector.pixel_mm[1]
    if radius := detector.radius_mm:
        normal = np.cross(u, v)
        normal *= np.sign(np.sum(normal * middle, axis=2, keepdims=True))
        turn = along / radius
        return np.asarray(middle + radius * (u * np.sin(turn) - normal * (1 - np.cos(turn))))
    return np.asarray(middle + u * along)


def fan_angles_deg(scanner: Scanner) -> Doubles:
    """Of each column, as a bowtie's profile has them."""
    return np.array(_core.fan_angles_deg(scanner))


@dataclass(frozen=True)
class FieldOfView:
    """A cylinder about z."""

    radius_mm: float
    z_mm: tuple[float, float]
    zoom: float
    """The magnification of the axis."""
    source_mm: float
    """The source's least distance from the axis."""
    clearance_mm: float
    """The least distance from the axis to the source or the detector."""

    @classmethod
    def of(cls, scanner: Scanner) -> "FieldOfView":
        return cls(*_core.field_of_view(scanner))


def output_grid(scanner: Scanner, reconstruction: Reconstruction) -> VoxelGrid:
    size, voxel_mm, centre = reconstruction.size, reconstruction.voxel_mm, np.array(reconstruction.centre_mm)
    if size is None or voxel_mm is None:
        field = FieldOfView.of(scanner)
        if centre[2] == 0 and not field.z_mm[0] <= 0 <= field.z_mm[1]:
            centre[2] = np.mean(field.z_mm)  # The orbit lies far along the axis.
        extent = 2 * np.array([*(field.radius_mm + np.abs(centre[:2])), np.abs(field.z_mm - centre[2]).max()])
        if size is not None:
            voxel_mm = np.array([*[max(extent[:2] / size[:2])] * 2, extent[2] / size[2]])
        elif voxel_mm is None:
            voxel_mm = np.array(scanner.detector.pixel_mm)[[0, 0, 1]] / field.zoom
        size = size or [max(1, round(count)) for count in (extent / voxel_mm).tolist()]
    return VoxelGrid(size, voxel_mm, centre - (np.array(size) - 1) / 2 * voxel_mm)
