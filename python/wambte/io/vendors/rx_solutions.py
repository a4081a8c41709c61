"""RX Solutions X-Act: unireconstruction.xml, and four points for each view in geom.csv. The axis is y."""

from pathlib import Path

import numpy as np

from wambte._values import Doubles
from wambte.errors import InputError
from wambte.io.text.fields import Fields, parse_xml, to_number, xml_entries
from wambte.io.vendors.base import (
    Series,
    VendorScan,
    beside,
    circle,
    last_part,
    numbered,
    stored_size,
    top_row_first,
)
from wambte.system.files import blame, existing, read_text, suffix_of

NAMES: tuple[str, ...] = ("unireconstruction.xml",)
_Y_TO_Z = np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]])


def recognises(path: Path, head: str) -> bool:
    return "<unireconstruction" in head or (suffix_of(path) == ".csv" and "imager center" in head[:200])


def read(path: Path, folder: Path) -> VendorScan:
    table = path if suffix_of(path) == ".csv" else beside(path.parent, "geom.csv", "Proj/geom.csv")
    if table == path:
        path = beside(path.parent, NAMES[0], f"../{NAMES[0]}") or existing(path.with_name(NAMES[0]))
    settings = Fields(xml_entries(parse_xml(read_text(path))))
    to_axis, to_detector = settings.positive("geometry/sod"), settings.positive("geometry/sdd")
    # The first voxelSize is the acquisition's own: a pixel, at the axis.
    pixel_mm = float(f"{settings.positive('voxelSize/X') * to_detector / to_axis:.4g}")
    names, points = _points(table) if table else (["img_0"], None)
    views = settings.count("profile/images") if points is None else len(points)
    prefix = names[0].rpartition(".")[0].rstrip("0123456789") or "img_"
    frames = numbered([folder / "Proj", folder], [prefix], (".tif", ".tiff"), views)
    by_name = {file.name.lower(): file for file in frames.files}
    if table and all(name.lower() in by_name for name in names):
        frames = Series(frames.glob, [by_name[name.lower()] for name in names])
    stored = stored_size(frames)
    if points is None:
        if stored is None or settings.number("profile/turns", 1) != 1:
            raise InputError("geom.csv, which places the views, is missing; put it beside this file")
        vectors = top_row_first(circle(to_axis, to_detector, np.arange(views) * 360 / views))
        size, pixels_mm = np.array(stored), np.full(2, pixel_mm)
    else:
        vectors, extent_mm = _vectors(points)
        size = np.array(stored or np.rint(np.nan_to_num(extent_mm / pixel_mm).clip(0, 1e9)), int)
        pixels_mm = np.array([float(f"{mm:.5g}") for mm in extent_mm / size])
    scan = VendorScan(
        "RX Solutions",
        vectors,
        (int(size[0]), int(size[1])),
        (float(pixels_mm[0]), float(pixels_mm[1])),
        frames,
        kvp=settings.number("xray/voltage", 0) or None,
        filters=_filter(beside(path.parent, "restore.macro")),
        unconfirmed=[] if table else ["the direction of rotation", "the axis's offset and roll"],
        companions=[path, *([table] if table else [])],
    )
    if table and (shift := settings.number("correction/offsetX", 0)):
        scan.unconfirmed.append(f"the axis's offset (X-Act's own correction of {shift:.3g} is not applied)")
    return scan


def _filter(macro: Path | None) -> str:
    """The macro that would repeat the scan has the tube's settings. Its panels have a "filter" too."""
    with blame("restore.macro"):
        devices = parse_xml(read_text(macro)).iter("object") if macro else ()
    for device in devices:
        told = {item.get("name"): item.get("value", "") for item in device}
        if "voltage" in told:
            return told.get("filter", "")
    return ""


def _points(path: Path) -> tuple[list[str], Doubles]:
    """Each frame's name, and its source and the middle, top and right of its detector."""
    with blame(path.name):
        lines = [line.rstrip("; \t") for line in read_text(path).split("\n")]
        rows = [line.split(";" if ";" in line else ",") for line in lines[2:] if line]
        if not rows or any(len(row) < 13 for row in rows):
            raise InputError("each row needs a name and 12 numbers; copy it again")
        points = [[to_number(cell, "a coordinate") for cell in row[1:13]] for row in rows]
        return [last_part(row[0]) for row in rows], np.reshape(points, (-1, 4, 3))


def _vectors(points: Doubles) -> tuple[Doubles, Doubles]:
    """With the source's mean height as 0; and the detector's width and height."""
    source, middle, top, right = np.moveaxis(points @ _Y_TO_Z.T, 1, 0)
    along, down = right - middle, middle - top
    extent_mm = 2 * np.linalg.norm([along, down], axis=2).mean(axis=1)
    # The points have six digits, which leaves the two a little out of square.
    down -= along * (np.sum(along * down, axis=1) / np.sum(along**2, axis=1))[:, None]
    level = [0, 0, source[:, 2].mean()]
    return np.stack([source - level, middle - level, along, down], axis=1), extent_mm
