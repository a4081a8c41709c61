"""From a maker's files to the keys of a scan file, and to its commented text."""

import os
import textwrap
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from wambte._values import Doubles
from wambte.describe.detector import Detector
from wambte.describe.placement import placed
from wambte.describe.scanner import Orbit
from wambte.errors import InputError
from wambte.io import schema, vendors
from wambte.io.images.finding import find_files
from wambte.io.images.stacks import open_files
from wambte.io.vendors.base import Series, VendorScan, filters_in
from wambte.io.writers import VECTOR_COLUMNS, _toml, write_table
from wambte.system.files import blame, existing

_GUESSED_KVP = 100.0
_LEAST_MEDICAL_FILTER = ("Al", 2.5)
_SAMPLED_FRAMES = 5
_SIDE_TABLES = {
    "vectors": VECTOR_COLUMNS,
    "angles_deg": "angle_deg",
    "tube_output": "output",
    "spectrum": "energy_kev,photons",
}
_REMARKS = {
    "vectors": "For each view: the source, the detector's middle, u and v.",
    "beam_offset_mm": "How far the central ray passes the axis.",
    "offset_mm": "The detector's middle from the central ray.",
    "flat": "The open beam: a frame, several to average, or a number.",
    "frames": "The closing view is left out.",
    "flip_rows": "The first stored row is the top.",
    "flip_columns": "So that the volume is no mirror image.",
    "tube_output": "Each view's exposure over the flat's.",
}
_OPTIONAL = {
    "detector": {"response": '{ scintillator = "CsI", thickness_mm = 0.6 }  # Default: an ideal detector.'},
    "source.tube": {"filters": '[{ material = "Cu", thickness_mm = 0.5 }]', "anode_angle_deg": "12"},
    "projections": {"flat": '"flat.tif"  # Or the level of the open beam, which `wambte calibrate` finds.'},
    "reconstruction": {
        "materials": '["PMMA", "aluminium"]  # What the object is made of. Default: water and bone.',
        "voxel_mm": "0.5  # With size = [x, y, z]. Default: the whole field of view.",
    },
}


@dataclass(frozen=True)
class Imported:
    maker: str
    document: dict[str, Any]
    """As TOML would give it, with long lists in place."""
    doubts: list[str]
    inputs: list[Path]
    """The files that described the scan."""


def imported(path: Path, home: Path, frames: Path | None = None) -> Imported:
    """`home` is the folder that the document's paths start from, and `frames` where the frames are."""
    with blame(path):
        path = existing(path)
        path = vendors.file_in(path) if path.is_dir() else path
        scan = vendors.read(path, frames)
        doubts = list(scan.doubts)
        projections = _projections(scan, home, doubts)
        geometry, detector, turns = _layout(scan)
        document: dict[str, Any] = {
            "format": schema.FORMAT,
            "geometry": geometry,
            "detector": detector | scan.keys.get("detector", {}),
            "source": _source(scan, doubts),
            "projections": projections | turns,
            "reconstruction": {"units": "hu" if scan.medical else "per_mm"}
            | scan.keys.get("reconstruction", {}),
        }
        schema.validate(document)
    if scan.unconfirmed:
        doubts.append(
            f"not confirmed for this maker: {'; '.join(scan.unconfirmed)}. `wambte calibrate` finds out"
        )
    return Imported(scan.maker, document, doubts, list(dict.fromkeys([path, *scan.companions])))


def write_imported(path: Path, scan: Imported) -> None:
    """The scan file, with its long lists beside it as `<name>-vectors.csv` and so on."""
    lines = _comment(f"A {scan.maker} scan, imported from {scan.inputs[0].name}.")
    lines += _comment("Lengths are in millimetres; paths are relative to this file.")
    for doubt in scan.doubts:
        lines += ["#", *_comment(f"TO CHECK: {doubt}.")]
    lines.append(f"format = {schema.FORMAT}")
    for table, keys in _tables(scan.document):
        lines += ["", f"[{table}]"]
        for key, value in keys.items():
            if key in _SIDE_TABLES and isinstance(value, list) and len(value) > 1:
                value = write_table(
                    path, key.removesuffix("_deg").replace("_", "-"), _SIDE_TABLES[key], value
                )
            text = _toml(value)
            if key == "files" and isinstance(value, list):
                text = "[\n" + "".join(f"  {_toml(name)},\n" for name in value) + "]"
            lines.append(f"{key} = {text}" + (f"  # {_REMARKS[key]}" if key in _REMARKS else ""))
        lines += [f"# {key} = {hint}" for key, hint in _OPTIONAL.get(table, {}).items() if key not in keys]
    try:
        path.write_bytes("\n".join([*lines, ""]).encode())
    except UnicodeEncodeError:
        raise InputError(
            "the path to the frames is not in UTF-8, as a scan file must be; rename it"
        ) from None


