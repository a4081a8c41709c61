"""From a scan file's [geometry], [detector] and [source] tables to a Scanner."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from wambte._values import Doubles
from wambte.describe.detector import AntiScatterGrid, Detector, Response
from wambte.describe.materials import Material
from wambte.describe.scanner import Orbit, Scanner, Trajectory
from wambte.describe.source import Source, Spectrum
from wambte.errors import InputError
from wambte.io import schema
from wambte.io.images.finding import find_files, spelt
from wambte.io.images.headers import ITK_SUFFIXES
from wambte.io.text.curves import read_bowtie, read_response, read_spectrum
from wambte.io.text.fields import Fields
from wambte.io.text.lists import VOLTAGE, read_list, read_rows
from wambte.io.text.named_materials import element_symbol, named_material
from wambte.system.files import blame, suffix_of

log = logging.getLogger("wambte")

_GEOMETRY_FILES = ("vectors", "rtk", "nikon", "astra")


@dataclass(frozen=True)
class Folder:
    """Where a scan file's paths start. Paths from Windows may have backslashes, and the wrong case."""

    base: Path

    def path(self, name: str) -> Path:
        if not name.strip() or "\0" in name:
            raise InputError(f"the path is {name!r}; name a file")
        return spelt(self.base / self._plain(name))

    def files(self, pattern: str, *, by_tags: bool = True) -> list[Path]:
        self.path(pattern)
        return find_files(self._plain(pattern), self.base, by_tags=by_tags)

    def _plain(self, name: str) -> Path:
        path = Path(name.replace("\\", "/"))
        return path.expanduser() if path.parts[:1] == ("~",) and not (self.base / "~").exists() else path


@dataclass(frozen=True)
class Layout:
    """The path and the pixel grid, and the Nikon file that gave them, which tells more."""

    geometry: Orbit | Trajectory
    detector: Detector
    nikon: Fields | None = None


def build_scanner(keys: schema.FileKeys, layout: Layout, folder: Folder) -> Scanner:
    detector = replace(layout.detector, response=_response(keys.detector.response, folder))
    if (grid := keys.detector.grid) is not None:
        given = grid.given()
        for name in given.keys() & {"strip_material", "gap_material"}:
            given[name] = material(given[name], f"detector.grid.{name}", folder)
        with blame("detector.grid"):
            detector = replace(detector, grid=AntiScatterGrid(**given))
    source = _source(keys.source or _nikon_source(layout.nikon), folder)
    return Scanner(layout.geometry, detector, source, air=keys.geometry is not None and keys.geometry.air)


def build_layout(keys: schema.FileKeys, folder: Folder, stored_angles: Callable[[], Any]) -> Layout:
    if keys.geometry is None:
        raise InputError("there is no [geometry] table; add one")
    given = keys.geometry.given("air")
    parallel = given.pop("beam", "cone") == "parallel"
    kind = next((name for name in _GEOMETRY_FILES if name in given), None)
    if kind is None:
        if "angles_deg" in given:
            given["angles_deg"] = angles(given["angles_deg"], folder, "geometry.angles_deg")
        elif (stored := stored_angles()) is not None:
            given["angles_deg"] = stored
        return Layout(_orbit(given, parallel), _panel(keys.detector))
    if parallel and kind not in ("vectors", "astra"):
        raise InputError(f"geometry.{kind} gives a cone beam; remove geometry.beam")
    if extra := sorted(given.keys() - {kind} - ({"angles_deg"} if kind == "nikon" else set())):
        raise InputError(f"geometry.{kind} gives the whole geometry; remove geometry.{extra[0]}")
    if extra := sorted(keys.detector.given().keys() & {"offset_mm", "tilt_deg"}):
        raise InputError(f"geometry.{kind} places the detector; remove detector.{extra[0]}")
    if kind == "vectors":
        detector, rows = _panel(keys.detector), given[kind]
        with blame("geometry.vectors"):
            vectors = np.reshape(
                read_rows(folder.path(rows), 12) if isinstance(rows, str) else rows, (-1, 4, 3)
            )
            return Layout(Trajectory.parallel(vectors) if parallel else Trajectory(vectors), detector)
    with blame(f"geometry.{kind}"):
        path = folder.path(given[kind])
    if kind == "nikon":
        from wambte.io.vendors.xtekct import NikonFields, read_nikon

        readings = (
            angles(given["angles_deg"], folder, "geometry.angles_deg") if "angles_deg" in given else None
        )
        with blame("geometry.nikon"):
            geometry, detector = read_nikon(path, angles_deg=readings)
        return Layout(geometry, _panel(keys.detector, **vars(detector)), NikonFields(path))
    return _rtk_layout(path, keys, folder) if kind == "rtk" else _astra_layout(path, keys, parallel)


