"""What a calibration gives."""

from dataclasses import dataclass
from typing import Any, Literal

from wambte.describe.scan import Scan
from wambte.describe.volume import Volume

QUANTITIES = {
    "direction": "geometry.angles_deg",
    "arc": "geometry.angles_deg",
    "offset": "detector.offset_mm",
    "roll": "detector.tilt_deg",
    "field": "source.field_mm",
    "saturation": "projections.saturation",
    "flat": "projections.flat",
    "exposure": "projections.tube_output",
    "spectrum": "source.tube.filters",
    "response": "detector.response",
    "glare": "detector.glare",
    "lag": "projections.lag",
    "scatter": "projections.scatter_scale",
    "rings": "projections.remove_rings",
}
"""All that is calibrated, by the names that `keep` takes, with each one's key in a scan file."""


@dataclass(frozen=True)
class Outcome:
    """What became of one quantity."""

    status: Literal["found", "confirmed", "unknown", "kept"]
    """Changed; left as it was, which the scan bears out; left at a default that it cannot judge; or fixed."""
    summary: str
    value: Any = None
    uncertainty: Any = None
    """One standard error, in the value's unit."""
    change_hu: float | None = None
    """By how much it changes the object on average, in thousandths of the bulk's attenuation."""


KEPT = Outcome("kept", "as given")


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration:
    scan: Scan
    """With all that was found filled in, for `wambte.correct`."""
    report: dict[str, Any]
    """JSON can hold it. docs/calibration.md lists the keys."""
    before: Volume | None
    after: Volume | None
    """Small volumes per mm: as stated and uncorrected, and calibrated and corrected. None without a fit."""
