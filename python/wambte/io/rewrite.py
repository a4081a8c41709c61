"""A user's scan file, written again in another folder with what a calibration has changed."""

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wambte.describe.scan import Scan
from wambte.describe.scanner import Scanner
from wambte.io import schema
from wambte.io.scan_file import _PATH_KEYS, ScanFile
from wambte.io.writers import _scanner_tables, _toml, write_table
from wambte.system.files import blame

Document = dict[str, Any]
_WORDS = {"response": ("energy", "counting"), "profile": ("flat",)}  # These are no paths.
_PLACING = ("columns", "rows", "pixel_mm", "offset_mm", "tilt_deg", "radius_mm")
_HEAD = "# Written by `wambte calibrate`. Every key may be edited; `wambte correct` takes the file as it is."


def typed_defaults(file: ScanFile) -> set[str]:
    """The quantities whose stated value may equal the default, so that only the file tells it was meant."""
    frames = file._keys.projections
    given = {*file._keys.detector.given(), *(frames.given() if frames else ())}
    names = {"response": "response", "scatter_scale": "scatter", "remove_rings": "rings"}
    return {name for key, name in names.items() if key in given}


def scan_to_calibrate(file: ScanFile) -> Scan:
    """With a flat of 1 where counts have none."""
    keys = file._keys.projections
    with blame(file.path):
        lacks_flat = keys is not None and keys.values == "counts" and file._calibration(keys)["flat"] is None
    if not lacks_flat:
        return file.scan
    document = file._keys.document()
    document["projections"]["flat"] = 1.0
    return ScanFile(file.path, schema.validate(document), file._doubts).scan


def scan_without_frames(file: ScanFile) -> Scan:
    """What the file says of the scanner. The frames that it names may be long gone."""
    blank = np.broadcast_to(np.float32(0), file.scanner.shape)
    with blame(file.path):
        return Scan(file.scanner, blank, flat=1, **file._panel_effects())


def write_calibrated(
    path: Path, final_folder: Path, file: ScanFile, stated: Scan, found: Scan, values: Mapping[str, Any]
) -> None:
    """`stated` is the file's scan, and `values` the calibration's. Its paths start from `final_folder`."""
    document = _rebased(file._document(), file, final_folder.resolve())
    for table in ("detector", "projections"):
        document.setdefault(table, {})
    _put_scanner(document, path, stated.scanner, found.scanner, values)
    _put_readout(document, path, stated, found)
    notes: dict[str, str] = {}
    for name, value in values.items():
        if value["status"] == "found":
            notes[value["key"]] = f"{notes.get(value['key'], '')}# {name}: {value['summary']}\n"
    lines = [_HEAD, f"format = {document.pop('format')}"]
    for name, keys in document.items():
        lines += _table_lines(name, keys, notes)
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


def _put_scanner(
    document: Document, path: Path, old: Scanner, new: Scanner, values: Mapping[str, Any]
) -> None:
    # Each table stands as the call that writes it, since most are not needed.
    keys = _scanner_tables(new, lambda *table: partial(write_table, path, *table))
    if not np.array_equal(old.vectors(), new.vectors()):
        _put_geometry(document, keys, old, new)
    panel, source = document["detector"], document.setdefault("source", {})
    if new.detector.response is not old.detector.response:
        panel["response"] = values["response"]["value"] or _written(keys["detector"]["response"])
    added = values["spectrum"]["value"]
    if "tube" in source and added and min(added.values()) > 0:
        more = [{"material": name, "thickness_mm": mm} for name, mm in added.items()]
        source["tube"]["filters"] = [*source["tube"].get("filters", ()), *more]
    elif new.source.spectrum is not old.source.spectrum or not source:
        for name in schema.SourceKeys.one_of:
            source.pop(name, None)
        source["spectrum"] = _written(keys["source"]["spectrum"])
    source["field_mm"] = keys["source"]["field_mm"]


def _put_geometry(document: Document, keys: Document, old: Scanner, new: Scanner) -> None:
    """In full, as another toolkit's file cannot be changed."""
    given, document["geometry"] = document["geometry"], {k: _written(v) for k, v in keys["geometry"].items()}
    if "nikon" in given:  # It also told that a closing view is none.
        document["projections"].setdefault("frames", {"stop": new.shape[0]})
    elif "angles_deg" in given and np.array_equal(*(vars(s.geometry)["angles_deg"] for s in (old, new))):
        document["geometry"] = given
    others = {k: v for k, v in document["detector"].items() if k not in _PLACING}
    document["detector"] = {k: v for k, v in keys["detector"].items() if k in _PLACING} | others


def _written(value: Any) -> Any:
    return value() if callable(value) else value


def _put_readout(document: Document, path: Path, old: Scan, new: Scan) -> None:
    panel, frames = document["detector"], document["projections"]
    for name, table in (("glare", panel), ("lag", frames)):
        if (tails := getattr(new, name)) != getattr(old, name):
            table[name] = tails and {key: [float(f"{x:.4g}") for x in xs] for key, xs in vars(tails).items()}
    if new.scatter_scale != old.scatter_scale:
        frames["scatter_scale"] = new.scatter_scale
    frames |= {"saturation": new.saturation, "remove_rings": new.remove_rings or None}
    if new.values == "counts" and not new.flat.shape:
        frames["flat"] = float(new.flat)
    elif new.flat is not old.flat:
        # Frames are turned on reading, and so will this one be.
        flat = new.flat[:: -1 if frames.get("flip_rows") else 1, :: -1 if frames.get("flip_columns") else 1]
        frames["flat"] = f"{path.stem}-flat.npy"
        np.save(
            path.with_name(frames["flat"]),
            np.ascontiguousarray(flat.T if frames.get("transpose") else flat, "f4"),
        )
    if new.tube_output is not None and not np.array_equal(new.tube_output, old.tube_output):
        frames["tube_output"] = f"{path.stem}-tube-output.txt"
        np.savetxt(path.with_name(frames["tube_output"]), new.tube_output, "%.5g")


def _rebased(value: Any, file: ScanFile, folder: Path, key: str = "") -> Any:
    if isinstance(value, dict):
        return {name: _rebased(item, file, folder, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_rebased(item, file, folder, key) for item in value]
    if not isinstance(value, str) or key not in _PATH_KEYS or value in _WORDS.get(key, ()):
        return value
    target = file._folder.path(value)
    target = target.parent.resolve() / target.name
    # Near folders are likely to be moved together, and far ones apart.
    near = any(target.is_relative_to(parent) and parent.name for parent in (folder, *folder.parents[:2]))
    return Path(os.path.relpath(target, folder) if near else target).as_posix()


def _table_lines(name: str, keys: Mapping[str, Any], notes: Mapping[str, str]) -> list[str]:
    own = ("tube", "bowtie", "grid")
    lines = [
        f"{notes.get(f'{name}.{k}', '')}{k} = {_toml(v)}"
        for k, v in keys.items()
        if v is not None and k not in own
    ]
    lines = ["", f"[{name}]", *lines] if lines else []
    return lines + [line for k in own if keys.get(k) for line in _table_lines(f"{name}.{k}", keys[k], notes)]