def _astra_layout(path: Path, keys: schema.FileKeys, parallel: bool) -> Layout:
    from wambte.io.astra import from_astra

    counts = _panel(keys.detector, pixel_mm=1.0)
    sizes = {"DetectorColCount": counts.columns, "DetectorRowCount": counts.rows}
    with blame("geometry.astra"):
        beam = "parallel3d_vec" if parallel else "cone_vec"
        geometry, detector = from_astra({"type": beam, "Vectors": read_rows(path, 12), **sizes})
        if keys.detector.pixel_mm is not None and not np.allclose(counts.pixel_mm, detector.pixel_mm, 1e-3):
            raise InputError(
                f"its u and v are {detector.pixel_mm} long, but detector.pixel_mm is {counts.pixel_mm}; "
                "give the vectors in millimetres"
            )
    return Layout(geometry, _panel(keys.detector, **vars(detector)))


def _orbit(given: dict[str, Any], parallel: bool) -> Orbit:
    distances = ["source_to_axis_mm", "source_to_detector_mm"]
    if parallel and (extra := sorted(given.keys() & distances)):
        raise InputError(f"a parallel beam has no source; give axis_to_detector_mm, not geometry.{extra[0]}")
    if not parallel and "axis_to_detector_mm" in given:
        raise InputError('geometry.axis_to_detector_mm is for beam = "parallel"; add that, or remove it')
    _require(given, "geometry", *(["axis_to_detector_mm"] if parallel else distances), "angles_deg")
    with blame("geometry"):
        return Orbit.parallel(**given) if parallel else Orbit(**given)


def _rtk_layout(path: Path, keys: schema.FileKeys, folder: Folder) -> Layout:
    from wambte.io.rtk import read_rtk

    if keys.detector.radius_mm is not None:
        raise InputError("geometry.rtk gives the detector's radius; remove detector.radius_mm")
    image = None
    if (frames := keys.projections) is not None:
        with blame("projections.files"):
            first = folder.files(frames.files if isinstance(frames.files, str) else frames.files[0])[0]
        image = first if suffix_of(first) in ITK_SUFFIXES else None
        if image is not None and (frames.transpose or frames.flip_rows or frames.flip_columns):
            raise InputError(
                f"with geometry.rtk the header of {first.name} orients the frames; remove "
                "projections.transpose, flip_rows and flip_columns"
            )
    detector = _panel(keys.detector)
    with blame("geometry.rtk"):
        return Layout(*read_rtk(path, detector, projections=image))


def angles(given: str | list[float] | schema.AngleRange, folder: Folder, key: str) -> Doubles:
    if isinstance(given, str):
        with blame(key):
            return read_rows(folder.path(given), 1)[:, 0]
    if isinstance(given, list):
        return np.array(given, np.float64)
    if given.stop is not None:
        return np.linspace(given.start, given.stop, given.count, endpoint=False)
    return given.start + (given.step or 0.0) * np.arange(given.count, dtype=np.float64)


def material(given: str | schema.MaterialKeys, key: str, folder: Folder) -> Material:
    with blame(key):
        if isinstance(given, str):
            return named_material(given)
        keys = given.given("density")
        if "name" in keys and not keys.keys() & {"formula", "mass_fractions", "nist"}:
            import xraylib

            known = named_material(keys["name"])
            keys["mass_fractions"] = {xraylib.AtomicNumberToSymbol(z): w for z, w in known.mass_fractions}
            keys.setdefault("density_g_cm3", known.density_g_cm3)
        if "structure" in keys:
            keys["structure"] = _structure(keys["structure"], folder)
        return Material(**keys)


def _structure(given: str | list[list[float]], folder: Folder) -> Any:
    if not isinstance(given, str):
        return np.reshape(given, (-1, 2)).T
    # Any other word is for Material to refuse, with the words that it knows.
    is_file = given not in ("atoms", "polycrystal") and ("." in given or folder.path(given).exists())
    return read_rows(folder.path(given), 2).T if is_file else given


