"""Where the rotation axis and points near it fall on the detector."""

import itertools
from typing import Any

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

    @property
    def arc_deg(self) -> float:
        """What the views sweep, with one step for the last of them."""
        count = self.angles_deg.size
        return float(np.ptp(np.unwrap(self.angles_deg, period=360)) * count / max(count - 1, 1))

    def project(self, points: Doubles, views: Any = slice(None)) -> Doubles:
        """Views x points x (u, v), in mm from the detector's middle; NaN behind the source."""
        axes = np.stack([self.u, self.v, self.normal], axis=2)[views]
        rays = (points - self.source[views, None]) @ axes
        ahead = np.where(rays[..., 2:] > 0, rays[..., 2:], np.nan)
        foot = (self.source - self.middle)[views, None] @ axes[..., :2]
        return np.asarray(rays[..., :2] * (self.depth_mm[views, None, None] / ahead) + foot)

    def axis_mm(self) -> Doubles:
        """The mean (u, v) of the point on the axis that is level with the source."""
        return np.asarray(self.project(self.source[:, None] * [0, 0, 1])[:, 0].mean(axis=0))

    def field_radius_mm(self) -> float:
        """Of the circle that a full turn covers."""
        reach = self.half_mm[0] + abs(self.axis_mm()[0])
        return float(self.radius_mm.mean() * np.sin(np.arctan(reach / self.depth_mm.mean())))


def pixel_centres_mm(scanner: Scanner) -> tuple[Doubles, Doubles]:
    """Of the rows and of the columns, from the detector's middle."""
    sides = zip(scanner.shape[1:], scanner.detector.pixel_mm[::-1], strict=True)
    v_mm, u_mm = ((np.arange(count) - (count - 1) / 2) * pitch for count, pitch in sides)
    return v_mm, u_mm


def corners(grid: VoxelGrid) -> Doubles:
    """The eight outer corners, with z the fastest index."""
    indices = np.array(list(itertools.product(*((-0.5, n - 0.5) for n in grid.size))))
    return np.asarray(grid.origin_mm + (indices * grid.voxel_mm) @ np.array(grid.axes))
