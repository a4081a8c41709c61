"""Painting smooth shapes of water and bone on voxels, with partial volumes."""

from typing import Any

import numpy as np

from wambte._values import Floats, numbers
from wambte.describe.materials import bone, water
from wambte.describe.volume import Phantom, VoxelGrid
from wambte.system.files import check_fits

Tissue = tuple[float, float]
"""The partial densities of water and bone, in g/cm3."""
ENDLESS = 1e6
"""A radius in mm that turns an ellipsoid into a cylinder."""
_COARSEST_MM = 3.0


class Canvas:
    """A box about the origin. Each shape replaces what is under it, by the share that it covers."""

    def __init__(self, box_mm: tuple[float, float, float], voxel_mm: Any) -> None:
        voxel = np.array(numbers(voxel_mm, "voxel_mm", 3, above=0))
        size = [2 * int(np.ceil(side / 2)) for side in np.array(box_mm) / voxel]
        self._result = VoxelGrid(size, voxel)
        # Two thin shells in one voxel would not cover their true shares, so large ones are painted in parts.
        self._parts = np.ceil(voxel / _COARSEST_MM).astype(int)
        self._voxel, size = voxel / self._parts, (size * self._parts).tolist()
        self._grid = VoxelGrid(size, self._voxel)
        check_fits(size, 32, f"a phantom with voxel_mm {voxel_mm}")
        self._densities = np.zeros((2, *self._grid.shape), np.float32)

    def ellipsoid(self, centre_mm: Any, radii_mm: Any, tissue: Tissue) -> None:
        radii = np.broadcast_to(radii_mm, 3)
        window, offsets = self._window(centre_mm, radii)
        self._paint(window, self._inside(offsets, radii, self._voxel), tissue)

    def arc(
        self, centre_mm: Any, ring_mm: Any, section_mm: Any, span_deg: Any, tissue: Tissue, slope: float = 0.0
    ) -> None:
        """Part of an elliptical ring about z, mirrored in x, that climbs by `slope` along y.

        `section_mm` are its half thickness and half height, and `span_deg` is measured from +y.
        """
        (a, b), (thick, high) = ring_mm, section_mm
        window, (x, y, z) = self._window(centre_mm, (a + thick, b + thick, high + abs(slope) * (b + thick)))
        level = np.hypot(x / a, y / b)
        outward = (level - 1) * (level + 1e-6) / (np.hypot(x / a**2, y / b**2) + 1e-9)
        step = self._voxel[:2].mean()
        share = self._inside((outward, z - slope * y), section_mm, (step, self._voxel[2]))
        angle = np.arctan2(np.abs(x) / a, y / b)
        low, top = np.radians(span_deg)
        ends = np.minimum(angle - low if low > 0 else np.inf, top - angle if top < np.pi else np.inf)
        self._paint(window, share * np.clip(0.5 + ends * (a + b) / (2 * step), 0, 1), tissue)

    def phantom(self) -> Phantom:
        shape = np.stack([self._result.shape, self._parts[::-1]], 1).ravel()
        soft, hard = self._densities.reshape(2, *shape).mean((2, 4, 6))
        return Phantom({water(): soft, bone(): hard}, grid=self._result)

    def _window(self, centre_mm: Any, reach_mm: Any) -> tuple[tuple[slice, ...], list[Floats]]:
        """The voxels near a shape, and their x, y and z from its centre."""
        slices, offsets = [], []
        for axis in range(3):
            mm = self._grid.origin_mm[axis] + self._voxel[axis] * np.arange(self._grid.size[axis])
            mm = (mm - centre_mm[axis]).astype(np.float32)
            reach = reach_mm[axis] + self._voxel[axis]
            slices.append(slice(*np.searchsorted(mm, [-reach, reach])))
            offsets.append(mm[slices[-1]].reshape(-1, *[1] * axis))
        return tuple(slices[::-1]), offsets

    @staticmethod
    def _inside(offsets: Any, radii: Any, voxel: Any) -> Any:
        """The share of each voxel in an ellipse or ellipsoid, from its distance to the surface."""
        scaled = [(np.abs(mm) + 1e-3) / float(radius) for mm, radius in zip(offsets, radii, strict=True)]
        level = np.sqrt(sum(s * s for s in scaled))
        rise = np.sqrt(sum((s * float(v / r)) ** 2 for s, v, r in zip(scaled, voxel, radii, strict=True)))
        steps = level / rise
        # The second term is the far wall, which counts in a shape that is thinner than a voxel.
        return np.clip(0.5 + (1 - level) * steps, 0, 1) - np.clip(0.5 - (1 + level) * steps, 0, 1)

    def _paint(self, window: tuple[slice, ...], share: Any, tissue: Tissue) -> None:
        for density, value in zip(self._densities, tissue, strict=True):
            density[window] = density[window] * (1 - share) + value * share
