"""GE (Waygate) phoenix datos|x: a .pca of settings, and a row for each frame in a .pcj and a .pcp.

The direction of rotation and the sign of CalibValue are those of Tomviz's reader.
"""

from pathlib import Path

import numpy as np

from wambte._values import Doubles
from wambte.errors import InputError
from wambte.io.images.stacks import open_files
from wambte.io.text.fields import Fields, ini_entries, to_number
from wambte.io.vendors.base import (
    Series,
    VendorScan,
    beside,
    circle,
    numbered,
    seen_from_detector,
    top_row_first,
)
from wambte.system.files import blame, existing, read_text, suffix_of

NAMES: tuple[str, ...] = ("*.pca",)
_TRIED_VIEWS = 24
_CLEARLY_SMOOTHER = 0.9
_NEGLIGIBLE = 0.01  # In mm or degrees.


def recognises(path: Path, head: str) -> bool:
    return suffix_of(path) in (".pca", ".pcj", ".pcp", ".pcr")


def read(path: Path, folder: Path) -> VendorScan:
    path = beside(path.parent, f"{path.stem}.pca") or existing(path.with_suffix(".pca"))
    pca = Fields(ini_entries(read_text(path)))
    to_axis, to_detector = pca.positive("FOD"), pca.positive("FDD")
    columns, rows = pca.count("DimX|NrPixelsX"), pca.count("DimY|NrPixelsY")
    views = pca.count("CT/NumberImages")
    if pca.text("VoxelSizeX"):  # The detector's own pixel size leaves out the binning.
        sizes = [
            pca.positive(name) * to_detector / to_axis for name in ("VoxelSizeX", "VoxelSizeY|VoxelSizeX")
        ]
    else:
        sizes = [pca.positive(name) for name in ("PixelsizeX", "PixelsizeY|PixelsizeX")]
    pixel_u, pixel_v = (float(f"{size:.6g}") for size in sizes)
    tables = [file for suffix in ("pcj", "pcp") if (file := beside(path.parent, f"{path.stem}.{suffix}"))]
    by_view = {name: values for file in tables for name, values in _columns(file, views).items()}
    even = np.arange(views) * pca.number("RotationSector", 360) / views
    angles = by_view.get("RS", by_view.get("RotPos", even))
    frames = numbered([folder], [path.stem, f"{path.stem}_"], (".tif", ".tiff"), views)
    shifts_mm = by_view.get("XD", pixel_u * by_view.get("XDShift", np.zeros(views)))
    shifts_mm = shifts_mm - (pca.number("XDetector", 0) if "XD" in by_view else 0)
    sign = _sign_of_shifts(frames, np.rint(shifts_mm / pixel_u)) if np.ptp(shifts_mm) else 0
    offset_mm = (
        ((columns - 1) / 2 - pca.number("cx", (columns - 1) / 2)) * pixel_u
        + (-1 if sign is None else sign) * shifts_mm,
        (pca.number("cy", (rows - 1) / 2) - (rows - 1) / 2) * pixel_v,
    )
    axis_mm = pca.number("Geometry/CalibValue", 0) * pixel_u
    vectors = circle(to_axis, to_detector, angles, offset_mm, axis_mm)
    if "YS" in by_view:  # The table rises in a helix.
        vectors[:, :2, 2] -= (by_view["YS"] - by_view["YS"].mean())[:, None]
    scan = VendorScan(
        "GE phoenix",
        seen_from_detector(top_row_first(vectors)),
        (columns, rows),
        (pixel_u, pixel_v),
        frames,
        kvp=pca.number("Xray/Voltage", 0) or None,
        filters=pca.text("Xray/Filter"),
        flat=pca.number("Image/FreeRay", 0) or None,
        closes=True,
        unconfirmed=["the direction of rotation", "the axis's offset and roll"],
        companions=[path, *tables],
    )
    if sign is None:
        scan.doubts.append(
            "the panel shifts from view to view, and no frames showed which way, or whether they are already "
            "shifted back; the shifts are taken along u. Import it again with the frames at hand"
        )
    if pca.is_on("DetectorShift/Enable") and not by_view.keys() & {"XD", "XDShift"}:
        scan.doubts.append(
            "the panel shifted, but no .pcj or .pcp lists by how much; put them beside the .pca"
        )
    for name in ("Geometry/Tilt", "Geometry/DetectorRot", "Axis/XSample"):
        if abs(value := pca.number(name, 0)) > _NEGLIGIBLE:
            scan.doubts.append(f"{name.partition('/')[2]} is {value:g}, and is left out")
    if np.ptp(by_view.get("YS", 0)):
        scan.doubts.append("the table's height changes; the object is taken to rise with YS")
    return scan


def _columns(path: Path, views: int) -> dict[str, Doubles]:
    """The columns that place a view, without the closing one. A frame that was taken again counts last."""
    with blame(path.name):
        lines = [line.replace(";", " ").split() for line in read_text(path).split("\n")]
        start = next((n for n, line in enumerate(lines) if line[:1] == ["ImgNr"]), None)
        if start is None:
            return {}
        rows = {line[0].lstrip("0"): line for line in lines[start + 1 :] if len(line) >= len(lines[start])}
        if lacking := next((n for n in range(1, views + 1) if str(n) not in rows), None):
            raise InputError(
                f"it has no whole row for image {lacking} of {views}; copy it again, or remove it"
            )
        return {
            name: np.array([to_number(rows[str(n + 1)][i], name) for n in range(views)])
            for i, name in enumerate(lines[start])
            if name in ("RS", "XD", "YS", "RotPos", "XDShift")
        }


def _sign_of_shifts(frames: Series, shifts: Doubles) -> int | None:
    """1 or -1 as the panel moved along or against the columns; 0 if the frames are already shifted back.

    No public description says which. The right one lets the shadow move smoothly from view to view.
    """
    count = min(_TRIED_VIEWS, len(frames.files), len(shifts))
    if count < 4:
        return None
    stack, reach = open_files(frames.files[:count]), int(np.abs(shifts[:count]).max())
    if not 0 < 4 * reach < stack.shape[2]:
        return None
    profiles = np.array([stack[view].mean(axis=0, dtype=np.float64) for view in range(count)])
    inner, roughness = np.arange(reach, stack.shape[2] - reach), {}
    for sign in (1, -1, 0):
        aligned = np.take_along_axis(profiles, inner - sign * shifts[:count, None].astype(int), axis=1)
        bends = np.diff(aligned, 2, axis=0)
        roughness[sign] = float(np.var(bends, axis=1).sum())  # The variance leaves out the tube's flicker.
    best, second, _ = sorted(roughness, key=lambda sign: roughness[sign])
    return best if roughness[best] < _CLEARLY_SMOOTHER * roughness[second] else None
