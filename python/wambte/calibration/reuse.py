"""Taking over an earlier calibration of the same scanner."""

from collections.abc import Collection
from dataclasses import replace

from wambte.checks.opposite_rays import Alignment
from wambte.checks.views import Views
from wambte.describe.scan import Scan
from wambte.describe.scanner import Orbit
from wambte.errors import InputError

SCANNERS_OWN = {"spectrum", "response", "glare", "lag", "scatter"}
"""What does not change from one scan to the next."""


def like_earlier(scan: Scan, earlier: Scan, kept: Collection[str]) -> Scan:
    """The earlier offset and roll are a start, which this scan's opposite rays may still overrule."""
    ours, theirs = scan.scanner, earlier.scanner
    tops = [s.source.spectrum.energy_kev[s.source.spectrum.photons > 0].max() for s in (ours, theirs)]
    if "spectrum" not in kept and abs(tops[0] / tops[1] - 1) > 0.03:
        raise InputError(
            f"this scan's spectrum ends at {tops[0]:g} keV and the calibration's at {tops[1]:g}; calibrate "
            "each tube voltage on its own"
        )
    source = ours.source if "spectrum" in kept else replace(ours.source, spectrum=theirs.source.spectrum)
    panel = ours.detector if "response" in kept else replace(ours.detector, response=theirs.detector.response)
    scanner = replace(ours, detector=panel, source=source)
    if isinstance(ours.geometry, Orbit) and isinstance(theirs.geometry, Orbit):
        shift_mm = theirs.detector.offset_mm[0] - panel.offset_mm[0]
        # A large difference is another position of the panel, as for a half fan.
        same_place = "offset" not in kept and abs(shift_mm) < 0.1 * Views(ours).half_mm[0]
        roll_deg = (theirs.detector.tilt_deg[2] - panel.tilt_deg[2]) * ("roll" not in kept)
        scanner = Alignment(shift_mm=shift_mm * same_place, roll_deg=roll_deg).applied(scanner)
    attributes = {"glare": "glare", "lag": "lag", "scatter": "scatter_scale"}
    taken = {
        attribute: getattr(earlier, attribute) for name, attribute in attributes.items() if name not in kept
    }
    return replace(scan, scanner=scanner, **taken)
