"""Finds from a scan what its owner does not know of the scanner. docs/calibration.md gives the method."""

from wambte.calibration.pipeline import calibrate
from wambte.calibration.result import Calibration

__all__ = ["Calibration", "calibrate"]