def _require(given: dict[str, Any], table: str, *names: str) -> None:
    for name in names:
        if name not in given:
            raise InputError(f"{table}.{name} is missing; add it")


def _panel(keys: schema.DetectorKeys, **known: Any) -> Detector:
    given = known | keys.given("response", "grid", "glare")
    _require(given, "detector", "columns", "rows", "pixel_mm")
    return Detector(**given)


def _response(given: str | schema.ResponseKeys, folder: Folder) -> Response:
    with blame("detector.response"):
        if given in ("energy", "counting"):
            return Response.energy() if given == "energy" else Response.counting()
        if isinstance(given, str):
            if "." not in given and not folder.path(given).exists():
                raise InputError(
                    f'{given!r} is no response; give "energy", "counting", a CSV file, or a table like '
                    '{ scintillator = "CsI", thickness_mm = 0.6 }'
                )
            return read_response(folder.path(given))
        if (given.scintillator is None) != (given.thickness_mm is None):
            raise InputError("scintillator and thickness_mm go together; give both, or threshold_kev alone")
        if given.scintillator is None or given.thickness_mm is None:
            return Response.counting(given.threshold_kev or 0.0)
        return Response.scintillator(material(given.scintillator, "scintillator", folder), given.thickness_mm)


def _nikon_source(fields: Fields | None) -> schema.SourceKeys:
    if fields is None or not fields.text("XraykV"):
        raise InputError("there is no [source] table; add one with spectrum, tube or energy_kev")
    with blame("geometry.nikon"):
        kvp, thickness = fields.number("XraykV"), fields.number("Filter_ThicknessMM", 0)
    filters = [{"material": fields.text("Filter_Material"), "thickness_mm": thickness}] if thickness else []
    log.warning(
        "there is no [source] table, so the Nikon file's %g kV and %s are used with a tungsten anode at "
        "12 degrees; add [source.tube] if yours differs",
        kvp,
        f"{thickness:g} mm of {filters[0]['material']}" if filters else "no filter",
    )
    return schema.SourceKeys(tube=schema.TubeKeys(kvp=kvp, filters=[schema.FilterKeys(**f) for f in filters]))


def _source(keys: schema.SourceKeys, folder: Folder) -> Source:
    bowtie = None
    if keys.bowtie is not None and keys.bowtie.profile != "flat":
        with blame("source.bowtie"):
            made_of = material(keys.bowtie.material, "material", folder)
            bowtie = replace(
                read_bowtie(folder.path(keys.bowtie.profile), made_of), distance_mm=keys.bowtie.distance_mm
            )
    spectrum = _spectrum(keys, folder)
    field_mm: Any = keys.field_mm and (keys.field_mm.u, keys.field_mm.v)
    with blame("source"):
        return Source(spectrum, field_mm, bowtie)


def _spectrum(keys: schema.SourceKeys, folder: Folder) -> Spectrum:
    def filters(listed: Sequence[schema.FilterKeys]) -> list[tuple[Material, float]]:
        return [(material(f.material, "filters", folder), f.thickness_mm) for f in listed]

    if (given := keys.spectrum) is not None:
        with blame("source.spectrum"):
            return (
                read_spectrum(folder.path(given))
                if isinstance(given, str)
                else Spectrum(*np.transpose(given))
            )
    if keys.spectra is not None:
        with blame("source.spectra"):
            distinct = {name: read_spectrum(folder.path(name)) for name in dict.fromkeys(keys.spectra)}
            return Spectrum.by_view([distinct[name] for name in keys.spectra])
    if keys.tube is not None:
        with blame("source.tube"):
            tube: dict[str, Any] = keys.tube.given() | {"filters": filters(keys.tube.filters)}
            if keys.tube.anode:
                tube["anode"] = element_symbol(keys.tube.anode)
            if isinstance(keys.tube.kvp, str):
                tube["kvp"] = read_list(folder.path(keys.tube.kvp), VOLTAGE).values
            return Spectrum.from_tube(**tube)
    if keys.linac is not None:
        with blame("source.linac"):
            return Spectrum.from_linac(keys.linac.mv, filters=filters(keys.linac.filters))
    with blame("source.energy_kev"):
        return Spectrum.line(keys.energy_kev or 0.0)
