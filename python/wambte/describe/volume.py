"""Voxel grids, images on them, and objects made of materials."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from wambte._values import Floats, as_array, numbers, settle, whole
from wambte.describe.materials import DENSEST_G_CM3, Material
from wambte.errors import InputError

Triple = tuple[float, float, float]
MOST_VOXELS = 2**31 - 1
_IDENTITY = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


@dataclass(frozen=True, init=False)
class VoxelGrid:
    """Where voxels lie. Every triple here is (x, y, z); arrays on the grid are indexed [z, y, x].

    `origin_mm` is the centre of the first voxel; by default the grid is centred on the origin. `axes` are
    the directions in which the x, y and z indices run.
    """

    size: tuple[int, int, int]
    voxel_mm: Triple
    origin_mm: Triple
    axes: tuple[Triple, Triple, Triple]

    def __init__(self, size: Any, voxel_mm: Any, origin_mm: Any = None, axes: Any = _IDENTITY) -> None:
        if np.shape(size) != (3,):
            raise InputError(f"size is {size!r}; give three whole numbers: x, y, z")
        counts = tuple(whole(n, "size") for n in size)
        if counts[0] * counts[1] * counts[2] > MOST_VOXELS:
            raise InputError(f"size {counts} is past the limit of {MOST_VOXELS} voxels; use larger voxels")
        spacing = numbers(voxel_mm, "voxel_mm", 3, above=0)
        matrix = as_array(axes, "axes").astype(np.float64)
        if matrix.shape != (3, 3) or not np.allclose(matrix @ matrix.T, np.eye(3), rtol=0, atol=5e-5):
            raise InputError("a volume's axes must be unit vectors at right angles; resample a sheared one")
        if origin_mm is None:
            origin_mm = -((np.array(counts) - 1) / 2 * spacing) @ matrix
        origin = numbers(origin_mm, "origin_mm", 3)
        settle(self, size=counts, voxel_mm=spacing, origin_mm=origin, axes=tuple(map(tuple, matrix.tolist())))

    @property
    def shape(self) -> tuple[int, int, int]:
        """Of an array on this grid: z, y, x."""
        return self.size[2], self.size[1], self.size[0]


@dataclass(frozen=True, eq=False)
class Volume:
    """An image, indexed [z, y, x], and where it lies."""

    values: Floats
    grid: VoxelGrid

    def __post_init__(self) -> None:
        settle(self, values=_on_grid(self.values, self.grid, "the volume"))


@dataclass(frozen=True, eq=False, init=False)
class Phantom:
    """An object: the partial density of each material in g/cm3, indexed [z, y, x]. Outside is vacuum.

    Give `voxel_mm` for a grid centred on the origin, or a `grid`. A voxel may hold several materials.
    """

    materials: tuple[Material, ...]
    densities: tuple[Floats, ...]
    grid: VoxelGrid

    def __init__(
        self, densities: Mapping[Material, Any], voxel_mm: Any = None, *, grid: VoxelGrid | None = None
    ) -> None:
        if not densities or not all(isinstance(key, Material) for key in densities):
            raise InputError("a phantom needs a mapping from each wambte.Material to its density array")
        if (voxel_mm is None) == (grid is None):
            raise InputError("a phantom needs exactly one of voxel_mm and grid")
        named = [(f"the density of {m.name!r}", values) for m, values in densities.items()]
        arrays = [(name, as_array(values, name)) for name, values in named]
        if arrays[0][1].ndim != 3:
            raise InputError(f"{arrays[0][0]} has the shape {arrays[0][1].shape}; give three axes: z, y, x")
        grid = grid or VoxelGrid(arrays[0][1].shape[::-1], voxel_mm)
        checked = tuple(_density(_on_grid(values, grid, name), name) for name, values in arrays)
        settle(self, materials=tuple(densities), densities=checked, grid=grid)


def _on_grid(values: Any, grid: VoxelGrid, name: str) -> Floats:
    array = as_array(values, name)
    if array.shape != grid.shape:
        raise InputError(
            f"{name} has the shape {array.shape}, but its grid has {grid.shape}; make them agree"
        )
    return np.ascontiguousarray(array, dtype=np.float32)


def _density(values: Floats, name: str) -> Floats:
    low, high = float(values.min()), float(values.max())
    if not np.isfinite(low + high):
        raise InputError(f"{name} holds NaN or infinity; replace them with densities in g/cm3")
    if low < -100 or high > DENSEST_G_CM3:
        raise InputError(
            f"{name} runs from {low:g} to {high:g}, which looks like HU or kg/m3; give g/cm3, "
            "or pass a CT volume as HU"
        )
    if low < 0:
        raise InputError(f"{name} is negative ({low:g}); clip it at 0")
    return values
