"""The few frames that the checks look at."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wambte._values import Doubles, as_array
from wambte.checks.views import Views
from wambte.describe.scan import Scan

_PAIRS = 5
_MOST_PIXELS_A_SIDE = 256


@dataclass(frozen=True)
class Sample:
    views: list[int]
    opposite: list[tuple[int, int]]
    """Places in `views` that face each other."""
    step: tuple[int, int]
    """Every so many rows and columns are kept."""
    raw: Doubles
    """As stored, with NaN for anything not finite."""
    signal: Doubles
    """Less the dark."""
    open_beam: Doubles
    """The flat less the dark, at each view's exposure; 1 for line integrals."""
    line_integrals: Doubles
    """Finite, and 0 where the flat is unlit."""


def take_sample(scan: Scan) -> Sample:
    count, rows, columns = scan.scanner.shape
    step = -(-rows // _MOST_PIXELS_A_SIDE), -(-columns // _MOST_PIXELS_A_SIDE)
    angles = Views(scan.scanner).angles_deg
    pairs = []
    for first in np.linspace(0, count / 2, _PAIRS, endpoint=False).astype(int).tolist():
        miss = np.abs((angles - angles[first]) % 360 - 180)
        pairs.append((first, int(miss.argmin()) if miss.min() < 3 else first + count // 2, miss.min() < 3))
    views = sorted({0, min(1, count - 1), count - 1, *(view for pair in pairs for view in pair[:2])})
    opposite = sorted({(views.index(a), views.index(b)) for a, b, faces in pairs if faces})
    raw = np.stack([thinned(scan.projections, view, step) for view in views])
    if scan.values == "line_integrals":
        return Sample(views, opposite, step, raw, raw, np.ones_like(raw), np.nan_to_num(raw))
    dark = 0.0 if scan.dark is None else thinned(scan.dark, 0, step)
    flats = {index: thinned(scan.flat, index, step) - dark for index in {_flat_index(scan, v) for v in views}}
    open_beam = np.stack([np.broadcast_to(flats[_flat_index(scan, v)], raw.shape[1:]) for v in views])
    if scan.tube_output is not None:
        open_beam = open_beam * scan.tube_output[views, None, None]
    signal = raw - dark
    share = np.divide(signal, open_beam, out=np.ones_like(raw), where=is_lit(open_beam) & np.isfinite(signal))
    return Sample(views, opposite, step, raw, signal, open_beam, -np.log(np.maximum(share, 1e-5)))


def is_lit(open_beam: Doubles) -> NDArray[np.bool_]:
    """False behind the collimator and at dead pixels, but not behind a bowtie."""
    finite = np.nan_to_num(open_beam)
    return np.asarray(finite > max(0.02 * np.percentile(finite[0], 99), 0))


def thinned(frames: Any, view: int, step: tuple[int, int]) -> Doubles:
    """One frame of a stack, or the only frame or number."""
    frame = frames[view : view + 1][0] if len(frames.shape) == 3 else frames[:] if frames.shape else frames
    values = as_array(frame, "a frame")
    values = np.asarray(values[:: step[0], :: step[1]] if values.ndim else values, np.float64)
    return np.where(np.isfinite(values), values, np.nan)


def _flat_index(scan: Scan, view: int) -> int:
    if scan.flat_angles_deg is not None:
        angle = getattr(scan.scanner.geometry, "angles_deg", Views(scan.scanner).angles_deg)[view]
        return int(np.abs((scan.flat_angles_deg - angle + 180) % 360 - 180).argmin())
    return view if tuple(scan.flat.shape) == scan.scanner.shape else 0
