"""Exact line integrals through ellipsoids, for any scanner."""

import numpy as np
import wambte

LONG = 1e5
# Centre, semi-axes and added attenuation per mm. Off centre, so that a mirrored result fails.
BODY = [((8, -5, 0), (60, 48, LONG), 0.02), ((25, 12, 9), (14, 14, 14), 0.02)]


def scanner(angles=None, *, columns=96, rows=40, pixel_mm=3.0, beam_offset_mm=0.0, field_mm=None, **detector):
    angles = np.arange(0, 360, 3.0) if angles is None else angles
    return wambte.Scanner(
        wambte.Orbit(600, 900, angles, beam_offset_mm=beam_offset_mm),
        wambte.Detector(columns, rows, pixel_mm, **detector),
        wambte.Source(wambte.Spectrum.line(60), field_mm=field_mm),
    )


def line_integrals(scanner, ellipsoids=BODY):
    detector, frames = scanner.detector, []
    along = (np.arange(detector.columns) - (detector.columns - 1) / 2)[:, None] * detector.pixel_mm[0]
    up = (np.arange(detector.rows) - (detector.rows - 1) / 2)[:, None, None] * detector.pixel_mm[1]
    for source, centre, u, v in scanner.vectors():
        row = along * u
        if radius := detector.radius_mm:
            row = radius * (np.sin(along / radius) * u + (1 - np.cos(along / radius)) * np.cross(u, v))
        ray = centre + row + up * v - source
        ray /= np.linalg.norm(ray, axis=-1, keepdims=True)
        total = np.zeros(ray.shape[:2])
        for middle, axes, per_mm in ellipsoids:
            start, step = (source - middle) / axes, ray / axes
            a, b = np.sum(step**2, axis=-1), step @ start
            total += per_mm * 2 * np.sqrt(np.maximum(b**2 - a * (start @ start - 1), 0)) / a
        frames.append(total)
    return np.array(frames, np.float32)


def truth(grid, ellipsoids=BODY, margin_mm=6.0):
    """The attenuation on a grid, and the voxels that are inside the object and clear of every surface."""
    indices = np.moveaxis(np.indices(grid.shape)[::-1], 0, -1)
    points = grid.origin_mm + indices * grid.voxel_mm
    values, clear = np.zeros(grid.shape), np.ones(grid.shape, bool)
    for middle, axes, per_mm in ellipsoids:
        radius = np.linalg.norm((points - middle) / axes, axis=-1)
        values += per_mm * (radius < 1)
        clear &= np.abs(radius - 1) * min(axes) > margin_mm
    return values, clear & (values > 0)
