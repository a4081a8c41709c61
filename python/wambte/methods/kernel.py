"""Fast adaptive scatter-kernel superposition (faSKS), after Sun and Star-Lack (2010).

It is a baseline for comparison, and patents may cover it.
"""

import math
from typing import Any

import numpy as np
from scipy import fft, ndimage

from wambte import _core
from wambte._values import Doubles, Progress
from wambte.describe.panels import interpolator, with_pixels
from wambte.describe.scanner import Scanner
from wambte.describe.settings import Settings, instruction_set
from wambte.describe.volume import Phantom
from wambte.methods.kernel_cache import kernels_for
from wambte.methods.pencil_beams import Kernels
from wambte.solve.direct import open_beam
from wambte.solve.result import Estimate
from wambte.tables.sampling import build_tables

_MOST_PIXELS_A_SIDE = 96  # The kernels are far wider than pixels of this size.
_LEAST_PRIMARY = 1e-12
_MOST_ITERATIONS = 100


class Superposition:
    """Kernels on a scanner's pixels. Frames are fractions of the open beam."""

    def __init__(self, kernels: Kernels, scanner: Scanner) -> None:
        self._kernels, self._frame = kernels, scanner.shape[1:]
        self._open = open_beam(scanner).astype(np.float64)
        self._padded = tuple(fft.next_fast_len(2 * side - 1, real=True) for side in self._frame)
        pixel_mm = scanner.detector.pixel_mm
        v, u = (np.fft.fftfreq(n, 1 / n) * mm for n, mm in zip(self._padded, pixel_mm[::-1], strict=True))
        # Scatter crosses the object on many paths, so the thickness that steers it is a blurred one.
        self._blur_pixels = [kernels.groups[1].narrow_mm / 2 / mm for mm in pixel_mm[::-1]]
        column, columns, row, rows = _core.lit_window(scanner)
        self._nearest_lit = np.ix_(
            np.clip(np.arange(self._frame[0]), row, row + max(rows - 1, 0)),
            np.clip(np.arange(self._frame[1]), column, column + max(columns - 1, 0)),
        )
        self._spectra = [fft.rfft2(group.spread(u, v, pixel_mm)) for group in kernels.groups]

    def scatter(self, primary: Any) -> Doubles:
        primary = np.clip(primary, _LEAST_PRIMARY, 1, dtype=np.float64)
        depth, groups = -np.log(primary), self._kernels.groups
        member = np.searchsorted([group.most_depth for group in groups[:-1]], depth)
        # The collimator's shadow is no thickness of the object.
        broad = ndimage.gaussian_filter(
            depth[self._nearest_lit], self._blur_pixels, mode="nearest", truncate=3
        )
        both: Any = 0
        for index, (group, spectrum) in enumerate(zip(groups, self._spectra, strict=True)):
            source = (member == index) * self._open * primary * group.ratio(depth)
            both = both + fft.rfft2([source, broad * source], self._padded) * spectrum
        plain, weighted = fft.irfft2(both, self._padded)[:, : self._frame[0], : self._frame[1]]
        # Scatter that heads for a thicker place is attenuated more, and for a thinner one less.
        signal = plain + self._kernels.asymmetry * (weighted - broad * plain)
        return np.asarray(np.maximum(signal, 0) / self._open)

    def separate(self, measured: Any) -> Doubles:
        """The scatter in a measured frame, by iterating to a primary that explains it."""
        measured = np.maximum(measured, _LEAST_PRIMARY, dtype=np.float64)
        primary = measured
        for _ in range(_MOST_ITERATIONS):
            # Scaling keeps the primary above 0 at any scatter-to-primary ratio, as subtracting does not.
            factor = measured / (primary + self.scatter(primary))
            change = np.abs(primary * (factor - 1) / measured).max()
            primary = primary * factor
            if change < 5e-4:
                break
        return np.asarray(np.maximum(measured - primary, 0))


class KernelMethod:
    """A `Method`: the superposition on the object's exact primary."""

    def __init__(self, scanner: Scanner, phantom: Phantom, settings: Settings) -> None:
        panel = scanner.detector
        columns, rows = (
            math.ceil(n / math.ceil(n / _MOST_PIXELS_A_SIDE)) for n in (panel.columns, panel.rows)
        )
        self._coarse = with_pixels(scanner, columns, rows)
        self._phantom, self._threads = phantom, settings.threads or 0
        self._tables = build_tables(scanner, phantom.materials, settings.physics)
        self._superposition = Superposition(kernels_for(scanner, phantom, settings.threads), self._coarse)
        self._down, self._across = interpolator(rows, panel.rows), interpolator(columns, panel.columns).T

    def solve(self, vectors: Doubles, components: bool, progress: Progress | None) -> Estimate:
        scatter = np.empty((len(vectors), len(self._down), self._across.shape[1]), np.float32)
        grid, densities = self._phantom.grid, self._phantom.densities
        at_once = 16
        for first in range(0, len(vectors), at_once):
            views = vectors[first : first + at_once]
            primary = _core.direct_images(
                "primary",
                self._tables,
                self._coarse,
                views,
                grid,
                densities,
                self._threads,
                instruction_set(),
                None,
                "cpu",
            )
            for view, frame in enumerate(primary, first):
                scatter[view] = self._down @ self._superposition.scatter(frame) @ self._across
            if progress:
                progress((first + len(views)) / len(vectors))
        return Estimate(scatter=scatter, report={"device": "cpu"})
