"""The blocks on which a noisy estimate is judged, and smoothing it to their size."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from wambte._values import Doubles

_BLOCKS = (32, 24)
"""Noise is measured on about this many blocks across and down the panel."""


def noise_block(frame_shape: tuple[int, ...]) -> tuple[int, int]:
    """The columns and rows of a block, for a frame of rows x columns."""
    return math.ceil(frame_shape[1] / _BLOCKS[0]), math.ceil(frame_shape[0] / _BLOCKS[1])


def smoothed(frame: Any, sigma_pixels: Any) -> Doubles:
    """A local quadratic fit under a Gaussian window, along rows and then columns.

    Unlike a plain Gaussian it keeps the height of a broad peak, and the slope at the panel's edges.
    """
    result = np.asarray(frame, np.float64)
    for sigma in np.broadcast_to(sigma_pixels, 2):
        if sigma > 0.5 and len(result) > 3:
            result = _smoother(len(result), float(sigma)) @ result
        result = result.T
    return np.maximum(result, 0)


@lru_cache(maxsize=4)
def _smoother(count: int, sigma: float) -> Doubles:
    x = (np.arange(count) - np.arange(count)[:, None]) / sigma
    window = np.exp(-x * x / 2)
    moments = np.stack([(window * x**power).sum(axis=1) for power in range(5)], axis=1)
    a, b, c = np.linalg.inv(moments[:, np.add.outer(range(3), range(3))])[:, 0].T[:, :, None]
    return np.asarray(window * (a + x * (b + x * c)))
