"""Mistakes that show in the numbers alone, with no frame read."""

from collections.abc import Iterator

import numpy as np

from wambte.checks.finding import Finding
from wambte.checks.views import Views, corners
from wambte.describe.reconstruction import Reconstruction
from wambte.describe.scanner import Orbit, Scanner
from wambte.describe.volume import Phantom

_UNUSUAL_FAN_DEG = 80.0  # Medical fans stay under 60 degrees.
_IMPOSSIBLE_FAN_DEG = 110.0


def check_scanner(scanner: Scanner, needs_a_turn: bool) -> Iterator[Finding]:
    yield from _radians(scanner, needs_a_turn)
    views, grid = Views(scanner), scanner.detector.grid
    distance, size = float(np.median(views.depth_mm)), 2 * views.half_mm.max()
    fan = 2 * np.degrees(np.arctan2(size / 2, distance))
    if fan > _UNUSUAL_FAN_DEG:
        yield Finding(
            "error" if fan > _IMPOSSIBLE_FAN_DEG else "warning",
            "length-units",
            f"a detector of {size:g} mm only {distance:g} mm from the source makes a cone of {fan:.0f} "
            "degrees; give source_to_axis_mm, source_to_detector_mm and pixel_mm in millimetres, not "
            "centimetres, metres or micrometres",
        )
    elif (
        grid is not None
        and not scanner.parallel
        and (grid.focus_mm < distance / 4 or 7 < grid.focus_mm / distance < 14)
    ):
        yield Finding(
            "warning",
            "length-units",
            f"the grid's focus_mm is {grid.focus_mm:g}, but the source is {distance:g} mm away; "
            "give both in millimetres, not centimetres or inches",
        )


def _radians(scanner: Scanner, needs_a_turn: bool) -> Iterator[Finding]:
    if not isinstance(scanner.geometry, Orbit) or len(scanner.geometry) < 4:
        return
    angles = scanner.geometry.angles_deg
    span = float(np.ptp(angles))
    sweeps = np.array([span, span * angles.size / (angles.size - 1)])
    in_pi = np.abs(sweeps[:, None] / (np.pi * np.array([1, 2])) - 1).min() < 0.003
    if np.abs(angles).max() < 4.1 * np.pi and (in_pi or (needs_a_turn and 2.5 < span < 6.6)):
        yield Finding(
            "error" if needs_a_turn else "warning",
            "radians",
            f"the {angles.size} angles span only {span:.3g} degrees, which as radians would be "
            f"{np.degrees(span):.0f}; give angles_deg in degrees",
        )


def check_grid(scanner: Scanner, reconstruction: Reconstruction) -> Iterator[Finding]:
    views = Views(scanner)
    if reconstruction.voxel_mm is not None and views.is_circle:
        voxel, pixel = max(reconstruction.voxel_mm), min(scanner.detector.pixel_mm) / views.magnification
        if voxel < pixel / 6:
            yield Finding(
                "warning",
                "length-units",
                f"reconstruction.voxel_mm is {voxel:g}, but a pixel is {pixel:.3g} mm wide at the axis; "
                "give voxel_mm and pixel_mm in millimetres, not centimetres",
            )


def check_object(scanner: Scanner, phantom: Phantom) -> Iterator[Finding]:
    views, box = Views(scanner), corners(phantom.grid)
    shadow = views.project(box)
    low, high = shadow.min(axis=1), shadow.max(axis=1)
    if (
        scanner.source.field_mm is None
        and ((low > views.half_mm) | (high < -views.half_mm)).any(axis=1).all()
    ):
        middle = ", ".join(f"{x:.0f}" for x in box.mean(axis=0))
        yield Finding(
            "warning",
            "object-outside-beam",
            f"the object's middle is at ({middle}) mm, where no view sees it; a volume lies where its header "
            'puts it, so set isocentre_mm to the point that belongs on the axis, or to "middle"',
        )
    elif np.all(high - low < views.half_mm.min() / 5) and min(phantom.grid.size) >= 32:
        size = np.ptp(box, axis=0).max()
        yield Finding(
            "warning",
            "length-units",
            f"the object's whole volume is {size:.3g} mm across, and its shadow under a tenth of the "
            "detector; give its voxel size in millimetres, not centimetres or metres",
        )
