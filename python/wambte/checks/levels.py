"""What the brightest parts of the frames tell: the level of air, clipping, and collimator blades."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from wambte._values import Doubles, Floats
from wambte.checks.finding import Finding
from wambte.checks.sample import Sample, is_lit, lit_part
from wambte.checks.smoothing import blurred, noise_of
from wambte.checks.views import Views, pixel_centres_mm
from wambte.describe.field import lit_pixels
from wambte.describe.scan import Scan
from wambte.describe.scanner import Scanner

Field = tuple[tuple[float, float], tuple[float, float]]
_DIMMEST_AIR, _BRIGHTEST_AIR = 0.975, 1.2  # Glare takes a little from air, and scatter may add much.
_MOST_DRIFT = 0.05
_BLADE_STEP = 3.0


@dataclass(frozen=True)
class Air:
    level: Doubles
    """Of each view; NaN where it shows no air."""
    pixels: NDArray[np.bool_]


def find_air(frames: Floats, from_axis_mm: Doubles) -> Air:
    """Air is the brightest part of a frame, level along the rows, far from the axis, and beside a shadow.

    `frames` are over the open beam, as far as that is known.
    """
    views, rows, columns = frames.shape
    sigmas, reach = (max(rows / 40, 0.7), max(columns / 128, 0.7)), max(2, round(columns / 48))
    smooth = np.log(np.maximum(blurred(frames, sigmas), 1e-30))
    dark, top = np.percentile(smooth.reshape(views, -1), [1, 99], axis=1)[..., None, None]
    noise = noise_of(frames / np.exp(top)) / np.sqrt(4 * np.pi * sigmas[0] * sigmas[1])
    rise = smooth[..., reach:] - smooth[..., :-reach]
    level_run = np.abs(rise) < 0.005 + 3 * noise
    even = np.zeros(frames.shape, bool)
    even[..., reach:] = level_run
    even[..., :-reach] |= level_run
    pixels = even & (smooth > top - 0.02 - 6 * noise)
    outer = np.abs(from_axis_mm) > 0.6 * np.abs(from_axis_mm).max()
    seen = (pixels[..., outer].sum(axis=(1, 2)) > 0.004 * rows * columns) & (top - dark > 0.1).ravel()
    seen &= noise < 0.03  # In more noise than that, thin matter passes for air.
    # Towards the edge of a body that is wider than the panel, the signal still rises.
    both = pixels[..., reach:] & pixels[..., :-reach] & seen[:, None, None]
    seen &= np.sum(rise * np.sign(from_axis_mm[reach:]) * both) < 0.003 * both.sum()
    pixels &= seen[:, None, None]
    level = np.sum(frames * pixels, axis=(1, 2), dtype=np.float64) / np.maximum(pixels.sum(axis=(1, 2)), 1)
    return Air(np.where(seen, level, np.nan), pixels)


def find_plateau(scan: Scan, sample: Sample) -> tuple[float, float] | None:
    """The value at which the frames are clipped, and the share of the pixels there; unless that is known."""
    raw = sample.raw[np.isfinite(sample.raw)]
    top = float(np.percentile(raw, 99.8, method="lower"))  # Hot pixels may lie above it.
    share, below = float(np.mean(raw == top)), raw[raw < top]
    if scan.values != "counts" or below.size == 0 or top >= sample.saturation:
        return None
    if share < max(0.002, 20 * np.mean(raw > top), 4 * np.sum(below == below.max()) / raw.size):
        return None
    # Air without noise is a plateau too, at the flat's level.
    at_top = sample.raw == top
    ratio = float(np.median(sample.signal[at_top] / np.maximum(sample.open_beam[at_top], 1e-30)))
    all_bits = top >= 255 and np.log2(top + 1) % 1 == 0
    return (top, share) if abs(ratio - 1) > 0.02 or all_bits else None


def find_field(scanner: Scanner, sample: Sample) -> Field | None:
    """The collimated field, if blades cover an edge of the panel that the scanner takes for lit."""
    ends, found, signal = [], False, np.nan_to_num(sample.signal)
    for axis, (centres, lit) in enumerate(zip(pixel_centres_mm(scanner), lit_pixels(scanner), strict=True)):
        profiles, step = np.percentile(signal, 90, axis=2 - axis), sample.step[axis]
        before, after = _blade_width(profiles), _blade_width(profiles[:, ::-1])
        low = max(before * step, lit.start)
        high = min((profiles.shape[1] - 1 - after) * step if after else centres.size, lit.stop - 1)
        if axis == 1 and not centres[low] < Views(scanner).axis_mm()[0] < centres[high]:
            low, high = lit.start, lit.stop - 1  # That is a round object in a half fan.
        found |= low > lit.start + step or high < lit.stop - 1 - step
        half, offset = 0.501 * scanner.detector.pixel_mm[1 - axis], scanner.panel_offset_mm()[1 - axis]
        ends.append((float(centres[low] + offset - half), float(centres[high] + offset + half)))
    return (ends[1], ends[0]) if found and all(low < high for low, high in ends) else None


def _blade_width(profiles: Doubles) -> int:
    """How many samples at the start of the views' profiles lie behind a blade or in its penumbra.

    A blade's edge is sharp and at one place in every view, and all is dark behind it.
    """
    count = profiles.shape[1]
    reach = max(2, round(count / 40))
    behind = np.maximum.accumulate(np.maximum(profiles, 1e-30), axis=1)
    steps = np.percentile(profiles[:, reach:] / behind[:, :-reach], 20, axis=0)[: max(count // 2 - reach, 1)]
    if steps.max() < _BLADE_STEP:
        return 0
    start, usual = int(steps.argmax()), np.median(profiles, axis=0)
    return start + int(np.argmax(usual[start:] > 0.9 * usual[start : start + 2 * reach + 1].max()))


def signal_levels(scan: Scan, sample: Sample) -> Iterator[Finding]:
    if scan.values != "counts" or min(sample.raw.shape[1:]) < 8:
        return
    all_lit = is_lit(sample.open_beam)[:, *lit_part(scan.scanner, sample)].mean() > 0.95
    if all_lit and (field := find_field(scan.scanner, sample)):  # What the flat leaves dark is mended anyway.
        yield Finding(
            "warning",
            "collimator",
            "collimator blades seem to cover an edge of the panel, and would be read as matter; set "
            "source.field_mm = {{ u = [{:.4g}, {:.4g}], v = [{:.4g}, {:.4g}] }}".format(*field[0], *field[1]),
        )
    elif plateau := find_plateau(scan, sample):
        yield Finding(
            "warning",
            "saturation",
            f"{plateau[1]:.1%} of the pixels are exactly {plateau[0]:g} and hardly any are higher, so the "
            f"panel seems to saturate there; set projections.saturation = {plateau[0]:g}",
        )
    elif all_lit and not np.mean(sample.raw >= sample.saturation) > 0.002:
        yield from _air_against_flat(scan.scanner, sample)


def _air_against_flat(scanner: Scanner, sample: Sample) -> Iterator[Finding]:
    rows, columns = lit_part(scanner, sample)
    from_axis = pixel_centres_mm(scanner)[1][:: sample.step[1]][columns] - Views(scanner).axis_mm()[0]
    if from_axis.size < 8 or rows.stop - rows.start < 2:
        return
    levels = find_air(np.exp(-sample.line_integrals[:, rows, columns]).astype(np.float32), from_axis).level
    if np.isfinite(levels).mean() < 0.75:
        return
    low, level, high = np.nanpercentile(levels, [15, 50, 85]).tolist()
    if not _DIMMEST_AIR < level < _BRIGHTEST_AIR:
        yield Finding(
            "warning",
            "flat-level",
            f"the air beside the object reads {level:.3g} of the flat, so the flat has another exposure or "
            f"bit depth than the frames; multiply projections.tube_output (1 by default) by {level:.3g}, or "
            "run `wambte calibrate`",
        )
    elif high - low > _MOST_DRIFT * level and low < _DIMMEST_AIR:
        yield Finding(
            "warning",
            "exposure",
            f"the air beside the object reads {low:.3g} of the flat in some views and {high:.3g} in others; "
            "give each view's exposure as projections.tube_output, or run `wambte calibrate`",
        )
