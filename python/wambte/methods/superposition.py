"""Scatter kernels, and their superposition over a frame. docs/methods.md has the equations."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft, ndimage

from wambte import _core
from wambte._values import Doubles
from wambte.describe.scanner import Scanner
from wambte.solve.direct import open_beam

_LEAST_PRIMARY = 1e-12
_MOST_ITERATIONS = 100


@dataclass(frozen=True)
class Group:
    """The kernel for line integrals up to `most_depth`: an amplitude times two Gaussians."""

    most_depth: float
    amplitude: float
    transmission_power: float
    depth_power: float
    narrow_share: float
    narrow_mm: float
    wide_mm: float
    squeeze: float
    """The widths along u over those along v, which a linear grid makes less than 1."""

    def ratio(self, depth: Any) -> Any:
        """All the scatter of a pencil beam over its primary; `depth` is minus the log of its transmission."""
        return self.amplitude * np.exp(-self.transmission_power * depth) * depth**self.depth_power

    def spread(self, u_mm: Doubles, v_mm: Doubles, pixel_mm: tuple[float, float]) -> Doubles:
        """The share of that scatter in the pixels at these offsets, as rows x columns."""
        from scipy.special import ndtr

        def side(mm: Doubles, pixel: float, sigma: float) -> Any:
            return ndtr((pixel / 2 - np.abs(mm)) / sigma) - ndtr((-pixel / 2 - np.abs(mm)) / sigma)

        def gaussian(sigma: float) -> Doubles:
            return np.outer(side(v_mm, pixel_mm[1], sigma), side(u_mm, pixel_mm[0], sigma * self.squeeze))

        return self.narrow_share * gaussian(self.narrow_mm) + (1 - self.narrow_share) * gaussian(self.wide_mm)


@dataclass(frozen=True)
class Kernels:
    groups: tuple[Group, ...]
    asymmetry: float
    """The share of scatter lost for each unit that the line integral is larger where it lands."""
    edge_mm: float = 0.0
    """A pencil sends half of a slab's scatter where the line integral rises by 1 over this length."""


class Superposition:
    """Kernels on a scanner's pixels. Frames are fractions of the open beam."""

    def __init__(self, kernels: Kernels, scanner: Scanner) -> None:
        self._kernels, self._frame = kernels, scanner.shape[1:]
        self._open = open_beam(scanner).astype(np.float64)
        self._padded = tuple(fft.next_fast_len(2 * side - 1, real=True) for side in self._frame)
        pixel_mm = scanner.detector.pixel_mm
        v, u = (np.fft.fftfreq(n, 1 / n) * mm for n, mm in zip(self._padded, pixel_mm[::-1], strict=True))
        # Scatter crosses the object on many paths, so the thickness that steers it is a blurred one.
        self._blur_pixels = np.divide(kernels.groups[1].narrow_mm / 2, pixel_mm[::-1])
        self._pixel_mm = pixel_mm[::-1]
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
        lit = depth[self._nearest_lit]
        broad = ndimage.gaussian_filter(lit, self._blur_pixels, mode="nearest", truncate=3)
        sent = self._open * primary * self._edge_weight(lit)
        both: Any = 0
        for index, (group, spectrum) in enumerate(zip(groups, self._spectra, strict=True)):
            source = (member == index) * sent * group.ratio(depth)
            both = both + fft.rfft2([source, broad * source], self._padded) * spectrum
        plain, weighted = fft.irfft2(both, self._padded)[:, : self._frame[0], : self._frame[1]]
        # Scatter that heads for a thicker place is attenuated more, and for a thinner one less.
        signal = plain + self._kernels.asymmetry * (weighted - broad * plain)
        return np.asarray(np.maximum(signal, 0) / self._open)

    def _edge_weight(self, depth: Doubles) -> Doubles:
        """Near an edge, photons that a slab would have scattered again leave through the object's side."""
        smooth = ndimage.gaussian_filter(depth, 2 * self._blur_pixels, mode="nearest", truncate=3)
        slopes = [
            np.gradient(smooth, mm, axis=axis) if depth.shape[axis] > 1 else 0.0
            for axis, mm in enumerate(self._pixel_mm)
        ]
        return np.asarray(1 / (1 + self._kernels.edge_mm * np.hypot(slopes[0], slopes[1])))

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
