"""Nikon's .xtekct files.

Nikon publishes no specification. The signs here are those of the reader in the Core Imaging Library. They are
stated for the frames as they are stored, so z runs down the image.
"""

import logging
import math
from typing import Any

import numpy as np

from wambte._values import Doubles, series
from wambte.describe.detector import Detector
from wambte.describe.placement import Placed, placed, rotation, turned
from wambte.errors import InputError
from wambte.io.text.fields import Fields, ini_entries
from wambte.system.files import PathLike, blame, read_text
from wambte.system.units import MM

log = logging.getLogger("wambte")

_MM = MM | {"in": MM["inch"]}


class NikonFields(Fields):
    """The file's values by name, whatever their section, since they have moved between sections."""

    def __init__(self, path: PathLike) -> None:
        text = read_text(path)
        if "[xtekct]" not in (line.strip().lower() for line in text.split("\n")):
            raise InputError("it has no [XTekCT] section; give the .xtekct file of a circular scan")
        super().__init__(ini_entries(text))

    def mm(self, name: str, default: float | None = None) -> float:
        unit = self.text("Units").lower() or "mm"
        if unit not in _MM:
            raise InputError(f"Units is {unit!r}; use mm, cm, m, um or in")
        return self.number(name, default) * _MM[unit]


def read_nikon(path: PathLike, *, angles_deg: Any = None) -> Placed:
    """The geometry and detector, for the frames as they are stored.

    `angles_deg` are the turntable's readings, if they are not the file's even steps.
    """
    doubts: list[str] = []
    with blame(path):
        found = placed(*nikon_vectors(NikonFields(path), angles_deg, doubts))
    for doubt in doubts:
        log.warning("%s: %s", path, doubt)
    return found


def nikon_vectors(fields: NikonFields, angles_deg: Any, doubts: list[str]) -> tuple[Doubles, Detector]:
    """Adds to `doubts` what the user should be warned of."""
    pixel_mm = fields.mm("DetectorPixelSizeX"), fields.mm("DetectorPixelSizeY")
    detector = Detector(fields.count("DetectorPixelsX"), fields.count("DetectorPixelsY"), pixel_mm)
    to_axis, to_detector = fields.mm("SrcToObject"), fields.mm("SrcToDetector")
    if not 0 < to_axis < to_detector:
        raise InputError(f"SrcToObject is {to_axis:g} mm; it must lie from 0 to SrcToDetector")
    if angles_deg is None:
        steps = np.arange(fields.count("Projections"))
        angles_deg = fields.number("InitialAngle", 0) + fields.number("AngularStep") * steps
    offset, roll = _axis(fields, to_axis / to_detector, detector.rows * pixel_mm[1], doubts)
    middle = [fields.mm("DetectorOffsetX", 0), to_detector, -fields.mm("DetectorOffsetY", 0)]
    # With the source at the origin, the beam along y and the stored columns and rows along x and z.
    in_cabinet = np.array([[0, 0, 0], middle, [1, 0, 0], [0, 0, 1]], np.float64)
    in_cabinet[:2] -= [offset, to_axis, 0]
    table = rotation(0, math.radians(fields.number("ObjectTilt", 0))) @ rotation(1, roll)
    turns = rotation(2, np.radians(180 - series(angles_deg, "angles_deg")))
    return turned(turns, in_cabinet @ table), detector


def _axis(fields: NikonFields, scale: float, height_mm: float, doubts: list[str]) -> tuple[float, float]:
    """The axis's offset at the object in mm, and its roll in radians.

    Older files give where the axis meets the detector's top and bottom. Newer ones give ObjectOffsetX and
    ObjectRoll, and may keep the old fields at 0.
    """
    oldest = fields.mm("CentreOfRotation", 0)
    top = fields.mm("CentreOfRotationTop", fields.mm("CentreOfRotationBottom", 0))
    bottom = fields.mm("CentreOfRotationBottom", top)
    old = ((top + bottom) / 2 or oldest) * scale
    new = fields.mm("ObjectOffsetX", 0)
    if old and new and abs(old - new) > 0.5 * fields.mm("DetectorPixelSizeX") * scale:
        doubts.append(f"ObjectOffsetX is {new:g} mm, but CentreOfRotation gives {old:g}; the first is used")
    if not (old or new) and fields.text("AutomaticCentreOfRotation") not in ("", "0"):
        doubts.append(
            "the centre of rotation was left to be found later, and is taken as 0; "
            "use the .xtekct that the reconstruction saved, or `wambte calibrate`"
        )
    return new or old, math.radians(fields.number("ObjectRoll", 0)) or math.atan2(bottom - top, height_mm)
