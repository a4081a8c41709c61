"""The few frames that the checks look at."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wambte._values import Doubles, as_array
from wambte.checks.opposite_rays import Shadows
from wambte.checks.views import Views, pixel_centres_mm
from wambte.describe.field import lit_pixels
from wambte.describe.scan import Scan
from wambte.describe.scanner import Scanner

_PARTNERS = ((-0.5, 0.0, 0.5), (-0.25, 0.0, 0.25), (0.0, 0.7))  # Of the fan that opposite views share.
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
    saturation: float
    """As stated, or the top of the frames' integer type, or infinite."""


def take_sample(scan: Scan, views: list[int] | None = None) -> Sample:
    """Of these views, or else of at most 13 that face each other."""
    _, rows, columns = scan.scanner.shape
    step = -(-rows // _MOST_PIXELS_A_SIDE), -(-columns // _MOST_PIXELS_A_SIDE)
    views, opposite = _facing_views(scan.scanner) if views is None else (views, [])
    first = as_array(scan.projections[views[0] : views[0] + 1], "a frame")
    raw = np.stack([thinned(first, 0, step), *(thinned(scan.projections, view, step) for view in views[1:])])
    top = scan.saturation or (float(np.iinfo(first.dtype).max) if first.dtype.kind in "iu" else np.inf)
    if scan.values == "line_integrals":
        return Sample(views, opposite, step, raw, raw, np.ones_like(raw), np.nan_to_num(raw), np.inf)
    dark = 0.0 if scan.dark is None else thinned(scan.dark, 0, step)
    flats = {index: thinned(scan.flat, index, step) - dark for index in {_flat_index(scan, v) for v in views}}
    open_beam = np.stack([np.broadcast_to(flats[_flat_index(scan, v)], raw.shape[1:]) for v in views])
    if scan.tube_output is not None:
        open_beam = open_beam * scan.tube_output[views, None, None]
    signal = raw - dark
    share = np.divide(signal, open_beam, out=np.ones_like(raw), where=is_lit(open_beam) & np.isfinite(signal))
    return Sample(views, opposite, step, raw, signal, open_beam, -np.log(np.maximum(share, 1e-5)), top)


def _facing_views(scanner: Scanner) -> tuple[list[int], list[tuple[int, int]]]:
    """Both ends and three anchors, each with the views that share its rays through and beside the axis."""
    path, count = Views(scanner), scanner.shape[0]
    shared_deg = 2 * np.degrees(np.arctan2(path.half_mm[0] - abs(path.axis_mm()[0]), path.depth_mm.mean()))
    anchors = (0, count // 6, count // 3) if path.arc_deg > 300 else (0, count - 1, count // 2)
    chosen, pairs = {0, min(1, count - 1), count - 1, *anchors}, set()
    for anchor, shares in zip(anchors, _PARTNERS, strict=True):
        for share in shares:
            wanted = path.angles_deg[anchor] + share * np.nan_to_num(shared_deg)
            miss = np.abs((path.angles_deg - wanted) % 360 - 180)
            partner = int(miss.argmin()) if miss.min() < 10 else int(anchor + count * (1 + share) / 4) % count
            chosen.add(partner)
            if share == 0 and miss.min() < 3:
                pairs.add((anchor, partner))
    views = sorted(chosen)
    return views, sorted((views.index(a), views.index(b)) for a, b in pairs)


def spread_views(count: int, most: int) -> list[int]:
    """Every so many of the views, so that there are at most `most`, and the last, which a short arc needs."""
    return sorted({*range(0, count, -(-count // most)), count - 1})


def lit_part(scanner: Scanner, sample: Sample) -> tuple[slice, slice]:
    """The rows and the columns of a sample that are inside the collimated field."""
    rows, columns = (
        slice(-(-lit.start // step), -(-lit.stop // step))
        for lit, step in zip(lit_pixels(scanner), sample.step, strict=True)
    )
    return rows, columns


def shadows_of(scanner: Scanner, sample: Sample) -> Shadows:
    rows, columns = lit_part(scanner, sample)
    v_mm, u_mm = (
        centres[::step] for centres, step in zip(pixel_centres_mm(scanner), sample.step, strict=True)
    )
    frames = sample.line_integrals[:, rows, columns].astype(np.float32)
    return Shadows(np.array(sample.views), frames, u_mm[columns], v_mm[rows])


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
