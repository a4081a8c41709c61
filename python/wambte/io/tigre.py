"""The geometry of TIGRE for Python. Its arrays are laid out as ours, and its angle is ours less 90 degrees.

Its pairs are (v, u) and its triples (z, y, x), except `rotDetector`, which is about x, y and z.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from wambte._values import Doubles, as_array, numbers
from wambte.describe.detector import Detector
from wambte.describe.placement import Placed, placed, rotation, turned
from wambte.describe.scanner import Scanner
from wambte.describe.volume import VoxelGrid
from wambte.errors import InputError


def from_tigre(geo: Any, angles: Any) -> Placed:
    """From a TIGRE geometry, or a mapping of its fields, and its angles in radians (one or three a view).

    The middle of TIGRE's volume lies at the first view's `offOrigin`.
    """
    fields = geo if isinstance(geo, Mapping) else vars(geo)
    if fields.get("mode") not in (None, "cone"):
        raise InputError(f"TIGRE's mode is {fields['mode']!r}; give a cone-beam geometry")
    if missing := [name for name in ("DSO", "DSD", "nDetector", "dDetector") if fields.get(name) is None]:
        raise InputError(f"TIGRE's geometry has no {missing[0]}; set it")
    euler = np.atleast_1d(as_array(angles, "angles")).astype(np.float64)
    euler = np.pad(euler[:, None], ((0, 0), (0, 2))) if euler.ndim == 1 else euler
    if euler.shape[1:] != (3,) or not euler.size:
        raise InputError(f"angles has the shape {np.shape(angles)}; give one or three for each view")

    def by_view(name: str, *width: int) -> Doubles:
        value = as_array(0.0 if fields.get(name) is None else fields[name], name).astype(np.float64)
        try:
            return np.broadcast_to(value, (len(euler), *width))
        except ValueError:
            raise InputError(
                f"TIGRE's {name} has the shape {value.shape}; give it once or for each view"
            ) from None

    local = np.zeros((len(euler), 4, 3))
    local[:, 0, 0] = by_view("DSO")
    local[:, 1] = np.column_stack([by_view("DSO") - by_view("DSD"), by_view("offDetector", 2)[:, ::-1]])
    about_x, about_y, about_z = by_view("rotDetector", 3).T
    local[:, 2:] = turned(rotation(2, about_z) @ rotation(1, about_y) @ rotation(0, about_x), np.eye(3)[1:])
    vectors = turned(rotation(2, euler[:, 0]) @ rotation(1, euler[:, 1]) @ rotation(2, euler[:, 2]), local)
    volume = by_view("offOrigin", 3)[:, ::-1]
    vectors[:, :2] += (by_view("COR")[:, None] * rotation(2, euler[:, 0])[:, :, 1] - (volume - volume[0]))[
        :, None
    ]
    rows, columns = numbers(fields["nDetector"], "nDetector", 2)
    height, width = numbers(fields["dDetector"], "dDetector", 2)
    return placed(vectors, Detector(round(columns), round(rows), (width, height)))


def to_tigre(scanner: Scanner, grid: VoxelGrid) -> tuple[dict[str, Any], Doubles]:
    """The fields of a TIGRE geometry for a volume on `grid`, and the angles in radians.

    Use it as `geo = tigre.geometry(); vars(geo).update(fields)`.
    """
    detector, vectors = scanner.detector, scanner.vectors()
    if detector.radius_mm:
        raise InputError("TIGRE has only flat detectors; resample the curved one first")
    if not np.allclose(grid.axes, np.eye(3), atol=1e-6):
        raise InputError("TIGRE's volumes lie along x, y and z; give a grid with those axes")
    normal = np.cross(vectors[:, 2], vectors[:, 3])
    if np.any(np.sum((vectors[:, 0] - vectors[:, 1]) * normal, axis=1) < 0):
        raise InputError("TIGRE has no mirrored detector; flip the columns and u")
    angles = np.unwrap(np.arctan2(normal[:, 1], normal[:, 0]))
    source, middle, u, v = np.moveaxis(turned(rotation(2, -angles), vectors), 1, 0)
    normal = np.cross(u, v)
    about = [
        np.arctan2(u[:, 2], v[:, 2]),
        np.arctan2(-normal[:, 2], np.hypot(normal[:, 0], normal[:, 1])),
        np.zeros_like(angles),
    ]
    centre = np.add(grid.origin_mm, (np.array(grid.size) - 1) / 2 * grid.voxel_mm)
    by_view = {
        "DSO": source[:, 0],
        "DSD": source[:, 0] - middle[:, 0],
        "COR": source[:, 1],
        "offDetector": (middle - source)[:, :0:-1],
        "offOrigin": (centre - source * [0, 0, 1])[:, ::-1],
        "rotDetector": np.column_stack(about),
    }
    fields: dict[str, Any] = {"mode": "cone", "accuracy": 0.5}
    for name, values in by_view.items():
        values = np.round(values, 11) + 0.0
        once = values[0] if values.ndim == 2 else float(values[0])
        fields[name] = once if np.ptp(values, axis=0).max() < 1e-9 else values
    counts = {"Voxel": (grid.shape, grid.voxel_mm), "Detector": (scanner.shape[1:], detector.pixel_mm)}
    for name, (count, size_mm) in counts.items():
        fields |= {"n" + name: np.array(count), "d" + name: np.array(size_mm[::-1])}
        fields["s" + name] = fields["n" + name] * fields["d" + name]
    return fields, angles
