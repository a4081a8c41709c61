"""The core corrects scans about z. Any other circular scan is moved there, and its volumes are moved back."""

from dataclasses import replace

import numpy as np

from wambte.correction.problem import placed_prior
from wambte.describe.axis import AxisFrame
from wambte.describe.reconstruction import Reconstruction
from wambte.describe.scan import Scan
from wambte.describe.volume import Phantom, Volume


def stood_upright(frame: AxisFrame, scan: Scan, how: Reconstruction) -> tuple[Scan, Reconstruction]:
    def moved(phantom: Phantom | None) -> Phantom | None:
        if phantom is None:
            return None
        return Phantom(
            dict(zip(phantom.materials, phantom.densities, strict=True)), grid=frame.grid_in(phantom.grid)
        )

    # A grid that is left to the field of view is centred on the axis.
    placed = any(how.centre_mm) or (how.size is not None and how.voxel_mm is not None)
    centre_mm = frame.point_in(np.array(how.centre_mm)) if placed else how.centre_mm
    return replace(scan, scanner=frame.scanner_in(scan.scanner)), replace(
        how,
        centre_mm=centre_mm,
        extra=moved(how.extra),
        prior=moved(placed_prior(how)),
        prior_rotation_deg=(0, 0, 0),
        prior_shift_mm=(0, 0, 0),
    )


def moved_back(frame: AxisFrame | None, volume: Volume | None) -> Volume | None:
    return volume if frame is None or volume is None else Volume(volume.values, frame.grid_out(volume.grid))
