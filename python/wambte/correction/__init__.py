"""From measured frames to corrected projections and a volume."""

from wambte.correction.pipeline import correct, reconstruct
from wambte.correction.result import Correction, Preview
from wambte.correction.views import estimate_interpolated

__all__ = ["Correction", "Preview", "correct", "estimate_interpolated", "reconstruct"]
