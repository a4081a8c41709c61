"""From what the panel read to what reached it: lag, glare, the shape of an unknown flat, and exposure."""

from collections.abc import Collection, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from wambte._values import Doubles, Floats
from wambte.calibration.binned import Binned
from wambte.calibration.unknowns import Unknown, Values
from wambte.checks.levels import find_air
from wambte.checks.smoothing import blurred
from wambte.checks.views import Views, pixel_centres_mm
from wambte.describe.field import lit_pixels
from wambte.describe.panels import with_pixels
from wambte.describe.scan import Glare, Lag, Scan

# Gaussians an octave apart add up to any tail that falls steadily. They are shares of the panel's width.
_GLARE_WIDTHS = (0.009, 0.02, 0.04, 0.08, 0.16, 0.32)
_FLAT_TERMS = ("flat_u", "flat_v", "flat_uu", "flat_vv")


class Panel:
    def __init__(self, scan: Scan, binned: Binned, keep: Collection[str], rough_flat: bool) -> None:
        self._scan, self._binned = scan, binned
        count, rows, columns = binned.share.shape
        small = with_pixels(scan.scanner, columns, rows)
        self._pitch_mm, self.lit = small.detector.pixel_mm[::-1], lit_pixels(small)
        width_mm = max(rows * self._pitch_mm[0], columns * self._pitch_mm[1])
        self._glare_mm = [float(f"{share * width_mm:.2g}") for share in _GLARE_WIDTHS]
        self._lag_frames = [1.0, max(4.0, round(count / 30))]
        self._padded = tuple(fft.next_fast_len(2 * n, real=True) for n in (rows, columns))
        self._spectra = lru_cache(maxsize=2)(self._spectra_without_lag)

        self._stated = np.ones(count) if scan.tube_output is None else scan.tube_output
        from_axis_mm = pixel_centres_mm(small)[1][self.lit[1]] - Views(small).axis_mm()[0]
        self.air = np.zeros(binned.share.shape, bool)
        """The pixels that surely see nothing but air."""
        self.air[:, *self.lit] = find_air(binned.share[:, *self.lit], from_axis_mm).pixels
        if binned.clipped is not None:
            self.air &= (binned.clipped.max(axis=(1, 2)) < 0.9)[:, None, None] & (binned.clipped == 0)
        self.air &= self.air.any(axis=(1, 2)).mean() > 0.1
        self._bright = self.air.copy()
        self._by_view = "exposure" not in keep and self.air.any()

        self.unknowns: list[Unknown] = []
        if "glare" not in keep:
            self.unknowns += [
                Unknown(f"glare_{k}", "glare", 0, 0.04, 0, 0.08) for k in range(len(_GLARE_WIDTHS))
            ]
        if "lag" not in keep:
            self.unknowns += [Unknown(f"lag_{k}", "lag", 0, 0.03, 0, 0.15) for k in range(2)]
        self.finds_flat = (
            "flat" not in keep and scan.values == "counts" and (rough_flat or not scan.flat.shape)
        )
        if self.finds_flat and self.air.any():
            self.unknowns += [Unknown(name, "flat", 0, 0.05, -0.3, 0.3) for name in _FLAT_TERMS]
        if not self.air.any() and rough_flat:
            self._stated = self._stated * np.percentile(binned.share / self._stated[:, None, None], 99.9)
            self.unknowns.append(Unknown("level", "level", 0.3, 1.0, 0.0, 5.0, assumed=True))

    def glare(self, values: Values) -> Glare | None:
        tails = _present(values, "glare", self._glare_mm)
        return Glare(*tails) if tails else self._scan.glare

    def lag(self, values: Values) -> Lag | None:
        tails = _present(values, "lag", self._lag_frames)
        return Lag(*tails) if tails else self._scan.lag

    def flat_shape(self, values: Values, rows: int, columns: int) -> Floats:
        """The open beam over its value in the middle of the panel."""
        v, u = ((2 * np.arange(n) + 1.0) / n - 1 for n in (rows, columns))
        terms = zip(_FLAT_TERMS, (u[None], v[:, None], u[None] ** 2, v[:, None] ** 2), strict=True)
        return np.asarray(np.exp(sum(values.get(name, 0) * term for name, term in terms)), np.float32)

    def arriving(self, values: Values, views: NDArray[np.intp]) -> Floats:
        """The signal that reached the panel in these views, over the flat."""
        flat = self._binned.open_signal * self.flat_shape(values, *self._binned.share.shape[1:])
        key = self.lag(values), values.get("level", 0.0), tuple(views.tolist())
        if (glare := self.glare(values)) is None:
            return self._without_lag(*key) / flat
        gain, (rows, columns) = 1 / self._transfer(glare), flat.shape

        def sharp(spectra: NDArray[np.complex64]) -> Floats:
            across = fft.ifft(spectra * gain, axis=-2, overwrite_x=True)[..., :rows, :]
            return np.asarray(fft.irfft(across, self._padded[1])[..., :columns])

        frames = np.maximum(sharp(self._spectra(*key)), 0.01 * flat * self._binned.share[views])
        return np.asarray(frames / np.maximum(sharp(fft.rfft2(flat, self._padded)), 0.01 * flat))

    def narrow_air(self, over_expected: Floats) -> None:
        """Leaves out thin matter, such as a couch, which shows once scatter and glare are allowed for."""
        logs, seen = np.log(blurred(over_expected, (1.0, 1.0))), np.flatnonzero(self._bright.any(axis=(1, 2)))
        for view in seen:
            # Matter only darkens, so the brighter half tells the level and the noise.
            middle, high = np.percentile(logs[view][self._bright[view]], [60, 90])
            self.air[view] = self._bright[view] & (logs[view] >= middle - 3 * (high - middle))

    def exposure(self, values: Values, arriving: Floats, scatter: Floats, views: NDArray[np.intp]) -> Doubles:
        """Of these views, such that air reads the open beam and its scatter."""
        air, stated = self.air[views], self._stated[views] * np.exp(values.get("level", 0.0))
        seen = air.any(axis=(1, 2))
        if not seen.any() or not (self._by_view or self.finds_flat):
            return np.asarray(stated)
        found = np.sum(arriving * air, axis=(1, 2))[seen] / np.sum((1 + scatter) * air, axis=(1, 2))[seen]
        if self._by_view:
            return np.asarray(np.interp(views, views[seen], found), dtype=np.float64)
        return np.asarray(stated * np.median(found / stated[seen]))

    def _without_lag(self, lag: Lag | None, level: float, views: tuple[int, ...]) -> Floats:
        binned, share = self._binned, self._binned.share
        if (
            binned.clipped is not None and binned.ceiling is not None
        ):  # As in the correction, a saturated patch is the open beam.
            open_beam = (self._stated * np.exp(level)).astype(np.float32)[:, None, None]
            share = share + binned.clipped * np.maximum(open_beam - binned.ceiling, 0)
        if lag is None:
            return np.asarray(share[list(views)] * binned.open_signal)
        age = np.subtract.outer(views, np.arange(len(share)))
        weights = np.where(age >= 0, _inverse_response(lag, len(share))[age], 0).astype(np.float32)
        weights[:, 0] += 1 - weights.sum(axis=1)  # As in the correction, the first frame has always been so.
        frames = np.maximum(np.tensordot(weights, share, 1), 0.01 * share[list(views)])
        return np.asarray(frames * binned.open_signal)

    def _spectra_without_lag(
        self, lag: Lag | None, level: float, views: tuple[int, ...]
    ) -> NDArray[np.complex64]:
        return np.asarray(fft.rfft2(self._without_lag(lag, level, views), self._padded))

    def _transfer(self, glare: Glare) -> Floats:
        total = np.full((self._padded[0], self._padded[1] // 2 + 1), 1 - sum(glare.share))
        for share, sigma_mm in zip(glare.share, glare.sigma_mm, strict=True):
            down, across = (
                _gaussian(n, sigma_mm / p) for n, p in zip(self._padded, self._pitch_mm, strict=True)
            )
            total += share * np.outer(down, across[: total.shape[1]])
        return total.astype(np.float32)


def _present(values: Values, kind: str, sizes: Sequence[float]) -> tuple[list[float], list[float]] | None:
    """The shares that are above 0, and their sizes."""
    used = [k for k in range(len(sizes)) if values.get(f"{kind}_{k}", 0) > 0]
    return ([values[f"{kind}_{k}"] for k in used], [sizes[k] for k in used]) if used else None


def _gaussian(count: int, sigma: float) -> Doubles:
    """The transfer function. One that is narrower than a bin was wider than the scan's own pixels."""
    if sigma < 1:
        return np.asarray(np.exp(-2 * (np.pi * sigma * fft.fftfreq(count)) ** 2))
    taps = np.exp(-0.5 * (count * fft.fftfreq(count) / sigma) ** 2)
    return np.asarray(fft.fft(taps).real / (np.sqrt(2 * np.pi) * sigma))


def _inverse_response(lag: Lag, count: int) -> Doubles:
    """What one bright frame must be followed by, to leave no trace in the next ones."""
    response = np.zeros(count)
    response[0] = 1 - sum(lag.share)
    for share, frames in zip(lag.share, lag.frames, strict=True):
        decay = np.exp(-1 / frames)
        response[1:] += share * (1 - decay) * decay ** np.arange(count - 1)
    inverse = np.zeros(count)
    inverse[0] = 1 / response[0]
    for n in range(1, count):
        inverse[n] = -inverse[0] * (response[n:0:-1] @ inverse[:n])
    return np.where(np.abs(inverse) > 1e-12, inverse, 0)  # Subnormal weights would be slow.
