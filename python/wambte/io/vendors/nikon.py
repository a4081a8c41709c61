"""Nikon: a .xtekct, and the turntable's measured angles in _ctdata.txt or a .ang."""

from pathlib import Path

import numpy as np

from wambte._values import Doubles
from wambte.io.text.lists import ANGLE, read_list
from wambte.io.vendors.base import VendorScan, beside, last_part, numbered
from wambte.io.vendors.xtekct import NikonFields, nikon_vectors
from wambte.system.files import suffix_of

NAMES: tuple[str, ...] = ("*.xtekct", "*.xtekhelixct")


def recognises(path: Path, head: str) -> bool:
    return suffix_of(path) == ".xtekct" or "[xtekct]" in head[:80] or "[xtekhelixct]" in head[:80]


def read(path: Path, folder: Path) -> VendorScan:
    fields = NikonFields(path)
    views, name = fields.count("Projections"), fields.text("InputName|Name") or path.stem
    listed = beside(path.parent, "_ctdata.txt", f"{name}_ctdata.txt", f"{name}.ang", f"{path.stem}.ang")
    measured = None if listed is None else _measured(listed, views, fields.number("AngularStep", 0))
    doubts: list[str] = []
    vectors, detector = nikon_vectors(fields, measured, doubts)
    prefixes = [stem + (fields.text("InputSeparator") or "_") for stem in (name, path.stem)]
    inner = last_part(fields.text("InputFolderName")).replace("\0", "")
    thickness_mm, filters = fields.number("Filter_ThicknessMM", -1), fields.text("Filter_Material")
    if thickness_mm >= 0:
        filters = f"{thickness_mm:f} mm {filters}" if thickness_mm else "none"
    scan = VendorScan(
        "Nikon",
        vectors,
        (detector.columns, detector.rows),
        detector.pixel_mm,
        numbered([folder / inner, folder], prefixes, (".tif", ".tiff"), views),
        kvp=fields.number("XraykV", 0) or None,
        filters=filters,
        flat=fields.number("WhiteLevel", 0) or None,
        closes=True,
        doubts=doubts,
        companions=[listed] if listed else [],
    )
    if listed and measured is None:
        scan.doubts.append(f"{listed.name} does not list {views} angles, so the even steps are used")
    return scan


def _measured(path: Path, views: int, step: float) -> Doubles | None:
    """Without the closing view. The list may count the way that the table went, whatever that was."""
    angles = np.unwrap(read_list(path, ANGLE).values, period=360)
    if len(angles) not in (views, views + 1):
        return None
    return np.asarray(angles[:views] * (-1 if step * (angles[-1] - angles[0]) < 0 else 1))
