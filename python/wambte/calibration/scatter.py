"""The correction's loop, as calibration uses it."""

from dataclasses import replace
from typing import Any

import numpy as np

from wambte._values import Floats
from wambte.calibration.binned import resized
from wambte.checks.views import Views
from wambte.correction.fitting import FittedObject, fit_object
from wambte.describe.reconstruction import Reconstruction
from wambte.describe.scan import Scan
from wambte.solve.direct import flat_scatter

_SOLVED_VIEWS = 12
_ITERATIONS = (3, 6, 10)


def unit_scatter(scan: Scan, wanted: Reconstruction, effort: int, settings: dict[str, Any]) -> Floats:
    """The scatter that `correct` would remove from each view and pixel, over the scan's `scatter_scale`.

    `effort` is 0, 1 or 2. Only the last has the quality of `settings`.
    """
    brief = replace(wanted, max_iterations=_ITERATIONS[effort], solved_views=_SOLVED_VIEWS)
    settings = settings | {"quality": "fast", "tolerance": None} if effort < 2 else settings
    found = fit_object(scan, brief, **settings)
    pads = [(lit.start, n - lit.stop) for lit, n in zip(found.lit, found.scanner.shape[1:], strict=True)]
    # The loop takes the flat's own scatter out of the signal first, which counts here as less scatter.
    scatter = found.scatter - found.measured * (1 - 1 / (1 + scan.scatter_scale * _in_flat(found, settings)))
    frames = np.pad(scatter / np.float32(scan.scatter_scale), [(0, 0), *pads], "edge")
    known, angles = Views(found.scanner).angles_deg, Views(scan.scanner).angles_deg
    weights = np.array([np.interp(angles, known, one, period=360) for one in np.eye(known.size)], np.float32)
    return np.tensordot(weights.T, resized(frames, scan.scanner.shape[1:]), 1)


def _in_flat(found: FittedObject, settings: dict[str, Any]) -> Floats:
    return flat_scatter(found.scanner, physics=settings.get("physics", "full"))[found.lit]
