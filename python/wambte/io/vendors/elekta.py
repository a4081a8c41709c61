"""Elekta XVI: _Frames.xml beside the .his frames. The axes and signs are RTK's."""

from pathlib import Path

from wambte.errors import InputError
from wambte.io.images.finding import visible
from wambte.io.images.naming import in_order
from wambte.io.text.fields import Fields, parse_xml, xml_entries
from wambte.io.vendors.base import Series, VendorScan, beside, circle, steady, stored_size
from wambte.system.files import existing, read_text, suffix_of

NAMES: tuple[str, ...] = ("_frames.xml",)
# The same on every XVI, and in none of its files.
_TO_AXIS_MM, _TO_DETECTOR_MM, _PANEL_MM = 1000.0, 1536.0, 409.6


def recognises(path: Path, head: str) -> bool:
    return "<projectionset" in head or suffix_of(path) == ".his"


def read(path: Path, folder: Path) -> VendorScan:
    if suffix_of(path) == ".his":
        path = beside(path.parent, NAMES[0]) or existing(path.with_name("_Frames.xml"))
    root = parse_xml(read_text(path))
    settings, listed = Fields(xml_entries(root)), [Fields(xml_entries(frame)) for frame in root.iter("Frame")]
    used = [
        i for i, f in enumerate(listed) if not f.is_on("Inactive") and f.text("Exposed").lower() != "false"
    ]
    if not used:
        raise InputError("it lists no exposed <Frame>; give the _Frames.xml of a scan")
    files = in_order([file for file in visible(folder) if suffix_of(file) == ".his"])
    if files and len(files) not in (len(listed), len(used)):
        raise InputError(
            f"it lists {len(listed)} frames, and there are {len(files)} .his files; copy them again"
        )
    frames = Series(folder / "*.his", [files[i] for i in used] if len(files) == len(listed) else files)
    columns, rows = stored_size(frames) or (
        settings.count(name) if settings.text(name) else 512 for name in ("Width", "Height")
    )
    pixel_mm = _PANEL_MM / columns, _PANEL_MM / rows
    # UCentre and VCentre are where the central ray meets the panel, from its middle.
    offset_mm = [steady([-listed[i].number(f"{axis}Centre", 0) for i in used], pixel_mm[0]) for axis in "UV"]
    scan = VendorScan(
        "Elekta XVI",
        circle(
            _TO_AXIS_MM, _TO_DETECTOR_MM, [listed[i].number("GantryAngle|Angle") for i in used], offset_mm
        ),
        (columns, rows),
        pixel_mm,
        frames,
        kvp=settings.number("Image/kV", 0) or None,
        medical=True,
        companions=[path],
    )
    if any(listed[i].is_on("HasPixelFactor") for i in used):
        scan.doubts.append("each frame's PixelFactor is left out; `wambte calibrate` finds each view's level")
    return scan
