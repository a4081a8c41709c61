"""Tescan (XRE) Acquila: "data settings XRE.txt", "Acquisition settings XRE.txt" or "scan settings.txt".

HC, VC and COR count pixels from the frame's corner, and the table turns anticlockwise as its angle grows.
Both follow from the positions that the files list under [POIs].
"""

from pathlib import Path

import numpy as np

from wambte.io.text.fields import Fields, ini_entries, to_number
from wambte.io.vendors.base import VendorScan, beside, circle, filters_in, numbered, top_row_first
from wambte.system.files import read_text

NAMES: tuple[str, ...] = ("data settings xre.txt", "acquisition settings xre.txt", "scan settings.txt")
_TIFF = (".tif", ".tiff")


def recognises(path: Path, head: str) -> bool:
    return (
        "[ct-parameters in]" in head or path.name.lower() in NAMES or ("acquila" in head and "sod :" in head)
    )


def read(path: Path, folder: Path) -> VendorScan:
    # Each holds a little that the others lack.
    files = [path, *(file for name in NAMES if (file := beside(path.parent, name)) and file != path)]
    texts = [read_text(file) for file in files]
    settings = Fields(entry for text in texts for entry in ini_entries(text, "=" if "[" in text[:9] else ":"))
    to_axis, to_detector = settings.positive("SOD"), settings.positive("SDD")
    pixel_mm = settings.positive("Binned pixelsize (mm)|Pixel size|Binned pixel size")
    columns, rows = _size(settings)
    views = settings.count("total projections|number projections|# projections")
    start = settings.number("CT start angle|Start angle", 0)
    span = settings.number("CT stop angle|Last angle", start + 360) - start
    a_turn = settings.number("projs_per_360", 0)
    closes = abs(abs(span) * a_turn / 360 - (views - 1)) < 0.5 if a_turn else views % 10 == 1
    angles = start + span / max(views - closes, 1) * np.arange(views)
    foot_u, foot_v = settings.number("HC", columns / 2), settings.number("VC", rows / 2)
    vectors = circle(
        to_axis,
        to_detector,
        angles if settings.number("Direction", 0) else -angles,
        ((columns / 2 - foot_u) * pixel_mm, (foot_v - rows / 2) * pixel_mm),
        (settings.number("COR", foot_u) - foot_u) * pixel_mm,
    )
    flat, dark = (numbered([folder], [prefix], _TIFF) for prefix in ("io", "di"))
    scan = VendorScan(
        f"Tescan {settings.text('scanner type')[:20]}".strip(),
        top_row_first(vectors),
        (columns, rows),
        (pixel_mm, pixel_mm),
        numbered([folder], [settings.text("File base name|basename") or "scan_"], _TIFF, views),
        kvp=settings.number("kV set value|Tube voltage|tube kV", 0) or None,
        filters=filters_in(settings.text("Filter")),
        companions=files,
    )
    if flat.files or not scan.frames.files:
        scan.flat, scan.dark = flat, dark if dark.files or not flat.files else None
    if settings.number("Tilt", 0):
        scan.unconfirmed.append("the detector's roll")
    if settings.number("Direction", 0):
        scan.unconfirmed.append("the direction of rotation")
    if (mode := settings.text("Vertical mode")) and "cone" not in mode.lower():
        scan.doubts.append(f"Vertical mode is {mode!r}, but the scan is read as one circle")
    return scan


def _size(settings: Fields) -> tuple[int, int]:
    if settings.text("Columns") or settings.text("ROI (LTRB)|ROI").replace(";", ",").count(",") != 3:
        return settings.count("Columns"), settings.count("Rows")
    corners = settings.text("ROI (LTRB)|ROI").replace(";", ",").split(",")
    left, top, right, bottom = (to_number(corner, "ROI") for corner in corners)
    binning = settings.positive("Binning value")
    return round((right - left + 1) / binning), round((bottom - top + 1) / binning)
