"""What the frames show without a model of the object: their level, clipping, blades, alignment and rings."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from wambte.calibration.binned import mean_frame
from wambte.calibration.result import Outcome
from wambte.checks import gross_mistakes
from wambte.checks.alignment import DECISIVE, can_align, fit_alignment
from wambte.checks.levels import find_field, find_plateau
from wambte.checks.misalignment import disagreement
from wambte.checks.opposite_rays import Alignment, Shadows
from wambte.checks.sample import Sample, take_sample, thinned
from wambte.checks.smoothing import noise_of, spread_of
from wambte.checks.views import Views
from wambte.describe.field import lit_pixels
from wambte.describe.reconstruction import Reconstruction
from wambte.describe.scan import Scan
from wambte.plan import open_beam

Outcomes = dict[str, Outcome]
_FAINTEST_RINGS = 0.004  # Of a pixel's gain. Below that, removing them risks more than it mends.


def lacks_flat(scan: Scan, sample: Sample) -> bool:
    """A flat of 1 under frames of counts stands for none."""
    is_one = scan.values == "counts" and not scan.flat.shape and scan.flat == 1
    return bool(is_one and np.nanpercentile(sample.raw, 99) > 4)


def with_rough_flat(scan: Scan, sample: Sample) -> Scan:
    """The level of the brightest pixels, with the shape of a bowtie if one is described."""
    dark = scan.dark if scan.dark is None or not scan.dark.shape else mean_frame(scan.dark, scan.scanner)
    shape: Any = 1.0 if scan.scanner.source.bowtie is None else open_beam(scan.scanner, physics="paper")
    level = np.nanpercentile(sample.signal / thinned(np.asarray(shape), 0, sample.step), 99.5)
    return replace(scan, flat=level * shape + (0 if dark is None else dark))


def past_mending(scan: Scan, wanted: Reconstruction) -> list[str]:
    """The errors of `wambte check` that no calibration mends."""
    sample = take_sample(scan)
    if lacks_flat(scan, sample):
        scan = with_rough_flat(scan, sample)
        sample = take_sample(scan)
    findings = gross_mistakes(scan, wanted, sample, False, None)[0]
    # A flat on another scale than the frames is an exposure to be found, unless it has no signal at all.
    mended = {"offset-sign", *(["flat-mismatch"] if np.mean(sample.open_beam > 0) > 0.1 else [])}
    return [f.message for f in findings if f.severity == "error" and f.code not in mended]


def with_limits(scan: Scan, sample: Sample, keep: Collection[str]) -> tuple[Scan, Outcomes]:
    """The collimated field and the saturation."""
    found = {
        "field": Outcome("confirmed", "no collimator blade is in sight"),
        "saturation": Outcome("confirmed", "the frames show no plateau"),
    }
    if "field" not in keep and (field := find_field(scan.scanner, sample)):
        u, v = ((round(low, 3), round(high, 3)) for low, high in field)
        scan = replace(
            scan, scanner=replace(scan.scanner, source=replace(scan.scanner.source, field_mm=(u, v)))
        )
        (top, left), (bottom, right) = zip(
            *((p.start, p.stop - 1) for p in lit_pixels(scan.scanner)), strict=True
        )
        summary = f"blades leave columns {left} to {right}, and rows {top} to {bottom}"
        within_mm = max(sample.step) * max(scan.scanner.detector.pixel_mm)
        found["field"] = Outcome(
            "found", summary, {"columns": [left, right], "rows": [top, bottom]}, within_mm
        )
    if "saturation" not in keep and (plateau := find_plateau(scan, sample)):
        scan = replace(scan, saturation=plateau[0])
        found["saturation"] = Outcome(
            "found", f"{plateau[1]:.1%} of the pixels are clipped at {plateau[0]:g}", plateau[0]
        )
    return scan, found


def with_alignment(scan: Scan, shadows: Shadows, keep: Collection[str]) -> tuple[Scan, Outcomes, list[str]]:
    """Also gives warnings."""
    scanner, names = scan.scanner, ("direction", "arc", "offset", "roll")
    if not can_align(scanner, shadows) or all(name in keep for name in names):
        return scan, dict.fromkeys(names, Outcome("unknown", "this needs a circular scan of an object")), []
    fit = fit_alignment(scanner, shadows, search=True)
    if (fit.poor and fit.alignment == Alignment()) or fit.mismatch > 0.7:
        untold = Outcome("unknown", "opposite rays are too few, too alike or too noisy to tell")
        return scan, dict.fromkeys(names, untold), [finding.message for finding in disagreement(fit)]
    pixel_mm, found = scanner.detector.pixel_mm[0], fit.alignment
    change = Alignment(
        1 if "direction" in keep else found.direction,
        1.0 if "arc" in keep else found.arc_factor,
        0.0 if "offset" in keep else round(found.shift_mm, 3 - int(np.floor(np.log10(pixel_mm)))),
        0.0 if "roll" in keep else round(found.roll_deg, 3),
    )
    aligned = change.applied(scanner) if change != Alignment() else scanner
    if "field" not in keep and (field := scanner.source.field_mm):
        # The blades were found on the pixels, and the field is given from the central ray.
        u = round(field[0][0] + change.shift_mm, 4), round(field[0][1] + change.shift_mm, 4)
        aligned = replace(aligned, source=replace(aligned.source, field_mm=(u, field[1])))
    offset_mm, arc_deg = aligned.panel_offset_mm()[0], Views(aligned).arc_deg
    roll_deg = scanner.detector.tilt_deg[2] + change.roll_deg
    sure = fit.direction_sigmas > DECISIVE
    roll_pixels = np.radians(fit.roll_sigma_deg) * scanner.detector.rows / 2

    def outcome(changed: bool, told: bool, summary: str, value: float, sigma: float | None = None) -> Outcome:
        return Outcome("found" if changed else "confirmed" if told else "unknown", summary, value, sigma)

    way = (
        "the other way" if change.direction < 0 else "as stated" if sure else "as stated; both ways fit alike"
    )
    outcomes = {
        "direction": outcome(change.direction < 0, sure, way, change.direction),
        "arc": outcome(change.arc_factor != 1, sure, f"{arc_deg:.1f} degrees", arc_deg),
        "offset": outcome(
            change.shift_mm != 0,
            fit.shift_sigma_mm < pixel_mm / 2,
            f"{offset_mm:.4g} mm, {change.shift_mm / pixel_mm:+.2f} pixels from the stated",
            offset_mm,
            fit.shift_sigma_mm,
        ),
        "roll": outcome(
            change.roll_deg != 0, roll_pixels < 0.5, f"{roll_deg:.2f} degrees", roll_deg, fit.roll_sigma_deg
        ),
    }
    return replace(scan, scanner=aligned), outcomes, []


def with_rings(scan: Scan, shadows: Shadows) -> tuple[Scan, Outcomes]:
    """Rings come of a fine pattern that stays in its place on the panel while the object turns."""
    mean = shadows.frames.mean(axis=0)
    pattern = spread_of(mean - ndimage.median_filter(mean, (1, 7), mode="nearest"))
    noise = noise_of(shadows.frames) / np.sqrt(len(shadows.frames)) if min(mean.shape) > 1 else np.inf
    if pattern > max(_FAINTEST_RINGS, 3 * noise):
        summary = f"the pixels' gains differ by {pattern:.1%}, so rings are removed"
        return replace(scan, remove_rings=True), {"rings": Outcome("found", summary, True)}
    return scan, {"rings": Outcome("confirmed", "the pixels' gains are even", False)}
