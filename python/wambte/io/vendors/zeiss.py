"""Zeiss Xradia: a .txrm with its frames and its reference. The signs are the Core Imaging Library's."""

from pathlib import Path

import numpy as np

from wambte._values import Doubles
from wambte.errors import InputError
from wambte.io.images.stack import MOST_VIEWS
from wambte.io.images.txrm import TxrmReader
from wambte.io.vendors.base import Series, VendorScan, circle, steady
from wambte.system.files import suffix_of

NAMES: tuple[str, ...] = ("*.txrm",)
_CONE = 1


def recognises(path: Path, head: str) -> bool:
    return suffix_of(path) == ".txrm"


def read(path: Path, folder: Path) -> VendorScan:
    file = TxrmReader(path)
    views, rows, columns = file.shape

    def by_view(name: str, default: float | None = None) -> Doubles:
        values = file.numbers(name).astype(np.float64)
        if views > MOST_VIEWS or (not values.size and default is None) or 1 < values.size < views:
            raise InputError(f"{name} has {values.size} values for {views} frames; copy it again")
        return np.resize(values if values.size else np.array([default]), views)

    # The source's distance is stored as a negative one, and PixelSize is at the axis, in micrometres.
    to_axis, beyond = (float(np.abs(by_view(f"ImageInfo/{part}toRADistance")).mean()) for part in "SD")
    pixel_mm = float(by_view("ImageInfo/PixelSize")[0] / 1000 * (to_axis + beyond) / to_axis)
    # Zeiss moves each frame's content by these, to undo drift and its own deliberate dither.
    shifts_mm = [steady(by_view(f"Alignment/{axis}-Shifts", 0) * pixel_mm, pixel_mm) for axis in "XY"]
    scan = VendorScan(
        "Zeiss Xradia",
        circle(to_axis, to_axis + beyond, -by_view("ImageInfo/Angles"), shifts_mm),
        (columns, rows),
        (pixel_mm, pixel_mm),
        Series(path, [path]),
        kvp=float(next(iter(file.numbers("ImageInfo/Voltage")), 0)) or None,
        filters=file.numbers("ImageInfo/SourceFilterName", "u1")
        .tobytes()
        .partition(b"\0")[0]
        .decode("latin-1"),
        flat=Series(path, [path]) if file.references() else None,
        unconfirmed=["the direction of rotation", "the axis's offset"],
    )
    if next(iter(file.numbers("ImageInfo/XrayGeometry", "<i4")), _CONE) != _CONE:
        scan.doubts.append("XrayGeometry says that this is no cone-beam scan, so its distances mean nothing")
    return scan
