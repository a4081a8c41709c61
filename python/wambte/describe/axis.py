"""The rotation axis of a circular scan, where that is not z through the origin."""

from dataclasses import dataclass, replace

import numpy as np

from wambte._values import Doubles
from wambte.describe.scanner import Orbit, Scanner, Trajectory
from wambte.describe.volume import VoxelGrid


@dataclass(frozen=True, eq=False)
class AxisFrame:
    """Coordinates whose z is the rotation axis. They start at its point nearest to the origin."""

    origin_mm: Doubles
    axes: Doubles
    """Its x, y and z, as rows."""

    @classmethod
    def of(cls, scanner: Scanner) -> "AxisFrame | None":
        """None if the sources lie on no circle, or on one so nearly about z that no other frame is needed."""
        if isinstance(scanner.geometry, Orbit) or len(scanner.geometry) < 4:
            return None
        source, centre = scanner.vectors()[:, 0], scanner.vectors()[:, 1]
        _, spreads, directions = np.linalg.svd(source - source.mean(axis=0), full_matrices=False)
        if spreads[1] <= 0.1 * spreads[0]:
            return None
        # Least squares on x^2 + y^2 = 2 a x + 2 b y + c, in the sources' plane.
        flat = (source - source.mean(axis=0)) @ directions[:2].T
        middle = np.linalg.lstsq(2 * flat, np.sum(flat**2, axis=1), rcond=None)[0]
        radii = np.linalg.norm(flat - middle, axis=1)
        radius_mm = radii.mean()
        if max(np.ptp(radii), np.ptp(source @ directions[2])) > 0.05 * radius_mm:
            return None

        panel = scanner.detector
        field_mm = min(panel.columns * panel.pixel_mm[0], panel.rows * panel.pixel_mm[1]) * radius_mm
        field_mm /= np.linalg.norm(centre - source, axis=1).mean()
        # FDK allows as much wobble along z.
        level = np.ptp(source[:, 2]) <= max(0.09 * field_mm, 0.003 * radius_mm)
        axes = np.eye(3) if level else _axes_about(directions[2])
        # Parallel rays say nothing of where their axis is.
        point = np.zeros(3) if scanner.parallel else source.mean(axis=0) + middle @ directions[:2]
        origin = point - (point @ axes[2]) * axes[2]
        if level and np.linalg.norm(origin) < 0.05 * panel.columns * panel.pixel_mm[0]:
            return None
        return cls(origin, axes)

    def point_in(self, points_mm: Doubles) -> Doubles:
        return np.asarray((points_mm - self.origin_mm) @ self.axes.T)

    def scanner_in(self, scanner: Scanner) -> Scanner:
        vectors = scanner.vectors()
        moved = np.hstack([self.point_in(vectors[:, :2]), vectors[:, 2:] @ self.axes.T])
        return replace(scanner, geometry=Trajectory(moved))

    def grid_in(self, grid: VoxelGrid) -> VoxelGrid:
        return VoxelGrid(
            grid.size, grid.voxel_mm, self.point_in(np.array(grid.origin_mm)), grid.axes @ self.axes.T
        )

    def grid_out(self, grid: VoxelGrid) -> VoxelGrid:
        return VoxelGrid(
            grid.size, grid.voxel_mm, grid.origin_mm @ self.axes + self.origin_mm, grid.axes @ self.axes
        )


def _axes_about(axis: Doubles) -> Doubles:
    """Right-handed, with z along the axis, and x as near as may be to the old x or, failing that, y."""
    z = axis * np.sign(axis[np.abs(axis).argmax()])
    x = np.eye(3)[0 if abs(z[0]) < 0.8 else 1]
    y = np.cross(z, x) / np.linalg.norm(np.cross(z, x))
    return np.asarray(np.round([np.cross(y, z), y, z], 12) + 0.0)
