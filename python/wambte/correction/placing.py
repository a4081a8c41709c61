"""Moving known objects, a prior or a couch, and laying them on another grid."""

import itertools
from collections.abc import Iterable

import numpy as np

from wambte._values import Doubles, Floats
from wambte.describe.materials import Material
from wambte.describe.reconstruction import Reconstruction
from wambte.describe.volume import Phantom, Volume, VoxelGrid
from wambte.hu import phantom_from_hu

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
    """The densities on a grid along x, y and z, with their mass kept.

    The object is first cut, along its own axes, into cells the size of the new voxels. Unless it is turned,
    those are the new voxels, and the means are exact. If it is, each cell is shared among eight of them.
    """
    source, box, axes = phantom.grid, bounds_mm(grid), np.array(phantom.grid.axes)
    corner = source.origin_mm - np.array(source.voxel_mm) @ axes / 2
    reach = (np.array(list(itertools.product(*box.T))) - corner) @ axes.T  # Of the new grid's corners.
    pitch = np.array(grid.voxel_mm)[np.abs(axes).argmax(axis=1)]
    cuts = list(map(_cuts, source.size, source.voxel_mm, pitch, reach.min(axis=0), reach.max(axis=0)))
    (x, along_x), (y, along_y), (z, along_z) = cuts
    share = np.prod(pitch / grid.voxel_mm)
    result = {}
    for material, values in densities_of(phantom).items():
        cells = along_y @ np.tensordot(along_z, values @ along_x.T, 1)
        k, j, i = np.nonzero(cells)
        centres = corner + np.stack([x[i], y[j], z[k]], axis=1) @ axes
        places = np.round((centres - grid.origin_mm) / grid.voxel_mm, 4)
        result[material] = _shared_out(places, cells[k, j, i] * share, grid)
    return result


def _cuts(
    count: int, voxel_mm: float, pitch_mm: float, low_mm: float, high_mm: float
) -> tuple[Doubles, Floats]:
    """The middles of cells from `low_mm` on that meet a row of voxels, and each voxel's share of each."""
    starts = low_mm + pitch_mm * np.arange(np.ceil((high_mm - low_mm) / pitch_mm))
    starts = starts[(starts > -pitch_mm) & (starts < count * voxel_mm)]
    before = np.clip((np.arange(count + 1) * voxel_mm - starts[:, None]) / pitch_mm, 0, 1)
    return starts + pitch_mm / 2, np.diff(np.round(before, 7), axis=1).astype(np.float32)


def _shared_out(places: Doubles, amounts: Doubles, grid: VoxelGrid) -> Floats:
    """Each amount goes linearly to the voxels around its fractional (x, y, z)."""
    low, total = np.floor(places).astype(int), np.zeros(np.prod(grid.size))
    part = places - low
    for step in itertools.product(*[(0, 1) if along.any() else (0,) for along in part.T]):
        voxels, weights = low + step, amounts * np.where(step, part, 1 - part).prod(axis=1)
        inside = ((voxels >= 0) & (voxels < grid.size)).all(axis=1)
        index = np.ravel_multi_index(tuple(voxels[inside].T[::-1]), grid.shape)
        total += np.bincount(index, weights[inside], total.size)
    return total.reshape(grid.shape).astype(np.float32)
