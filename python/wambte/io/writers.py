"""Projections and scan files out."""

import json
import os
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import numpy as np

from wambte._values import as_array
from wambte.describe.detector import Detector, Response
from wambte.describe.materials import Material
from wambte.describe.scanner import Orbit, Scanner
from wambte.describe.volume import Volume, VoxelGrid
from wambte.errors import InputError
from wambte.io.volumes import metaimage_header, write_volume
from wambte.system.files import PathLike, staged, suffix_of

VECTOR_COLUMNS = ",".join(f"{part}_{axis}" for part in ("source", "detector", "u", "v") for axis in "xyz")

_MOST_CACHED_BYTES = 2**27


class ProjectionWriter:
    """A float32 .mha stack, filled by `writer[a:b] = frames` inside a `with` block.

    The file appears when the block ends with every view written. Its origin puts the middle of the detector
    at 0, as `write_rtk` expects.
    """

    def __init__(self, path: PathLike, scanner: Scanner) -> None:
        self.path, self.shape = Path(path), scanner.shape
        if suffix_of(self.path) != ".mha":
            raise InputError(f"{path}: projections are streamed to MetaImage; end the name with .mha")
        self._header = metaimage_header(self.shape[::-1], *_placement(scanner.detector), np.eye(3, dtype=int))
        self._missing = np.ones(self.shape[0], bool)
        self._file: Any = None

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._file = stack.enter_context(stack.enter_context(staged(self.path)).open("wb"))
            self._file.write(self._header)
            self._missing[:] = True
            stack.push(self._check_whole)
            self._cleanup = stack.pop_all()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._file = None
        self._cleanup.__exit__(kind, error, trace)

    def __setitem__(self, views: int | slice, frames: Any) -> None:
        if self._file is None:
            raise InputError(f"{self.path}: use the writer inside a `with` block")
        chosen = range(self.shape[0])[views]
        values = np.ascontiguousarray(as_array(frames, "frames"), "<f4")
        if isinstance(chosen, int):
            chosen, values = range(chosen, chosen + 1), values[None]
        if chosen.step != 1 or values.shape != (len(chosen), *self.shape[1:]):
            raise InputError(
                f"{self.path}: frames of the shape {values.shape} do not fit the views {views} of "
                f"{self.shape}; give whole frames for a run of views"
            )
        self._file.seek(len(self._header) + chosen.start * self.shape[1] * self.shape[2] * 4)
        self._file.write(values.reshape(-1).data)
        self._missing[chosen.start : chosen.stop] = False
        if self._file.tell() > _MOST_CACHED_BYTES and hasattr(os, "posix_fadvise"):
            # It starts the writing and frees what is written, so that a large stack reuses the same memory.
            with suppress(OSError):
                os.posix_fadvise(self._file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    def _check_whole(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None and self._missing.any():
            raise InputError(
                f"{self.path}: view {self._missing.argmax()} was never written; write every view"
            )


def write_projections(path: PathLike, frames: Any, scanner: Scanner) -> None:
    """A frame or a stack of any length, as float32, in the format that the suffix names."""
    values = as_array(frames, "the projections")
    if values.ndim not in (2, 3) or values.shape[-2:] != scanner.shape[1:] or not values.size:
        raise InputError(f"{path}: the shape {values.shape} does not fit a detector of {scanner.shape[1:]}")
    values = values.reshape(-1, *scanner.shape[1:])
    if suffix_of(Path(path)) == ".mha":
        with ProjectionWriter(path, scanner.select([0] * len(values))) as writer:
            for view, frame in enumerate(values):
                writer[view] = frame
    elif not Path(path).suffix:
        raise InputError(f"{path}: the name needs a suffix, such as .mha or .tif")
    else:
        write_volume(path, Volume(values, VoxelGrid(values.shape[::-1], *_placement(scanner.detector))))


def write_scan_file(
    path: PathLike,
    scanner: Scanner,
    *,
    projections: Mapping[str, Any] | None = None,
    reconstruction: Mapping[str, Any] | None = None,
    object: Mapping[str, Any] | None = None,
    comment: str = "",
) -> None:
    """The scanner as TOML, with its tables beside it as `<name>-spectrum.csv` and so on.

    The other arguments are the keys of those tables, such as `projections={"files": "counts.mha"}`. A
    Material or a Path may stand for its text.
    """
    with staged(path) as scratch:
        tables = _scanner_tables(scanner, partial(write_table, scratch))
        tables |= {"object": object, "projections": projections, "reconstruction": reconstruction}
        lines = [f"# {line}".rstrip() for line in comment.splitlines()] + ["format = 1"]
        for name, keys in tables.items():
            if keys:
                lines += ["", f"[{name}]", *(f"{k} = {_toml(v)}" for k, v in keys.items() if v is not None)]
        scratch.write_text("\n".join(lines) + "\n", encoding="utf-8")


def write_table(scan_file: Path, name: str, header: str, *columns: Any) -> str:
    """A CSV file beside a scan file, whose name it gives."""
    file = scan_file.with_name(f"{scan_file.stem}-{name}.csv")
    rows = (",".join(map(repr, row)) for row in np.column_stack(columns).tolist())
    file.write_text("\n".join([header, *rows]) + "\n", encoding="utf-8")
    return file.name


def _placement(detector: Detector) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The spacing and origin of a stack."""
    u, v = detector.pixel_mm
    return (u, v, 1.0), (-(detector.columns - 1) / 2 * u, -(detector.rows - 1) / 2 * v, 0.0)


def _scanner_tables(scanner: Scanner, table: Any) -> dict[str, Any]:
    geometry, detector, source = scanner.geometry, scanner.detector, scanner.source
    if isinstance(geometry, Orbit):
        path = {key: value for key, value in vars(geometry).items() if key == "angles_deg" or value}
        path["angles_deg"] = _angles(geometry.angles_deg)
    else:
        path = {"vectors": table("vectors", VECTOR_COLUMNS, geometry.vectors.reshape(-1, 12))}
    panel = {k: v for k, v in vars(detector).items() if k not in ("response", "grid") and np.any(v)}
    response, ideal = detector.response, Response.energy()
    if np.array_equal([response.energy_kev, response.signal], [ideal.energy_kev, ideal.signal]):
        panel["response"] = "energy"
    else:
        panel["response"] = table("response", "energy_kev,signal", response.energy_kev, response.signal)
    spectrum, bowtie = source.spectrum, source.bowtie
    files = {
        one: table(
            f"spectrum-{index}" if spectrum.views else "spectrum",
            "energy_kev,photons",
            one.energy_kev,
            one.photons,
        )
        for index, one in enumerate(dict.fromkeys(spectrum.views or [spectrum]))
    }
    return {
        "geometry": path | {"air": scanner.air or None},
        "detector": panel,
        "detector.grid": vars(detector.grid) if detector.grid else None,
        "source": {
            "spectrum": files.get(spectrum),
            "spectra": [files[one] for one in spectrum.views] or None,
            "field_mm": source.field_mm and dict(zip("uv", source.field_mm, strict=True)),
        },
        "source.bowtie": bowtie
        and {
            "material": bowtie.material,
            "profile": table(
                "bowtie", "fan_angle_deg,thickness_mm", bowtie.fan_angle_deg, bowtie.thickness_mm
            ),
            "distance_mm": bowtie.distance_mm,
        },
    }


def _angles(angles: Any) -> Any:
    count = len(angles)
    stop = round(float(angles[0] + (angles[-1] - angles[0]) * count / max(count - 1, 1)), 9)
    even = np.allclose(angles, np.linspace(angles[0], stop, count, endpoint=False), rtol=0, atol=1e-9)
    return (
        {"start": angles[0], "stop": stop, "count": count}
        if even and count > 3 and stop != angles[0]
        else angles
    )


def material_keys(material: Material) -> dict[str, Any]:
    import xraylib

    shares = {xraylib.AtomicNumberToSymbol(z): share for z, share in material.mass_fractions}
    structure = (
        np.transpose(material.structure) if isinstance(material.structure, tuple) else material.structure
    )
    return {
        "name": material.name,
        "mass_fractions": shares,
        "density_g_cm3": material.density_g_cm3,
        "structure": structure,
    }


def _toml(value: Any) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Material):
        value = material_keys(value)
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{k} = {_toml(v)}" for k, v in value.items() if v is not None) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value.as_posix() if isinstance(value, Path) else value, ensure_ascii=False)
