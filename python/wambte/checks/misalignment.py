"""Findings of a wrong direction, arc, offset or roll, each with the value that opposite rays ask for."""

from collections.abc import Iterator

import numpy as np

from wambte.checks.alignment import AlignmentFit, can_align, fit_alignment, looks_aligned
from wambte.checks.finding import Finding
from wambte.checks.sample import Sample, shadows_of, spread_views, take_sample
from wambte.checks.views import Views
from wambte.describe.scan import Scan
from wambte.describe.scanner import Orbit, Scanner

_VIEWS = 120
_HARMLESS_PIXELS = 0.5
_OR_CALIBRATE = ", or run `wambte calibrate`"


def misalignment(scan: Scan, sample: Sample, thorough: bool) -> Iterator[Finding]:
    scanner, few = scan.scanner, shadows_of(scan.scanner, sample)
    if not can_align(scanner, few) or (not thorough and looks_aligned(scanner, few)):
        return
    many = shadows_of(scanner, take_sample(scan, spread_views(scanner.shape[0], _VIEWS)))
    fit = fit_alignment(scanner, many, search=True)
    if fit.poor:
        yield from disagreement(fit)
    else:
        yield from _of_angles(scanner, fit)
        yield from _of_panel(scanner, fit, many.u_mm[1] - many.u_mm[0])


def disagreement(fit: AlignmentFit) -> Iterator[Finding]:
    """For a scan that no alignment mends."""
    if fit.poor and fit.mismatch > 0.7 and fit.telling:
        yield Finding(
            "warning",
            "opposite-rays",
            "opposite views have little in common about any axis, in either direction and over any arc; "
            "check that angles_deg belongs to these frames and that they are in order, and whether the "
            "object moved",
        )


def _of_angles(scanner: Scanner, fit: AlignmentFit) -> Iterator[Finding]:
    found, arc = fit.alignment, Views(scanner).arc_deg
    if found.direction < 0:
        yield Finding(
            "warning",
            "direction",
            f"opposite rays agree if the scan turned the other way (mismatch {fit.mismatch:.2f}, and "
            f"{fit.stated_mismatch:.2f} as stated); change the sign of every angle{_OR_CALIBRATE}",
        )
    if found.arc_factor != 1:
        yield Finding(
            "warning",
            "arc",
            f"the angles cover {arc:.0f} degrees, but opposite rays agree for an arc of "
            f"{arc * found.arc_factor:.0f}; mend geometry.angles_deg{_OR_CALIBRATE}",
        )


def _of_panel(scanner: Scanner, fit: AlignmentFit, sampled_mm: float) -> Iterator[Finding]:
    found, placed = fit.alignment, isinstance(scanner.geometry, Orbit)
    panel = found.applied(scanner).detector
    least_mm = _HARMLESS_PIXELS * max(panel.pixel_mm[0], sampled_mm / 2)
    if abs(found.shift_mm) > max(least_mm, 3 * fit.shift_sigma_mm):
        mend = f"set detector.offset_mm = [{panel.offset_mm[0]:.4g}, {panel.offset_mm[1]:.4g}]"
        yield Finding(
            "warning",
            "axis-offset",
            f"opposite rays put the rotation axis {abs(found.shift_mm) / panel.pixel_mm[0]:.1f} pixels from "
            "where the geometry has it, which doubles edges; "
            + (mend if placed else f"move the detector by {found.shift_mm:+.4g} mm along u")
            + _OR_CALIBRATE,
        )
    at_the_top_mm = np.radians(abs(found.roll_deg)) * Views(scanner).half_mm[1]
    if at_the_top_mm > least_mm / 2 and abs(found.roll_deg) > 3 * fit.roll_sigma_deg:
        mend = "set detector.tilt_deg = [{:.3g}, {:.3g}, {:.2f}]".format(*panel.tilt_deg)
        yield Finding(
            "warning",
            "roll",
            f"opposite rays show the detector turned by {found.roll_deg:+.2f} degrees about the beam; "
            + (mend if placed else "turn u and v by that much")
            + _OR_CALIBRATE,
        )
