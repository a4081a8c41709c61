"""Where the rotation axis and points near it fall on the detector."""

import itertools

import numpy as np

from wambte._values import Doubles
from wambte.describe.scanner import Scanner
from wambte.describe.volume import VoxelGrid


class Views:
    """A scanner's views, with a curved panel taken as flat."""

    def __init__(self, scanner: Scanner) -> None:
        detector = scanner.detector
        self.source, self.middle, self.u, self.v = np.moveaxis(scanner.vectors(), 1, 0)
        self.half_mm = np.multiply((detector.columns, detector.rows), detector.pixel_mm) / 2
        normal = np.cross(self.v, self.u)
        depth = np.sum((self.middle - self.source) * normal, axis=1)
        self.normal, self.depth_mm = normal * np.where(depth < 0, -1, 1)[:, None], np.abs(depth)
        self.angles_deg = np.degrees(np.arctan2(self.source[:, 0], -self.source[:, 1]))
        self.radius_mm = np.hypot(self.source[:, 0], self.source[:, 1])

    @property
    def is_circle(self) -> bool:
        """Whether the source circles z in a plane, and an upright detector faces the axis."""
        radius = self.radius_mm.mean()
        facing = -np.sum(self.normal[:, :2] * self.source[:, :2], axis=1)
        return bool(
            max(np.ptp(self.radius_mm), np.ptp(self.source[:, 2])) < 0.01 * radius
            and np.abs(self.v[:, 2]).min() > 0.99
            and facing.min() > 0.9 * radius
        )

    @property
    def magnification(self) -> float:
        return float(self.depth_mm.mean() / max(self.radius_mm.mean(), 1e-9))

    def project(self, points: Doubles) -> Doubles:
        """Views x points x (u, v), in mm from the detector's middle; NaN behind the source."""
        rays = points - self.source[:, None]
        ahead = np.einsum("vpi,vi->vp", rays, self.normal)
        hits = rays * (self.depth_mm[:, None] / np.where(ahead > 0, ahead, np.nan))[..., None]
        hits += (self.source - self.middle)[:, None]
        return np.stack([np.einsum("vpi,vi->vp", hits, axis) for axis in (self.u, self.v)], axis=2)

    def axis_mm(self) -> Doubles:
        """The mean (u, v) of the point on the axis that is level with the source."""
        return np.asarray(self.project(self.source[:, None] * [0, 0, 1])[:, 0].mean(axis=0))

    def field_radius_mm(self) -> float:
        """Of the circle that a full turn covers."""
        reach = self.half_mm[0] + abs(self.axis_mm()[0])
        return float(self.radius_mm.mean() * np.sin(np.arctan(reach / self.depth_mm.mean())))


def corners(grid: VoxelGrid) -> Doubles:
    """The eight outer corners, with z the fastest index."""
    indices = np.array(list(itertools.product(*((-0.5, n - 0.5) for n in grid.size))))
    return np.asarray(grid.origin_mm + (indices * grid.voxel_mm) @ np.array(grid.axes))
