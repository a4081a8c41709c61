"""The small copy of a scan that the loop works on: 80 pixels across the field, and a view every 5 degrees."""

import math
from collections.abc import Sequence

import numpy as np

from wambte import _core
from wambte._values import Floats, Progress
from wambte.correction.frames import FrameReader
from wambte.correction.views import Path
from wambte.describe.field import FieldOfView, lit_pixels
from wambte.describe.panels import with_pixels

_PIXELS_ACROSS_FIELD = 80
_LEAST_LIT_PIXELS = 12
_VIEW_STEP_DEG = 5.0
_LEAST_VIEWS = 56
DETAIL_WIDTH = 0.02
"""Of the field. In finer detail a model with voxels like the pixels differs from the data by its own blur."""


def scattered_once(primary: Floats) -> Floats:
    """P L, with L = -ln P: in proportion to what a ray sends straight on after one collision."""
    return np.asarray(-primary * np.log(primary))


class BinnedScan:
    def __init__(self, reader: FrameReader, progress: Progress) -> None:
        full = reader.scanner
        self.field = FieldOfView.of(full)
        pixel_mm = 2 * self.field.radius_mm * self.field.zoom / _PIXELS_ACROSS_FIELD
        counts = [
            min(count, math.ceil(count * max(pitch / pixel_mm, _LEAST_LIT_PIXELS / (lit.stop - lit.start))))
            for count, pitch, lit in zip(
                full.shape[1:], full.detector.pixel_mm[::-1], lit_pixels(full), strict=True
            )
        ]
        self.all_views = with_pixels(full, rows=counts[0], columns=counts[1])
        """The binned scanner with every view of the scan."""
        self.path = Path(full)
        self.views = self.path.every(_VIEW_STEP_DEG, _LEAST_VIEWS)
        self.scanner = self.all_views.select(self.views)
        self.rows, self.columns = lit_pixels(self.scanner)

        frames = np.empty((2, *full.shape[1:]), np.float32)
        binned = np.empty((len(self.views), 2, *counts), np.float32)
        for done, i in enumerate(np.argsort(self.views).tolist()):
            reader.read(slice(int(self.views[i]), int(self.views[i]) + 1), frames[:1])
            np.multiply(np.log(frames[0], out=frames[1]), frames[0], out=frames[1])
            _core.resize_frames(frames, binned[i], 1)
            progress((done + 1) / len(binned))
        self.measured = self.crop(binned[:, 0])
        """The lit pixels, as fractions of the open beam."""
        self.binning_excess = self.crop(binned[:, 1]) + scattered_once(self.measured)
        """By how much `scattered_once` of a binned pixel exceeds the mean of that of its parts."""

    def crop(self, frames: Floats) -> Floats:
        return np.ascontiguousarray(frames[..., self.rows, self.columns])

    def uncrop(self, frames: Floats) -> Floats:
        """Whole frames, with the lit edge repeated outwards."""
        _, rows, columns = self.scanner.shape
        pads = (
            (0, 0),
            (self.rows.start, rows - self.rows.stop),
            (self.columns.start, columns - self.columns.stop),
        )
        return np.pad(frames, pads, "edge")

    def blur(self, frames: Floats, share_of_field: float) -> Floats:
        """With a Gaussian whose sigma is this share of the field's width."""
        sigma_mm = share_of_field * 2 * self.field.radius_mm * self.field.zoom
        return blurred(frames, [sigma_mm / pitch for pitch in self.scanner.detector.pixel_mm[::-1]])


def blurred(values: Floats, sigmas: Sequence[float]) -> Floats:
    """With Gaussians along the last two or three axes, their widths in samples."""
    *deep, down, across = map(_gaussian_matrix, values.shape[-len(sigmas) :], sigmas)
    values = down @ values @ across.T
    return np.asarray((deep[0] @ values.swapaxes(0, 1)).swapaxes(0, 1) if deep else values)


def _gaussian_matrix(count: int, sigma: float) -> Floats:
    distance = np.subtract.outer(np.arange(count), np.arange(count)) / sigma
    weights = np.exp(-0.5 * distance**2) * (np.abs(distance) < 5)  # Subnormal tails would be slow.
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), dtype=np.float32)
