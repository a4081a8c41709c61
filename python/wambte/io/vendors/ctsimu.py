"""CTSimU scenarios: the JSON that describes a scan for simulators, in the file format 1.x."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from wambte._values import whole
from wambte.describe.materials import Material
from wambte.errors import InputError
from wambte.io.images.stack import MOST_VIEWS
from wambte.io.text.curves import read_spectrum
from wambte.io.vendors.base import Filters, VendorScan, beside, numbered, single
from wambte.io.vendors.ctsimu_motion import Motion, value
from wambte.system.files import read_text, suffix_of

NAMES: tuple[str, ...] = ("*.json",)
_TIFF = (".tif", ".tiff")


def recognises(path: Path, head: str) -> bool:
    return (
        suffix_of(path) == ".json"
        and re.search(r'"file_type"\s*:\s*"ctsimu (scenario|metadata)', head) is not None
    )


def read(path: Path, folder: Path) -> VendorScan:
    try:
        scenario = json.loads(read_text(path))
        if "geometry" in scenario:
            return _scan(scenario, path, folder, path.stem)
        # The metadata beside the frames names them, and names its scenario or holds a copy.
        frames = path.parent / scenario["output"]["projections"]["filename"]
        stem = frames.name.partition("%")[0].removesuffix("_")
        named = path.parent / (scenario["acquisition_geometry"]["path_to_CTSimU_JSON"] or "")
        copy = (scenario.get("simulation") or {}).get("ctsimu_scenario")
        folder = frames.parent if folder == path.parent else folder
        if copy and not named.is_file():
            return _scan(copy, path, folder, stem)
        return _scan(json.loads(read_text(named)), named, folder, stem)
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"the scenario has no {error}; add it") from None
    except (ValueError, TypeError, AttributeError, IndexError, ArithmeticError, RecursionError) as error:
        raise InputError(f"this is cut, or is not a CTSimU scenario ({str(error)[:120]}); mend it") from error


def _scan(scenario: dict[str, Any], path: Path, folder: Path, stem: str) -> VendorScan:
    """`stem` begins the names of the frames."""
    detector, source, acquisition = scenario["detector"], scenario["source"], scenario["acquisition"]
    if scenario["geometry"]["source"].get("type") == "parallel":
        raise InputError("its beam is parallel, and only cone beams are read; describe it by hand")
    views = whole(
        round(value(acquisition["number_of_projections"])), "number_of_projections", most=MOST_VIEWS
    )
    motion = Motion(views, path.parent)
    bin_u, bin_v = (value((acquisition.get("pixel_binning") or {}).get(axis), 1) for axis in "uv")
    levels, folders = (
        detector.get("gray_value") or detector.get("grey_value") or {},
        [folder / "projections", folder],
    )
    flat, dark = (numbered(folders, [f"{stem}_{part}_"], _TIFF) for part in ("flat", "dark"))
    scan = VendorScan(
        "CTSimU",
        motion.vectors(scenario["geometry"], acquisition),
        (int(value(detector["columns"]) // bin_u), int(value(detector["rows"]) // bin_v)),
        (value(detector["pixel_pitch"]["u"]) * bin_u, value(detector["pixel_pitch"]["v"]) * bin_v),
        numbered(folders, [f"{stem}_"], _TIFF, views),
        kvp=value(source.get("voltage"), 0) or None,
        flat=value(levels.get("imax"), 0) or None,
        dark=value(levels.get("imin"), 0) or None,
        companions=[path, *motion.files],
    )
    for part, series in (("flat", flat), ("dark", dark)):
        alone = beside(folder, f"projections/{stem}_{part}.tif", f"{stem}_{part}.tif")
        if not (acquisition.get(f"{part}_field") or {}).get("correction") and (series.files or alone):
            setattr(scan, part, series if series.files else single(alone))
    materials = {entry["id"]: entry for entry in scenario.get("materials") or ()}
    _add_beam(scan, source, materials, path.parent)
    if (
        (layer := detector.get("scintillator"))
        and layer.get("material_id")
        and detector.get("type") == "real"
    ):
        made_of = _material(materials[layer["material_id"]])
        scan.keys["detector"] = {
            "response": {"scintillator": made_of, "thickness_mm": value(layer["thickness"])}
        }
    if used := list(dict.fromkeys(sample["material_id"] for sample in scenario.get("samples") or ())):
        scan.keys["reconstruction"] = {"materials": [_material(materials[name]) for name in used]}
    for part in ("source", "detector"):
        if _drifts(scenario[part]):
            scan.doubts.append(f"a setting of its {part} drifts from view to view; that is left out")
    if motion.hidden:
        scan.doubts.append("deviations and drifts that are not known_to_reconstruction are left out")
    return scan


def _drifts(entry: Any) -> bool:
    if isinstance(entry, dict):
        return bool(entry.get("drifts") or entry.get("drift")) or _drifts(list(entry.values()))
    return isinstance(entry, list) and any(map(_drifts, entry))


def _add_beam(scan: VendorScan, source: dict[str, Any], materials: dict[str, Any], folder: Path) -> None:
    def layers(name: str) -> Filters:
        listed = [layer for layer in source.get(name) or () if layer.get("material_id")]
        return [(_material(materials[layer["material_id"]]), value(layer["thickness"])) for layer in listed]

    spectrum, target = source.get("spectrum") or {}, source.get("target") or {}
    name = spectrum["file"].get("value") if isinstance(spectrum.get("file"), dict) else spectrum.get("file")
    scan.filters = layers("window") + layers("filters")
    if name and (file := beside(folder, name)):  # It has passed the window, but not the filters.
        given = read_spectrum(file)
        energy, photons = given.energy_kev[given.photons > 0], given.photons[given.photons > 0]
        for keys, thickness_mm in layers("filters"):
            photons = photons * np.exp(-Material(**keys).attenuation_per_mm(energy) * thickness_mm)
        scan.keys["source"] = {"spectrum": np.column_stack([energy, photons]).tolist()}
        scan.companions.append(file)
    elif spectrum.get("monochromatic") and not name and scan.kvp:
        scan.keys["source"] = {"energy_kev": scan.kvp}
    elif name:
        scan.doubts.append(f"its spectrum {name} is not beside it, so a tube is modelled")
    if target.get("type") == "reflection" and (
        angle := value((target.get("angle") or {}).get("emission"), 0)
    ):
        scan.keys["source.tube"] = {"anode_angle_deg": angle}


def _material(entry: dict[str, Any]) -> dict[str, Any]:
    """As the table of a scan file."""
    import xraylib

    parts = entry["composition"]
    shares: dict[str, float] = {}
    for part in parts if isinstance(parts, list) else [{"formula": parts}]:
        formula = part["formula"]["value"] if isinstance(part["formula"], dict) else part["formula"]
        for z, share in Material(formula=formula.replace(" ", "")).mass_fractions:
            symbol = xraylib.AtomicNumberToSymbol(z)
            shares[symbol] = shares.get(symbol, 0) + share * value(part.get("mass_fraction"), 1)
    fractions = {symbol: round(share / sum(shares.values()), 6) for symbol, share in shares.items()}
    return {"name": str(entry["id"]), "mass_fractions": fractions, "density_g_cm3": value(entry["density"])}
