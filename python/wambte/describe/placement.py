"""What the converters of other toolkits' geometry share."""

from dataclasses import replace
from typing import Any

import numpy as np

from wambte._values import Doubles
from wambte.describe.detector import Detector
from wambte.describe.scanner import Orbit, Trajectory

Placed = tuple[Orbit | Trajectory, Detector]
"""The first two arguments of a Scanner."""


def rotation(axis: int, radians: Any) -> Doubles:
    """Right-handed matrices about x, y or z, one for each angle."""
    angles = np.asarray(radians, np.float64)
    a, b = (axis + 1) % 3, (axis + 2) % 3
    matrices = np.zeros((*angles.shape, 3, 3))
    matrices[..., axis, axis] = 1
    matrices[..., a, a] = matrices[..., b, b] = np.cos(angles)
    matrices[..., b, a], matrices[..., a, b] = np.sin(angles), -np.sin(angles)
    return matrices


def turned(matrices: Doubles, vectors: Doubles) -> Doubles:
    """Each view's vectors (views x n x 3) under that view's matrix."""
    return np.asarray(vectors @ np.swapaxes(matrices, -1, -2))


def placed(vectors: Doubles, detector: Detector) -> Placed:
    """An Orbit if these views are one, to the precision of single floats, or else a Trajectory."""
    path = Trajectory(vectors)
    bare = replace(detector, offset_mm=(0.0, 0.0), tilt_deg=(0.0, 0.0, 0.0))
    beam = np.cross(path.vectors[:, 3], path.vectors[:, 2])
    angles = np.unwrap(np.arctan2(-beam[:, 0], beam[:, 1]))
    still = turned(rotation(2, -angles), path.vectors)
    slack_mm = 1e-6 * np.abs(still).max()
    feed = 0.0
    if np.ptp(still[:, 0, 2]) > slack_mm and np.ptp(angles) > 0:
        feed = float(np.polyfit(angles, still[:, 0, 2], 1)[0])
    still[:, :2, 2] -= feed * angles[:, None]
    source, middle, u, v = still.mean(axis=0)
    spread = np.ptp(still, axis=0)
    if spread[:2].max() > slack_mm or max(spread[2:].max(), np.abs(beam[:, 2]).max()) > 1e-6:
        return path, bare
    if not source[1] < 0 < middle[1]:
        return path, bare

    def tidy(value: float) -> float:
        return round(float(value), 9) + 0.0

    orbit = Orbit(
        tidy(-source[1]),
        tidy(middle[1] - source[1]),
        np.asarray(np.round(np.degrees(angles), 10) + 0.0),
        beam_offset_mm=tidy(source[0]),
        feed_mm_per_turn=tidy(2 * np.pi * feed),
        z_mm=tidy(source[2]),
    )
    offset = tidy((middle - source) @ u), tidy((middle - source) @ v)
    return orbit, replace(
        bare, offset_mm=offset, tilt_deg=(0.0, 0.0, tidy(np.degrees(np.arctan2(-u[2], u[0]))))
    )
