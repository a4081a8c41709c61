"""The two small copies of a scan that calibration works on. The frames are read once, for both."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wambte import _core
from wambte._values import Floats, Progress, as_array
from wambte.checks.opposite_rays import Shadows
from wambte.checks.sample import spread_views
from wambte.checks.views import pixel_centres_mm
from wambte.correction.frames import binned_fractions
from wambte.describe.field import lit_pixels
from wambte.describe.panels import with_pixels
from wambte.describe.scan import Scan
from wambte.describe.scanner import Scanner

_SMALL = (56, 144)  # The most rows and columns for the fit of the physics.
_FINE = (168, 576)  # And for the alignment.
_FINE_VIEWS = 200
_FIT_VIEWS = 180
_MOST_AVERAGED = 32
_CHUNK_PIXELS = 2**25


@dataclass(frozen=True)
class Binned:
    share: Floats
    """Every view, over the flat as it is stated."""
    open_signal: Floats
    """The flat less the dark, relative to its brightest."""
    clipped: Floats | None
    """The share of each bin that is saturated; None if nothing is."""
    ceiling: Floats | None
    """The `share` that a saturated pixel was given."""
    views: NDArray[np.intp]
    """Those that the fit reconstructs from."""
    excess: Floats
    """For those: by how much the mean line integral in a bin exceeds that of its mean signal."""
    shadows: Shadows
    """The finer copy."""

    def scanner(self, full: Scanner) -> Scanner:
        """With the small copy's pixels and the fit's views."""
        return with_pixels(full, *self.share.shape[:0:-1]).select(self.views)


def read_binned(scan: Scan, saturation: float, threads: int | None, progress: Progress) -> Binned:
    count, *frame = scan.scanner.shape
    small, fine = (
        tuple(-(-n // -(-n // most)) for n, most in zip(frame, size, strict=True)) for size in (_SMALL, _FINE)
    )
    views, aligned = (np.array(spread_views(count, most)) for most in (_FIT_VIEWS, _FINE_VIEWS))
    dark = mean_frame(0 if scan.dark is None else scan.dark, scan.scanner)
    flat = np.nan_to_num(mean_frame(1 if scan.flat is None else scan.flat, scan.scanner) - dark)
    flat = np.maximum(flat, 1e-3 * flat.max())
    output = np.ones(count, np.float32) if scan.tube_output is None else scan.tube_output.astype(np.float32)
    ceiling = (min(saturation, 1e20) - dark) / flat
    plain = replace(scan, glare=None, lag=None, remove_rings=False)

    parts: dict[str, list[Floats]] = {"share": [], "clipped": [], "excess": [], "shadows": []}
    step = max(1, _CHUNK_PIXELS // (2 * fine[0] * fine[1]))
    for first in range(0, count, step):
        chunk = np.arange(first, min(first + step, count))
        frames, clipped = binned_fractions(plain, chunk.tolist(), fine, 0.9999 * ceiling, threads)
        share, lines, fitted = resized(frames, small, threads), -np.log(frames), np.isin(chunk, views)
        parts["share"].append(share * output[chunk, None, None])
        parts["clipped"].append(resized(clipped, small, threads))
        parts["excess"].append(np.log(share[fitted]) + resized(lines[fitted], small))
        parts["shadows"].append(lines[np.isin(chunk, aligned)])
        progress((chunk[-1] + 1) / count)

    share, clipped, excess, lines = (np.concatenate(part) for part in parts.values())
    finer = with_pixels(scan.scanner, *fine[::-1])
    (rows, columns), (v_mm, u_mm) = lit_pixels(finer), pixel_centres_mm(finer)
    return Binned(
        share,
        resized(flat / flat.max(), small),
        clipped if clipped.any() else None,
        np.maximum(resized(ceiling, small), output[:, None, None]) if clipped.any() else None,
        views,
        excess,
        Shadows(aligned, lines[:, rows, columns], u_mm[columns], v_mm[rows]),
    )


def resized(frames: NDArray[Any], shape: Sequence[int], threads: int | None = 1) -> Floats:
    """A frame or a stack on other pixels: their means where those are larger."""
    values = np.ascontiguousarray(frames, np.float32)
    if values.shape[-2:] == tuple(shape):
        return values
    out = np.empty((*values.shape[:-2], *shape), np.float32)
    if out.size:
        _core.resize_frames(values.reshape(-1, *values.shape[-2:]), out.reshape(-1, *shape), threads or 0)
    return out


def mean_frame(frames: Any, scanner: Scanner) -> Floats:
    """From a number, a frame or a stack."""
    shape: Sequence[int] = getattr(frames, "shape", ())
    if len(shape) < 3:
        frame = as_array(frames[:] if shape else frames, "a frame")
        return np.broadcast_to(frame, scanner.shape[1:]).astype(np.float32)
    some = spread_views(shape[0], _MOST_AVERAGED)
    return np.asarray(sum(np.asarray(frames[i : i + 1][0], np.float32) for i in some) / len(some))
