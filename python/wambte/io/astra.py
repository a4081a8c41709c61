"""ASTRA's 3D geometries. Its axes are ours; its projections are rows x views x columns."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from wambte._values import as_array, choice, number, series
from wambte.describe.detector import Detector
from wambte.describe.placement import Placed, placed, rotation, turned
from wambte.describe.scanner import PARALLEL_MM, Scanner, Trajectory
from wambte.errors import InputError

_DISTANCES = ("DistanceOriginSource", "DistanceOriginDetector")


def from_astra(geometry: Mapping[str, Any], *, unit_mm: float = 1.0) -> Placed:
    """From what `astra.create_proj_geom` gives for "cone", "parallel3d" or their "_vec" forms.

    `unit_mm` is ASTRA's unit of length: the voxel size, if the volume geometry has no extent of its own.
    """
    try:
        kind = choice(geometry["type"], "ASTRA's type", ("cone_vec", "cone", "parallel3d_vec", "parallel3d"))
        if not kind.endswith("_vec"):
            near, far = (geometry[name] for name in _DISTANCES) if kind == "cone" else (1, 0)
            u, v = geometry["DetectorSpacingX"], geometry["DetectorSpacingY"]
            first = as_array([[0, -near, 0], [0, far, 0], [u, 0, 0], [0, 0, v]], "ASTRA's distances")
            vectors = turned(rotation(2, series(geometry["ProjectionAngles"], "ProjectionAngles")), first)
        else:
            vectors = as_array(geometry["Vectors"], "Vectors")
            if vectors.ndim != 2 or vectors.shape[1] != 12 or not vectors.size:
                raise InputError(
                    f"ASTRA's Vectors has the shape {vectors.shape}; give 12 numbers for each view"
                )
        columns, rows = geometry["DetectorColCount"], geometry["DetectorRowCount"]
    except KeyError as error:
        raise InputError(
            f"ASTRA's geometry has no {error}; give what astra.create_proj_geom returns"
        ) from None
    vectors = vectors.astype(np.float64).reshape(-1, 4, 3) * number(unit_mm, "unit_mm", above=0)
    pixels = np.linalg.norm(vectors[:, 2:], axis=2)
    if np.any(np.ptp(pixels, axis=0) > 1e-4 * pixels[0]):
        raise InputError("ASTRA's u and v change length between views; give one pixel size for all")
    width, height = (float(f"{size:.12g}") for size in pixels.mean(axis=0))
    detector = Detector(columns, rows, (width, height))
    if kind.startswith("cone"):
        return placed(vectors, detector)
    # A ray's sign means nothing to ASTRA, whose own point away from the detector. Ours travel towards it.
    towards = np.sum(vectors[:, 0] * vectors[:, 1]) > 1e-6 * len(vectors) * width * unit_mm
    vectors[:, 0] *= 1 if towards else -1
    return Trajectory.parallel(vectors), detector


def to_astra(scanner: Scanner, *, unit_mm: float = 1.0) -> dict[str, Any]:
    """A "cone_vec" or "parallel3d_vec" geometry, which ASTRA takes as it is."""
    detector = scanner.detector
    if detector.radius_mm:
        raise InputError("ASTRA's cone_vec has only flat detectors; resample the curved one first")
    lengths = np.array([1, 1, *detector.pixel_mm]) / number(unit_mm, "unit_mm", above=0)
    vectors = scanner.vectors() * lengths[:, None]
    if scanner.parallel:
        vectors[:, 0] = (scanner.vectors()[:, 0] - scanner.vectors()[:, 1]) / PARALLEL_MM
    return {
        "type": "parallel3d_vec" if scanner.parallel else "cone_vec",
        "DetectorRowCount": detector.rows,
        "DetectorColCount": detector.columns,
        "Vectors": vectors.reshape(-1, 12),
    }
