"""North Star Imaging: a .nsipro, which looks like XML but closes only its sections.

The conventions are those of MBIRJAX's reader: y is up, and the geometry is that of the frames after their
flips and their clockwise turn.
"""

import re
from pathlib import Path

import numpy as np

from wambte._values import Doubles
from wambte.describe.placement import rotation, turned
from wambte.errors import InputError
from wambte.io.text.fields import Fields
from wambte.io.vendors.base import VendorScan, beside, last_part, numbered, single
from wambte.system.files import read_text, suffix_of

NAMES: tuple[str, ...] = ("*.nsipro",)


def recognises(path: Path, head: str) -> bool:
    return suffix_of(path) == ".nsipro" or "<nsi reconstruction project>" in head[:80]


def read(path: Path, folder: Path) -> VendorScan:
    project = Fields(_entries(read_text(path)))
    if re.search("heli|spiral|vortex", kind := project.text("Scan Type"), re.IGNORECASE):
        raise InputError(f"Scan Type is {kind}, and only circular scans are read; describe it by hand")
    views = project.count("Object Radiograph/number|Number of projections")
    size = project.count("width pixels"), project.count("height pixels")
    if project.text("Object Radiograph/pitch"):
        pixel_u, pixel_v = project.numbers("Object Radiograph/pitch", 2)
    else:
        pixel_u, pixel_v = (project.positive(f"pixel {side} microns") / 1000 for side in ("width", "height"))
    quarters = round(project.number("Correction/rotate", 0) / 90) % 4
    extent_mm = (np.array(size) - 1) * (pixel_u, pixel_v)
    still = _in_cabinet(project, extent_mm[:: -1 if quarters % 2 else 1])
    for _ in range(quarters):  # Back to the frames as they are stored.
        still[2:] = still[3].copy(), -still[2]
    still[2:] *= [[-1 if project.is_on(f"Correction/flip{way}") else 1] for way in "HV"]
    step = project.number("Object Radiograph/angleStep", project.number("Rotation range", 360) / views)
    angles = np.arange(views) * step * (1 if project.is_on("clockwise") else -1)
    *inner, glob = re.split(r"[/\\]", project.text("Object Radiograph/file").replace("\0", ""))
    folders = [folder.joinpath(*inner[-1:]), *sorted(folder.glob("Radiographs*")), folder]
    gain, offset = (last_part(project.text(f"{part}/filename")) for part in ("Gain", "Offset"))
    flat = single(beside(folder / "Corrections", gain, "gain0.tif"))
    return VendorScan(
        "North Star Imaging",
        turned(rotation(2, np.radians(angles)), still),
        size,
        (pixel_u, pixel_v),
        numbered(folders, [glob.partition("*")[0]], (".tif", ".tiff"), views),
        kvp=project.number("Source/kV|kV", 0) or None,
        filters=project.text("phys filter"),
        flat=flat,
        dark=flat and single(beside(folder / "Corrections", offset, "offset.tif")),
        unconfirmed=[]
        if project.text("Result/source")
        else ["the direction of rotation", "the axis's offset"],
        doubts=[]
        if flat
        else ["its frames are raw, and Corrections/gain0.tif is not there; give flat and dark"],
    )


def _entries(text: str) -> list[tuple[str, str, str]]:
    closed = set(re.findall(r"</([^<>\n]+)>", text))
    sections, entries = [""], []
    for slash, tag, value in re.findall(r"(?m)^[ \t]*<(/?)([^<>\n]+)>(.*)$", text):
        if slash and tag in sections[1:]:
            while sections.pop() != tag:
                pass
        elif tag in closed and not value.strip():
            sections.append(tag)
        else:
            entries.append((sections[-1], tag, value.partition("</")[0]))
    return entries


def _in_cabinet(project: Fields, extent_mm: Doubles) -> Doubles:
    """The first view, about the axis. `extent_mm` reaches from the first pixel to the last."""
    if not project.text("Result/source"):  # The scan has not been calibrated, so the motors must tell.
        unit_mm = 25.4 if "in" in project.text("Setup/units") else 1.0
        to_axis, to_detector = (
            unit_mm * project.positive(f"source to {to} distance") for to in ("table", "detector")
        )
        return np.array([[0, -to_axis, 0], [0, to_detector - to_axis, 0], [1, 0, 0], [0, 0, -1]], np.float64)
    source, axis, first_pixel, normal, along = (
        np.array(project.numbers(f"Result/{name}", 3))
        for name in ("source", "axis", "reference", "normal", "horizontal")
    )
    centre = project.numbers("Result/center", 3) if project.text("Result/center") else np.zeros(3)
    down, up = np.cross(normal, along), axis * (1 if axis[1] > 0 else -1)
    along, down, up = (vector / np.linalg.norm(vector) for vector in (along, down, up))
    middle = first_pixel + extent_mm @ [along, down] / 2
    right = np.cross(normal, up) / np.linalg.norm(np.cross(normal, up))
    axes = np.array([right, np.cross(up, right), up])
    return np.asarray(np.array([source - centre, middle - centre, along, down]) @ axes.T)
