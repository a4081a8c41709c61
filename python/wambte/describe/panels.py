"""The same panel with other pixels."""

from dataclasses import replace

import numpy as np

from wambte._values import Doubles
from wambte.describe.scanner import Scanner


def with_pixels(scanner: Scanner, columns: int, rows: int) -> Scanner:
    panel = scanner.detector
    pixel_mm = (panel.pixel_mm[0] * panel.columns / columns, panel.pixel_mm[1] * panel.rows / rows)
    return replace(scanner, detector=replace(panel, columns=columns, rows=rows, pixel_mm=pixel_mm))


def interpolator(coarse: int, fine: int) -> Doubles:
    """The matrix of linear interpolation between two rows of pixels that span the same length."""
    place = np.clip((np.arange(fine) + 0.5) * coarse / fine - 0.5, 0, coarse - 1)
    return np.asarray(np.maximum(1 - np.abs(place[:, None] - np.arange(coarse)), 0))


def block_sums(frames: Doubles, block: tuple[int, int]) -> Doubles:
    """Over blocks of so many columns and rows; the last ones may be smaller."""
    for axis, step in zip((-1, -2), block, strict=True):
        frames = np.add.reduceat(frames, np.arange(0, frames.shape[axis], step), axis=axis)
    return frames