def _comment(text: str) -> list[str]:
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return textwrap.wrap(printable, 110, initial_indent="# ", subsequent_indent="# ")


def _tables(document: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    tables = []
    for name, keys in document.items():
        if isinstance(keys, dict):
            tables.append((name, {key: value for key, value in keys.items() if key != "tube"}))
            tables += [("source.tube", keys["tube"])] if "tube" in keys else []
    return [(name, keys) for name, keys in tables if keys]


def _layout(scan: VendorScan) -> tuple[dict[str, Any], dict[str, Any], dict[str, bool]]:
    """[geometry], [detector], and the turns that put rows up the axis and leave the object unmirrored."""
    vectors, size, pixel_mm = scan.vectors.copy(), scan.size, scan.pixel_mm
    upward = np.abs(vectors[:, 2:, 2] / np.linalg.norm(vectors[:, 2:], axis=2).clip(1e-30)).mean(axis=0)
    turns = {"transpose": bool(upward[0] > upward[1])}
    if turns["transpose"]:
        vectors, size, pixel_mm = vectors[:, [0, 1, 3, 2]], size[::-1], pixel_mm[::-1]
    turns["flip_rows"] = bool(vectors[:, 3, 2].mean() < 0)
    vectors[:, 3] *= -1 if turns["flip_rows"] else 1
    to_source = vectors[:, 0] - vectors[:, 1]
    turns["flip_columns"] = bool(np.sum(np.cross(vectors[:, 2], vectors[:, 3]) * to_source) < 0)
    vectors[:, 2] *= -1 if turns["flip_columns"] else 1
    path, panel = placed(vectors, Detector(*size, pixel_mm))
    detector = {"columns": panel.columns, "rows": panel.rows, "pixel_mm": _rounded(panel.pixel_mm)}
    detector |= {
        key: values for key in ("offset_mm", "tilt_deg") if any(values := _rounded(getattr(panel, key)))
    }
    if isinstance(path, Orbit):
        lengths = ("source_to_axis_mm", "source_to_detector_mm", "beam_offset_mm", "feed_mm_per_turn", "z_mm")
        geometry = {key: value for key in lengths if (value := _rounded(getattr(path, key)))}
        whole_turns = 0 if path.feed_mm_per_turn else 360 * (round(path.angles_deg[0], 6) // 360)
        geometry["angles_deg"] = _angles(path.angles_deg - whole_turns)
    else:
        geometry = {"vectors": _rounded(path.vectors.reshape(-1, 12))}
    return geometry, detector, {key: True for key, wanted in turns.items() if wanted}


def _rounded(values: Any) -> Any:
    return (np.round(values, 9) + 0.0).tolist()


def _angles(angles: Doubles) -> Any:
    count = len(angles)
    step = (angles[-1] - angles[0]) / max(count - 1, 1)
    if count < 3 or np.abs(angles[0] + step * np.arange(count) - angles).max() > 1e-5:
        return _rounded(angles)
    return {"start": _rounded(angles[0]), "step": float(f"{step:.10g}"), "count": count}


def _source(scan: VendorScan, doubts: list[str]) -> dict[str, Any]:
    source = scan.keys.get("source", {})
    if source.keys() & {"spectrum", "energy_kev"}:
        return source
    kvp = round(scan.kvp, 3) if scan.kvp and 0 < scan.kvp < np.inf else None
    told = filters_in(scan.filters[:200]) if isinstance(scan.filters, str) else scan.filters
    filters = told or []
    if scan.medical and not any(material in ("Al", "aluminium", "aluminum") for material, _ in filters):
        filters = [_LEAST_MEDICAL_FILTER, *filters]  # What the files name is added to the tube's own.
    if kvp is None:
        doubts.append(
            f"the tube's voltage is not told, and {_GUESSED_KVP:g} kV is a guess; put in the true one"
        )
    if told is None:
        said = f"told only as {scan.filters[:60]!r}" if scan.filters else "not told"
        taken = "{1:g} mm of {0}".format(*filters[0]) if filters else "none"
        doubts.append(
            f"the filter is {said}, and is taken as {taken}; put it in, or let `wambte calibrate` fit it"
        )
    tube: dict[str, Any] = {"kvp": kvp or _GUESSED_KVP, **scan.keys.get("source.tube", {})}
    if filters:
        tube["filters"] = [{"material": material, "thickness_mm": mm} for material, mm in filters]
    return source | {"tube": tube}


def _projections(scan: VendorScan, home: Path, doubts: list[str]) -> dict[str, Any]:
    """This also fits `scan` to the frames, where the last was never saved or all were binned."""
    files, views = scan.frames.files, len(scan.vectors)
    keys: dict[str, Any] = {"files": _named(scan.frames, home)}
    stack = open_files(files) if files else None
    if stack is None:
        keys |= {"frames": {"stop": views}} if scan.closes else {}
        doubts.append(
            f"no frames were found as {scan.frames.glob}; mend projections.files, or import with --frames"
        )
    elif abs(len(stack) - views) <= 1 and scan.frames.gap:  # A closing frame would make up the number.
        raise InputError(f"{scan.frames.gap}; copy the frames again")
    elif len(stack) != views:
        if len(stack) == views + 1:
            keys["frames"] = {"stop": views}
        elif len(stack) == views - 1:
            scan.vectors = scan.vectors[:-1]
            doubts.append(
                f"there are {len(stack)} frames for {views} views, so the last view is taken as lost"
            )
        else:
            doubts.append(f"there are {len(stack)} frames for {views} views; copy them again")
    if stack is not None and (size := stack.shape[:0:-1]) != tuple(scan.size):
        _fit_to_frames(scan, size, doubts)
    flat = scan.flat
    if stack is not None and stack.not_counts:
        doubts.append(f"{stack.not_counts}, so the frames are not counts; export them as raw or linear ones")
    elif flat is None and stack is not None:
        flat = _air_level(stack)
        doubts.append(f"no flat is told, so {flat:g} is taken from the frames' brightest part; give a flat")
    for name, level in (("flat", flat), ("dark", scan.dark)):
        if level is not None:
            keys[name] = _named(level, home) if isinstance(level, Series) else level
    return keys | scan.keys.get("projections", {})


def _fit_to_frames(scan: VendorScan, size: tuple[int, int], doubts: list[str]) -> None:
    said = "the frames have {} x {} pixels, and the scanner's file says {} x {}".format(*size, *scan.size)
    binning = scan.size[0] // size[0]
    if (size[0] * binning, size[1] * binning) == tuple(scan.size):
        scan.size, scan.pixel_mm = size, (scan.pixel_mm[0] * binning, scan.pixel_mm[1] * binning)
        doubts.append(f"{said}; they are taken as binned {binning} x {binning}, not cropped")
    else:
        doubts.append(f"{said}; mend [detector], or give the frames as the scanner saved them")


def _named(series: Series, home: Path) -> str | list[str]:
    """The glob, unless it would bring other files or another order."""

    def from_home(path: Path) -> str:
        relative = Path(os.path.relpath(path.parent.resolve() / path.name, home.resolve()))
        return (path if relative.parts[:3] == ("..",) * 3 else relative).as_posix()

    globs = [series.glob]
    if series.files and "[0-9]*" in series.glob.name:
        digits = len(series.files[0].name) - len(series.glob.name) + len("[0-9]*")
        globs.append(series.glob.with_name(series.glob.name.replace("[0-9]*", "[0-9]" * digits)))
    for glob in globs:
        try:
            if not series.files or find_files(glob) == list(series.files):
                return from_home(glob)
        except InputError:
            continue
    return [from_home(file) for file in series.files]


def _air_level(stack: Any) -> float:
    """The middle of the brightest values, which is the open beam if any ray passes the object."""
    step = max(1, max(stack.shape[1:]) // 256)
    values = np.nan_to_num(
        [stack[int(view)][::step, ::step] for view in np.linspace(0, len(stack) - 1, _SAMPLED_FRAMES)]
    )
    top = np.quantile(values, 0.99)
    return float(f"{np.median(values[values >= top - 0.1 * abs(top)]):.5g}")
