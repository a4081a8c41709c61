"""From a scan file's [object] and [reconstruction] tables to phantoms and a Reconstruction."""

from typing import Any

import numpy as np

from wambte._values import choice, numbers
from wambte.describe.materials import Material
from wambte.describe.reconstruction import Reconstruction
from wambte.describe.volume import Phantom, Volume, VoxelGrid
from wambte.errors import InputError
from wambte.hu import phantom_from_hu
from wambte.io import schema
from wambte.io.scanner_keys import Folder, material
from wambte.io.volumes import read_volume
from wambte.system.files import blame


def build_object(keys: str | schema.ObjectKeys, folder: Folder, table: str) -> Phantom | Volume:
    """A phantom, or a CT volume in HU."""
    if isinstance(keys, str):
        with blame(table):
            return read_volume(folder.path(keys))
    if keys.ct is not None:
        with blame(f"{table}.ct"):
            ct = read_volume(folder.path(keys.ct), voxel_mm=keys.voxel_mm)
        return Volume(ct.values, _moved(ct.grid, keys.isocentre_mm, table))
    if keys.materials is not None:
        densities, grid = _densities(keys.materials, keys.voxel_mm, folder, table)
    else:
        from wambte import phantoms

        make = getattr(phantoms, choice(keys.phantom, f"{table}.phantom", ("sphere", "head", "thorax")))
        with blame(table):
            built = make() if keys.voxel_mm is None else make(voxel_mm=keys.voxel_mm)
        densities, grid = dict(zip(built.materials, built.densities, strict=True)), built.grid
    grid = _moved(grid, keys.isocentre_mm, table)
    with blame(table):
        return Phantom(densities, grid=grid)


def build_reconstruction(keys: schema.ReconstructionKeys | None, folder: Folder) -> Reconstruction:
    given = {} if keys is None else keys.given()
    if "materials" in given:
        listed = enumerate(given["materials"])
        given["materials"] = [material(m, f"reconstruction.materials[{i}]", folder) for i, m in listed]
    if "beam_hardening" in given:
        given["beam_hardening"] = material(given["beam_hardening"], "reconstruction.beam_hardening", folder)
    for name in given.keys() & {"prior", "extra"}:
        given[name] = build_object(given[name], folder, f"reconstruction.{name}")
    if isinstance(given.get("extra"), Volume):
        with blame("reconstruction.extra"):
            given["extra"] = phantom_from_hu(given["extra"])
    return Reconstruction(**given)


def _densities(
    parts: list[schema.PartKeys], voxel_mm: Any, folder: Folder, table: str
) -> tuple[dict[Material, Any], VoxelGrid]:
    densities: dict[Material, Any] = {}
    grids: list[VoxelGrid] = []
    for i, part in enumerate(parts):
        key = f"{table}.materials[{i}]"
        made_of = material(part, key, folder)
        with blame(f"{key}.density"):
            path = folder.path(part.density)
            image = read_volume(path, voxel_mm=voxel_mm)
            grids.append(image.grid)
            with blame(path):
                if not _same(image.grid, grids[0]):
                    raise InputError(
                        f"it lies on {image.grid}, but {parts[0].density} on {grids[0]}; resample it to "
                        "that grid"
                    )
                if image.values.min() < -100:
                    raise InputError(
                        f"its values start at {image.values.min():g}, so they are HU and not g/cm3; "
                        f'give it as {table}.ct = "{part.density}"'
                    )
        densities[made_of] = image.values + densities[made_of] if made_of in densities else image.values
    return densities, grids[0]


def _same(a: VoxelGrid, b: VoxelGrid) -> bool:
    slack = 0.01 * min(a.voxel_mm)
    return (
        a.size == b.size
        and np.allclose(a.origin_mm, b.origin_mm, rtol=0, atol=slack)
        and np.allclose(a.voxel_mm, b.voxel_mm, rtol=1e-4, atol=0)
        and np.allclose(a.axes, b.axes, rtol=0, atol=1e-4)
    )


def _moved(grid: VoxelGrid, isocentre_mm: str | list[float] | None, table: str) -> VoxelGrid:
    if isocentre_mm is None:
        return grid
    if isinstance(isocentre_mm, str):
        choice(isocentre_mm, f"{table}.isocentre_mm", ("middle",))
        return VoxelGrid(grid.size, grid.voxel_mm, None, grid.axes)
    origin = np.subtract(grid.origin_mm, numbers(isocentre_mm, f"{table}.isocentre_mm", 3))
    return VoxelGrid(grid.size, grid.voxel_mm, origin, grid.axes)
