"""Bruker SkyScan: the .log of a scan, beside frames that are numbered from 0.

The direction of rotation is that of TIGRE's and Tomviz's readers, and the frames are as the camera sees them.
"""

from pathlib import Path

import numpy as np

from wambte.errors import InputError
from wambte.io.text.fields import Fields, ini_entries
from wambte.io.vendors.base import VendorScan, circle, numbered, seen_from_detector, top_row_first
from wambte.system.files import read_text

NAMES: tuple[str, ...] = ("*.log",)


def recognises(path: Path, head: str) -> bool:
    return "[acquisition]" in head and ("object to source" in head or "skyscan" in head)


def read(path: Path, folder: Path) -> VendorScan:
    log = Fields(ini_entries(read_text(path)))
    if (trajectory := log.text("Scanning Trajectory").upper()) not in ("", "ROUND"):
        raise InputError(f"Scanning Trajectory is {trajectory}, and only ROUND is read; describe it by hand")
    to_axis, to_detector = log.positive("Object to Source (mm)"), log.positive("Camera to Source (mm)")
    columns, rows, views = (log.count(f"Number of {what}") for what in ("Columns", "Rows", "Files"))
    # The camera's own pixel size is nominal, and leaves out its optics and its binning.
    if log.text(name := "Image Pixel Size (um)|Scaled Image Pixel Size (um)"):
        pixel_mm = log.positive(name) / 1000 * to_detector / to_axis
    else:
        binning = log.text("Camera binning")[:1]
        pixel_mm = (
            log.positive("Camera Pixel Size (um)") / 1000 * (int(binning) if "1" <= binning <= "9" else 1)
        )
    middle = (rows - 1) / 2
    above_mm = (middle - log.number("Optical Axis (line)", middle)) * pixel_mm  # Lines count from the bottom.
    turn = -1 if log.text("Rotation Direction").upper() == "CW" else 1
    angles = turn * (
        log.number("Scanning Start Angle", 0) + log.number("Rotation Step (deg)") * np.arange(views)
    )
    folders, prefixes = [folder], [log.text("Acquisition/Filename Prefix") or path.stem, path.stem]
    if path.stem.lower().endswith("rec"):  # NRecon's copy of the log lies among slices of the same name.
        folders, prefixes = [folder.parent, folder.parent / "proj", folder], prefixes[:1]
    scan = VendorScan(
        f"Bruker {log.text('Scanner') or 'SkyScan'}",
        seen_from_detector(top_row_first(circle(to_axis, to_detector, angles, (0, above_mm)))),
        (columns, rows),
        (pixel_mm, pixel_mm),
        numbered(folders, prefixes, (".tif", ".tiff", ".bmp"), views),
        kvp=log.number("Source Voltage (kV)", 0) or None,
        filters=log.text("Acquisition/Filter"),
        flat=log.number("Reference Intensity", 0) or None,
        unconfirmed=["the direction of rotation", "the axis's offset and roll"],
    )
    if (parts := log.number("Number of connected scans", 1)) > 1:
        scan.doubts.append(
            f"this is part {log.number('Current scan number', 1):g} of {parts:g} connected scans at "
            "different heights; each of the others has a log of its own, and is a scan of its own here"
        )
    if log.text("Flat Field Correction").upper() == "OFF":
        scan.doubts.append("Flat Field Correction is OFF, so the frames need a flat frame; give one")
    if log.is_on("Camera Offset") or log.number("Number Of Horizontal Offset Positions", 1) > 1:
        scan.doubts.append(
            "the camera was offset; the frames are taken as joined, with the axis in the middle"
        )
    return scan
