"""Moving known objects, a prior or a couch, and laying them on another grid."""

import itertools
from collections.abc import Iterable

import numpy as np

from wambte._values import Doubles, Floats
from wambte.hu import phantom_from_hu
from wambte.materials import Material
from wambte.reconstruction import Reconstruction
from wambte.volume import Phantom, Volume, VoxelGrid

DENSEST_G_CM3 = 23.0


def placed_prior(reconstruction: Reconstruction, voxel_mm: float) -> Phantom:
    """The prior where the transform puts it. With an extra object, both are on a grid of `voxel_mm`."""
    prior = reconstruction.prior
    if isinstance(prior, Volume):
        prior = phantom_from_hu(prior)
    assert prior is not None
    turn = np.eye(3)
    for axis, angle in enumerate(np.radians(reconstruction.prior_rotation_deg)):
        a, b = (axis + 1) % 3, (axis + 2) % 3
        step = np.eye(3)
        step[[a, a, b, b], [a, b, a, b]] = np.cos(angle), -np.sin(angle), np.sin(angle), np.cos(angle)
        turn = step @ turn
    old = prior.grid
    origin = turn @ old.origin_mm + reconstruction.prior_shift_mm
    prior = Phantom(densities_of(prior), grid=VoxelGrid(old.size, old.voxel_mm, origin, old.axes @ turn.T))
    if reconstruction.extra is None:
        return prior
    corners = np.concatenate([bounds_mm(prior.grid), bounds_mm(reconstruction.extra.grid)])
    size = np.ceil(np.ptp(corners, axis=0) / voxel_mm).astype(int) + 2
    grid = VoxelGrid(size, voxel_mm, corners.min(axis=0) - voxel_mm / 2)
    return added([resampled(prior, grid), resampled(reconstruction.extra, grid)], grid)


def densities_of(phantom: Phantom) -> dict[Material, Floats]:
    return dict(zip(phantom.materials, phantom.densities, strict=True))


def added(objects: Iterable[dict[Material, Floats]], grid: VoxelGrid) -> Phantom:
    total: dict[Material, Floats] = {}
    for densities in objects:
        for material, values in densities.items():
            total[material] = np.minimum(total.get(material, 0) + values, DENSEST_G_CM3)
    return Phantom(total, grid=grid)


def trimmed(phantom: Phantom) -> Phantom:
    """Without the vacuum around it. The cuts lie on a lattice, so they seldom move between iterations."""
    filled, grid = np.logical_or.reduce([density > 0 for density in phantom.densities]), phantom.grid
    if not filled.any():
        return phantom
    used = [np.flatnonzero(filled.any(axis=others)) // 4 * 4 for others in ((1, 2), (0, 2), (0, 1))]
    box = tuple(slice(indices[0], indices[-1] + 4) for indices in used)
    origin = grid.origin_mm + (np.array([side.start for side in box[::-1]]) * grid.voxel_mm) @ grid.axes
    densities = {material: values[box] for material, values in densities_of(phantom).items()}
    return Phantom(densities, grid=VoxelGrid(filled[box].shape[::-1], grid.voxel_mm, origin, grid.axes))


def bounds_mm(grid: VoxelGrid) -> Doubles:
    """The least and the greatest x, y and z of a grid's box."""
    corners = np.array(list(itertools.product(*[(-0.5, count - 0.5) for count in grid.size])))
    points = grid.origin_mm + (corners * grid.voxel_mm) @ np.array(grid.axes)
    return np.array([points.min(axis=0), points.max(axis=0)])


def resampled(phantom: Phantom, grid: VoxelGrid) -> dict[Material, Floats]:
    """The densities on a grid along x, y and z, with their mass kept and sharp edges left sharp."""
    source, (nx, ny, nz) = phantom.grid, grid.size
    # Each voxel is dropped into the new ones in parts of at most a third their size.
    parts = np.ceil(3 * np.array(source.voxel_mm) / min(grid.voxel_mm)).astype(int)
    steps = np.array(source.axes) * np.array(source.voxel_mm)[:, None] / grid.voxel_mm
    start = (np.array(source.origin_mm) - grid.origin_mm) / grid.voxel_mm + 0.5
    share = abs(np.linalg.det(steps)) / parts.prod()
    result = {}
    for material, values in densities_of(phantom).items():
        total = np.zeros(nx * ny * nz)
        for k, layer in enumerate(values):
            j, i = np.nonzero(layer)
            centres = start + np.stack([i, j, np.full_like(i, k)], axis=1) @ steps
            for part in np.ndindex(*parts) if i.size else ():
                x, y, z = np.floor(centres + ((np.array(part) + 0.5) / parts - 0.5) @ steps).astype(int).T
                inside = (x >= 0) & (x < nx) & (y >= 0) & (y < ny) & (z >= 0) & (z < nz)
                np.add.at(total, ((z * ny + y) * nx + x)[inside], layer[j, i][inside] * share)
        result[material] = total.reshape(grid.shape).astype(np.float32)
    return result
