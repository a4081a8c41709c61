"""Varian: Scan.xml with .xim frames and air scans, or ProjectionInfo.xml with .hnd frames.

The axes and signs are RTK's. The folders of the air scans are as TIGRE's reader has them.
"""

import fnmatch
from pathlib import Path

import numpy as np

from wambte._values import Doubles
from wambte.errors import InputError
from wambte.io.images.finding import spelt
from wambte.io.images.naming import in_order
from wambte.io.images.stack import MOST_VIEWS
from wambte.io.images.varian import Header, read_header
from wambte.io.text.fields import Fields, parse_xml, xml_entries
from wambte.io.vendors.base import Series, VendorScan, beside, circle, steady
from wambte.system.files import blame, existing, read_text, suffix_of

NAMES: tuple[str, ...] = ("scan.xml", "projectioninfo.xml")
_SOURCE_FROM_GANTRY_DEG = 90


def recognises(path: Path, head: str) -> bool:
    return suffix_of(path) in (".xim", ".hnd") or (
        suffix_of(path) == ".xml" and ("calibratedsad>" in head or ("sad>" in head and "sid>" in head))
    )


def read(path: Path, folder: Path) -> VendorScan:
    if suffix_of(path) != ".xml":
        names = (up + name for up in ("", "../", "../../") for name in NAMES)
        path = (beside(path.parent, *names) or existing(path.with_name("Scan.xml"))).resolve()
    settings = Fields(xml_entries(parse_xml(read_text(path))))
    glob, found = _frames(folder)
    headers = _headers(found)
    if headers:
        first = next(iter(headers.values()))
        size, told = (first.columns, first.rows), first.properties
        angles = np.array([_angle(header) for header in headers.values()])
    else:
        size, told, angles = (
            (settings.count("ImagerSizeX"), settings.count("ImagerSizeY")),
            {},
            _planned(settings),
        )
    pixel_u, pixel_v = (
        10 * told.get(f"Pixel{side}", 0)
        or told.get(f"IDUResolution{axis}")
        or settings.positive(f"ImagerRes{axis}")
        for side, axis in (("Width", "X"), ("Height", "Y"))
    )
    half_fan = settings.text("FanType").lower() == "halffan"
    lateral_mm = settings.number("ImagerLat", settings.number("DetectorPosLat", 0) if half_fan else 0)
    planned_mm = np.add(
        (lateral_mm, 0), [settings.number(f"CalibratedDetectorOffset{axis}", 0) for axis in "XY"]
    )
    offset_mm = [
        steady(10 * _each(headers, name), pixel_u) if name in told else planned
        for name, planned in zip(("KVDetectorLat", "KVDetectorLng"), planned_mm, strict=True)
    ]
    scan = VendorScan(
        "Varian",
        circle(
            settings.positive("CalibratedSAD|SAD"), settings.positive("CalibratedSID|SID"), angles, offset_mm
        ),
        size,
        (pixel_u, pixel_v),
        Series(glob, list(headers)),
        kvp=told.get("KVKiloVolts") or told.get("XRayKV") or settings.number("Voltage", 0) or None,
        filters=settings.text("KVFilter"),
        medical=True,
        companions=[path],
    )
    if not headers:
        scan.doubts.append(
            "the angles are the planned ones, since each frame holds its own; import it with them"
        )
    _add_air_scans(
        scan,
        settings,
        headers,
        spelt(path.parent / "Calibrations"),
        rising=np.median(np.diff(angles, append=angles[-1])) > 0,
    )
    return scan


def _frames(folder: Path) -> tuple[Path, list[Path]]:
    for place in (spelt(folder / "Acquisitions"), folder):
        for name in ("Proj_*.xim", "*.hnd", "*.xim"):
            files = [
                f
                for depth in ("*", "*/*")
                for f in place.glob(depth)
                if fnmatch.fnmatch(f.name.lower(), name.lower())
            ]
            if len(folders := sorted({file.parent for file in files})) > 1:
                raise InputError(
                    f"{place} holds {len(folders)} acquisitions; import one, with --frames {folders[0]}"
                )
            if files:
                return folders[0] / name, in_order([file for file in files if not file.name.startswith(".")])
    return folder / "Acquisitions/*/Proj_*.xim", []


def _headers(files: list[Path]) -> dict[Path, Header]:
    """Of those that hold an image."""
    headers = {}
    for file in files:
        with blame(file.name):
            headers[file] = read_header(file)
    return {file: header for file, header in headers.items() if header.rows and header.columns}


def _each(headers: dict[Path, Header], name: str) -> Doubles:
    return np.array([header.properties.get(name, np.nan) for header in headers.values()])


def _angle(header: Header) -> float:
    """Varian's own scale has 180 at the top, and runs against IEC's."""
    told = header.properties
    if "CTProjectionAngle" in told:
        return told["CTProjectionAngle"]
    if not told.keys() & {"KVSourceRtn", "GantryRtn"}:
        raise InputError("a frame has neither KVSourceRtn nor GantryRtn; export the scan again")
    return 180 - told.get("KVSourceRtn", told.get("GantryRtn", 0) + _SOURCE_FROM_GANTRY_DEG)


def _planned(settings: Fields) -> Doubles:
    start, stop = settings.number("StartAngle"), settings.number("StopAngle")
    count = abs(stop - start) * settings.positive("FrameRate") / max(abs(settings.number("Velocity")), 1e-3)
    return (
        180
        - _SOURCE_FROM_GANTRY_DEG
        - np.linspace(start, stop, min(round(count), MOST_VIEWS), endpoint=False)
    )


def _add_air_scans(
    scan: VendorScan, settings: Fields, headers: dict[Path, Header], folder: Path, rising: bool
) -> None:
    """Each frame is held against the air scan by the readings of a chamber in the beam."""
    has_bowtie = settings.text("Bowtie").lower() not in ("", "none")
    way = "CW" if rising else "CC"
    names = (
        [f"FilterBowtie_{way}*.xim", "FilterBowtie.xim"]
        if has_bowtie
        else ["Filter.xim", f"Filter_{way}*.xim"]
    )
    air: dict[Path, Header] = {}
    for name in names:
        if found := sorted(folder.glob(f"[Aa][Ii][Rr]*/**/{name}")):
            air = _headers(in_order([file for file in found if file.parent == found[0].parent]))
            scan.flat = Series(found[0].with_name(name), list(air)) if air else None
            break
    chamber = "KVNormChamber" if scan.frames.glob.suffix == ".xim" else "CTNormChamber"
    readings, keys = _each(headers, chamber), scan.keys.setdefault("projections", {})
    reference = _each(air or headers, chamber)
    if headers and np.all(readings > 0) and np.all(reference > 0):
        keys["tube_output"] = (readings / reference.mean()).tolist()
    if len(air) > 1:
        keys["flat_angles_deg"] = [_angle(header) for header in air.values()]
    if air and has_bowtie:
        scan.keys["source"] = {"bowtie": {"material": "Al", "profile": "flat"}}
    elif has_bowtie:
        scan.doubts.append(
            "a bowtie was in the beam, and no air scan is under Calibrations; give a flat frame"
        )
