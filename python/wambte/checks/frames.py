"""Frames that are not what the scan says they are, and frames that are missing or damaged."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from wambte._values import Doubles, Progress
from wambte.checks.finding import Finding
from wambte.checks.sample import Sample, is_lit, thinned
from wambte.checks.views import Views
from wambte.describe.scan import Scan

_DEEPEST_LINE_INTEGRAL = 25.0  # No detector measures a transmission of e^-25.


def check_values(scan: Scan, sample: Sample) -> Iterator[Finding]:
    finite = sample.raw[np.isfinite(sample.raw)]
    if finite.size == 0:
        yield Finding(
            "error", "blank-frame", "the frames hold only NaN or infinity; check the files and their type"
        )
        return
    low, high = (float(x) for x in np.percentile(finite, [0.5, 99.5]))
    if scan.values == "counts":
        yield from _counts(sample, low, high)
    elif high > 2 * _DEEPEST_LINE_INTEGRAL and np.median(finite[finite > 0]) > _DEEPEST_LINE_INTEGRAL:
        yield Finding(
            "error",
            "counts-as-line-integrals",
            f"the frames reach {high:.4g}, far more than a line integral -ln(I/I0) can; set "
            'projections.values = "counts" and give the flat, or undo the scaling of the line integrals',
        )
    elif low >= 0 and abs(high - 1) < 0.08 and low < 0.8 and _rim(sample.raw) > 0.93 * high:
        yield Finding(
            "error",
            "counts-as-line-integrals",
            "the frames are near 1 in air and lower in the object, so they are transmission and not its "
            'logarithm; set projections.values = "counts" and flat = 1',
        )


def _counts(sample: Sample, low: float, high: float) -> Iterator[Finding]:
    lit = is_lit(sample.open_beam) & np.isfinite(sample.signal)
    if np.mean(sample.open_beam < 0) > 0.9 or not (sample.open_beam > 0).any():
        yield Finding(
            "error",
            "flat-mismatch",
            "the flat is no brighter than the dark; see that projections.flat is the open beam, and that "
            "flat and dark are not swapped",
        )
        return
    if not lit.any():
        return
    flat = float(np.median(sample.open_beam[lit]))
    brightest = float(np.percentile(sample.signal[lit] / sample.open_beam[lit], 99))
    # In line integrals air is the darkest part, and it lies at the rim.
    dark_rim = _rim(sample.raw, 25) <= low + 0.25 * (high - low) and high > low
    fractional = np.any(np.nan_to_num(sample.raw) % 1 != 0)
    if high < _DEEPEST_LINE_INTEGRAL and fractional and dark_rim:
        air_is_zero = _rim(sample.raw, 25) < 1e-3 * high and np.mean(sample.raw[lit] < 1e-3 * high) > 0.1
        if (
            flat > max(20 * high, 10)
            or brightest > 1.5
            or (air_is_zero and _rim(sample.raw, 75) < 0.25 * high)
        ):
            yield Finding(
                "error",
                "line-integrals-as-counts",
                f"the frames run from {low:.3g} to {high:.3g} and are darkest at the rim, with a flat of "
                f"{flat:.5g}, so they look like line integrals; set "
                'projections.values = "line_integrals" and remove flat and dark',
            )
            return
    if 0 < high < 1.5 and flat > 100 and fractional:
        yield Finding(
            "error",
            "flat-mismatch",
            f"the frames end at {high:.3g} and the flat is {flat:.5g}, so they look already divided by it; "
            "set projections.flat = 1 and remove dark",
        )
    elif brightest > 1.5 and np.nanmedian(_block_peaks(sample, lit)) > 1.3:
        yield Finding(
            "error" if brightest > 20 else "warning",
            "flat-mismatch",
            f"the frames are up to {brightest:.3g} times as bright as the flat; give the flat of this scan, "
            "or the ratio of the exposures as projections.tube_output",
        )


def _block_peaks(sample: Sample, lit: NDArray[np.bool_]) -> Doubles:
    """Each view's brightest column over the flat. A column's sum averages out photon noise."""
    signal, flat = (np.where(lit, part, 0).sum(axis=1) for part in (sample.signal, sample.open_beam))
    return np.asarray(np.percentile(signal / np.maximum(flat, 1e-30), 95, axis=1))


def _rim(frames: Doubles, percentile: float = 50) -> float:
    """A percentile of the outer columns."""
    width = max(1, frames.shape[2] // 20)
    return float(np.percentile(np.nan_to_num([frames[..., :width], frames[..., -width:]]), percentile))


def damaged_frames(
    scan: Scan, sample: Sample, every_frame: bool, progress: Progress | None
) -> Iterator[Finding]:
    count = scan.scanner.shape[0]
    usual = np.median(np.nan_to_num(sample.raw), axis=0) != 0
    faults: dict[str, list[int]] = {"blank-frame": [], "cut-frame": []}
    for view in range(count) if every_frame else sample.views:
        known = view in sample.views
        frame = (
            sample.raw[sample.views.index(view)] if known else thinned(scan.projections, view, sample.step)
        )
        if code := _damage(np.nan_to_num(frame), usual, scan.values == "counts"):
            faults[code].append(view)
        if progress is not None:
            progress((view + 1) / count)
    files = getattr(scan.projections, "files", ())
    for code, views in faults.items():
        if views:
            name = f" ({files[views[0]].name})" if len(files) == count else ""
            what = "is blank" if code == "blank-frame" else "is cut, and ends in empty rows"
            more = f" (so are {len(views) - 1} more of those read)" if len(views) > 1 else ""
            yield Finding(
                "error" if scan.values == "counts" else "warning",
                code,
                f"frame {views[0]}{name} {what}{more}; copy it again, or leave it and its angle out",
            )
    if len(files) > 1:
        from wambte.io.images.stacks import numbering_fault

        orbit = np.diff(getattr(scan.scanner.geometry, "angles_deg", [0, 1, 3]))
        if orbit.size and np.ptp(orbit) < 1e-6 and (fault := numbering_fault(files)):
            yield Finding(
                "warning",
                "missing-frame",
                f"{fault}, but the angles are evenly spaced; list each frame's angle",
            )
    yield from _repeated_end(scan, sample)


def _damage(frame: Doubles, usual: Doubles, counts: bool) -> str | None:
    empty = ~frame.any(axis=1)
    if empty.all():  # In line integrals that may be a small object out of sight.
        return "blank-frame" if counts or usual.mean() > 0.3 else None
    filled = np.flatnonzero(~empty)
    for cut in (slice(0, filled[0]), slice(filled[-1] + 1, None)):
        rows = usual[cut].shape[0]
        if rows >= (1 if counts else 0.25 * len(frame)) and usual[cut].mean() > 0.5:
            return "cut-frame"
    return None


def _repeated_end(scan: Scan, sample: Sample) -> Iterator[Finding]:
    angles = Views(scan.scanner).angles_deg
    if angles.size < 8:
        return
    step, closing = (abs((angles[i] - angles[0] + 180) % 360 - 180) for i in (1, -1))
    first, second, last = sample.line_integrals[[0, 1, -1]]
    change = np.abs(second - first).mean()
    if step > 0 and abs(closing / step - 1) < 0.01 and np.abs(last - first).mean() < 0.1 * change > 1e-4:
        yield Finding(
            "warning",
            "repeated-frame",
            "the last frame repeats the first, but its angle is one step short of a turn; leave it out with "
            "projections.frames = { stop = -1 }, and lower the count of angles by one",
        )
