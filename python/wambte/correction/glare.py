"""Deconvolution of the panel's glare."""

import numpy as np

from wambte import _core
from wambte._values import Floats
from wambte.describe.detector import Detector
from wambte.describe.scan import Glare


class GlareFilter:
    """Divides by the point spread's transfer function. Glare that leaves the panel is lost."""

    def __init__(self, glare: Glare, detector: Detector, threads: int) -> None:
        from scipy import fft

        self._threads = threads or _core.available_threads()
        sides = ((detector.rows, detector.pixel_mm[1]), (detector.columns, detector.pixel_mm[0]))
        self._size = tuple(
            fft.next_fast_len(count + int(min(count, 4 * max(glare.sigma_mm) / pitch + 1)), real=True)
            for count, pitch in sides
        )
        transfer = np.full((self._size[0], self._size[1] // 2 + 1), 1 - sum(glare.share))
        for share, sigma in zip(glare.share, glare.sigma_mm, strict=True):
            down, across = (
                _gaussian(n, sigma / pitch) for n, (_, pitch) in zip(self._size, sides, strict=True)
            )
            transfer += share * np.outer(fft.fft(down).real, fft.rfft(across).real)
        self._gain = (1 / transfer).astype(np.float32)

    def apply(self, signal: Floats) -> Floats:
        """One frame, in proportion to the light in each pixel."""
        from scipy import fft

        spectrum = fft.rfft2(signal, self._size, workers=self._threads) * self._gain
        sharp = fft.irfft2(spectrum, self._size, workers=self._threads)
        return np.asarray(sharp[: signal.shape[0], : signal.shape[1]], dtype=np.float32)


def _gaussian(count: int, sigma: float) -> Floats:
    distance = np.minimum(np.arange(count), count - np.arange(count))
    taps = np.exp(-0.5 * (distance / sigma) ** 2)
    # A narrow one is too coarsely sampled for the integral's norm, and a wide one is cut off for the sum's.
    return np.asarray(taps / max(taps.sum(), np.sqrt(2 * np.pi) * sigma))
