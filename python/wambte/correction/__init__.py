"""From measured frames to corrected projections and a volume."""

from wambte.correction.result import Correction, Preview

__all__ = ["Correction", "Preview"]
