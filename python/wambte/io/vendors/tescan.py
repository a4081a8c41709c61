"""Tescan (XRE) Acquila: "data settings XRE.txt", "Acquisition settings XRE.txt" or "scan settings.txt".

HC, VC and COR count pixels from the frame's corner, as the positions under [POIs] show. Those also tell
which way the table turns. flexDATA's reader has it turn the other way on its scanner, so that is in doubt.
"""

import re
from pathlib import Path

import numpy as np

from wambte.io.text.fields import Fields, ini_entries, to_number
from wambte.io.vendors.base import VendorScan, beside, circle, numbered, stored_size, top_row_first
from wambte.system.files import read_text

NAMES: tuple[str, ...] = (
    "data settings xre.txt", "acquisition settings xre.txt", "dataset settings xre.txt", "scan settings.txt",
)  # fmt: skip
_TIFF = (".tif", ".tiff")


def recognises(path: Path, head: str) -> bool:
    return (
        "[ct-parameters in]" in head or path.name.lower() in NAMES or ("acquila" in head and "sod :" in head)
    )


def read(path: Path, folder: Path) -> VendorScan:
    # Each holds a little that the others lack.
    files = [path, *(file for name in NAMES if (file := beside(path.parent, name)) and file != path)]
    texts = [read_text(file) for file in files]
    settings = Fields(entry for text in texts for entry in _entries(text))
    to_axis, to_detector = settings.positive("SOD"), settings.positive("SDD")
    pixel_mm = settings.positive("Binned pixelsize (mm)|Pixel size|Binned pixel size")
    views = settings.count("total projections|number projections|# projections")
    frames = numbered([folder], [settings.text("File base name|basename") or "scan_"], _TIFF, views)
    columns, rows = _size(settings) or stored_size(frames) or (settings.count("Columns"), 0)
    start = settings.number("CT start angle|Start angle", 0)
    span = settings.number("CT stop angle|Last angle", start + 360) - start
    a_turn = settings.number("projs_per_360", 0)
    closes = abs(abs(span) * a_turn / 360 - (views - 1)) < 0.5 if a_turn else views % 10 == 1
    angles = start + span / max(views - closes, 1) * np.arange(views)
    foot_u, foot_v = settings.number("HC", columns / 2), settings.number("VC", rows / 2)
    vectors = circle(
        to_axis,
        to_detector,
        _turn(settings) * angles,
        ((columns / 2 - foot_u) * pixel_mm, (foot_v - rows / 2) * pixel_mm),
        (settings.number("COR", foot_u) - foot_u) * pixel_mm,
    )
    flat, dark = (numbered([folder], [prefix], _TIFF) for prefix in ("io", "di"))
    scan = VendorScan(
        f"Tescan {settings.text('scanner type')[:20]}".strip(),
        top_row_first(vectors),
        (columns, rows),
        (pixel_mm, pixel_mm),
        frames,
        kvp=settings.number("kV set value|Tube voltage|tube kV", 0) or None,
        filters=settings.text("Filter"),
        unconfirmed=["the direction of rotation"],
        companions=files,
    )
    if flat.files or not scan.frames.files:
        scan.flat, scan.dark = flat, dark if dark.files or not flat.files else None
    if settings.number("Tilt", 0):
        scan.unconfirmed.append("the detector's roll")
    if (mode := settings.text("Vertical mode")) and "cone" not in mode.lower():
        scan.doubts.append(f"Vertical mode is {mode!r}, but the scan is read as one circle")
    return scan


def _entries(text: str) -> list[tuple[str, str, str]]:
    return ini_entries(text, "=" if re.search(r"(?m)^\[.*\]\s*$", text) else ":")


def _turn(settings: Fields) -> int:
    """-1 if the table turns anticlockwise from above as its angle grows, with frames seen from the source."""
    axis, across = (
        re.search(r"dirX\[(-?)[^;]*;[^;]*;(-?)", settings.text(f"POIs/{name}"))
        for name in ("rot_obj", "image")
    )
    if axis and across:
        return -1 if axis[2] == across[1] else 1
    return 1 if settings.number("Direction", 0) else -1


def _size(settings: Fields) -> tuple[int, int] | None:
    if settings.text("Columns"):
        return settings.count("Columns"), settings.count("Rows")
    # The camera's region is in its own pixels, and includes its far edge. The imported one does neither.
    for name, edge in (("ROI (LTRB)|ROI", 1), ("import ROI", 0)):
        if len(corners := re.split("[;,]", settings.text(name).strip(";"))) == 4:
            left, top, right, bottom = (to_number(corner, "ROI") for corner in corners)
            pixels = settings.positive("Binning value") if edge else 1
            return round((right - left + edge) / pixels), round((bottom - top + edge) / pixels)
    return None
