"""Blurs and noise of small frames. They need only NumPy, since SciPy takes longer to load than a check."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wambte._values import Doubles, Floats


def blurred(frames: NDArray[Any], sigmas: Sequence[float | Doubles]) -> Floats:
    """With Gaussians down the rows and across the columns, their widths in pixels: one, or one a line."""
    down, across = map(_gaussian_matrix, frames.shape[-2:], sigmas)
    return np.asarray(down @ frames.astype(np.float32, copy=False) @ across.T)


def _gaussian_matrix(count: int, sigma: float | Doubles) -> Floats:
    distance = np.subtract.outer(np.arange(count), np.arange(count)) / np.reshape(sigma, (-1, 1))
    weights = np.exp(-0.5 * distance**2) * (np.abs(distance) < 5)  # Subnormal tails would be slow.
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), dtype=np.float32)


def spread_of(values: NDArray[Any]) -> float:
    """The standard deviation about 0, from the median size, so that outliers do not count."""
    return 1.4826 * float(np.median(np.abs(values))) if values.size else 0.0


def chequered(frames: NDArray[Any]) -> NDArray[Any]:
    """The part of a few frames that alternates both ways: nearly all noise, and of a pixel's size."""
    return np.diff(np.diff(frames[:: 1 + len(frames) // 6], axis=1), axis=2) / 2


def noise_of(frames: NDArray[Any]) -> float:
    """The standard deviation of a typical pixel."""
    return spread_of(chequered(frames))
