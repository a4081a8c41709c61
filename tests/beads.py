"""Exact shadows of ellipsoids, for tests of geometry."""

import numpy as np


def chords_mm(source, pixels, centre, radii):
    """The length inside an ellipsoid of each ray from `source` to `pixels`."""
    rays = pixels - source
    rays = rays / np.linalg.norm(rays, axis=-1, keepdims=True) / radii
    start = (source - np.asarray(centre)) / radii
    a, b = np.sum(rays**2, axis=-1), rays @ start
    return 2 * np.sqrt(np.maximum(b**2 - a * (start @ start - 1), 0)) / a


def shadows(scanner, ellipsoids):
    """Line integrals on a flat detector, from (centre, radii, attenuation per mm) of each ellipsoid."""
    _, rows, columns = scanner.shape
    u_mm = (np.arange(columns) - (columns - 1) / 2)[None, :, None] * scanner.detector.pixel_mm[0]
    v_mm = (np.arange(rows) - (rows - 1) / 2)[:, None, None] * scanner.detector.pixel_mm[1]
    return np.float32(
        [
            sum(
                mu * chords_mm(source, middle + u_mm * u + v_mm * v, at, radii)
                for at, radii, mu in ellipsoids
            )
            for source, middle, u, v in scanner.vectors()
        ]
    )


def centroid_mm(volume):
    """Of the voxels above half the peak."""
    weights = np.maximum(volume.values - volume.values.max() / 2, 0)
    index = [np.average(i, weights=weights) for i in np.indices(weights.shape)][::-1]
    return volume.grid.origin_mm + np.multiply(index, volume.grid.voxel_mm) @ volume.grid.axes
