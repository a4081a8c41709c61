"""Spectra, responses and bowtie profiles, from their files."""

import logging
import re

import numpy as np

from wambte._values import Doubles
from wambte.describe.detector import Response
from wambte.describe.materials import Material
from wambte.describe.source import Bowtie, Spectrum
from wambte.errors import InputError
from wambte.io.text.csv_text import NumberTable, parse_table
from wambte.system.files import PathLike, blame, read_text
from wambte.system.units import DEGREES, KEV, MM, unit_in

log = logging.getLogger("wambte")

_ENERGY = r"^(photon |bin |mid.?bin )?energ|^e\b|\b[km]?ev\W*$"
_PHOTONS = r"photon|fluence|flux|count|intensit|weight|prob|spectrum"
_SIGNAL = r"signal|response|absorb|deposit|efficien"
_PER_UNIT = r"(/|\bper\b)\W*(\w+ )*[km]?ev\b|[km]?ev\W*-1"


def read_spectrum(path: PathLike) -> Spectrum:
    """Energy and photon number, a row a bin centre; or a file as SpekPy or MC-GPU writes it."""
    with blame(path):
        text = read_text(path)
        table = parse_table(_up_to_end_mark(text), 2)
        if "spekpy" in table.notes.lower():  # A third column repeats the characteristic part of the second.
            table = NumberTable(table.values[:, :2], ["keV", "fluence"], table.notes)
        (energy, energy_name), (photons, photons_name) = _two_columns(table, _ENERGY, _PHOTONS)
        if re.search(r"energy.?flu", photons_name):
            raise InputError(f"the column {photons_name!r} is not a photon number; divide it by the energy")
        if photons.size > 1 and photons[-1] < 0 <= photons[:-1].min() and energy[0] >= 0 and energy[-1] > 1e3:
            # MC-GPU gives each bin's lower edge in eV, and ends with the top edge and a negative number.
            return Spectrum((energy[1:] + energy[:-1]) / 2e3, photons[:-1])
        return Spectrum(_in_kev(energy, energy_name, path), photons)


def read_response(path: PathLike) -> Response:
    """Energy and signal for each incident photon."""
    with blame(path):
        (energy, name), (signal, _) = _two_columns(parse_table(read_text(path), 2), _ENERGY, _SIGNAL)
        return Response(_in_kev(energy, name, path), signal)


def read_bowtie(path: PathLike, material: Material) -> Bowtie:
    """Fan angle in degrees and path length in mm, unless the header names other units."""
    with blame(path):
        table = parse_table(read_text(path), 2)
        (angle, angle_name), (length, length_name) = _two_columns(table, r"angle|\bdeg", r"thick|length|path")
        if unit_in(angle_name, MM):
            raise InputError(
                f"the column {angle_name!r} is a position; give the fan angle in degrees, "
                "atan(u / source_to_detector_mm)"
            )
        angle = angle * (unit_in(angle_name, DEGREES) or 1.0)
        if np.abs(angle).max() >= 90:
            raise InputError(f"a fan angle is {np.abs(angle).max():g}; give degrees, under 90")
        return Bowtie(material, angle, length * (unit_in(length_name, MM) or 1.0))


def _up_to_end_mark(text: str) -> str:
    """MC-GPU stops at a negative number after an energy in eV, and its files go on with notes or rows."""
    end = re.search(
        r"(?m)^[ \t]*(\d{4,}\.?\d*|[\d.]+[eE]\+?0*[3-5])[ \t]+-1(\.0*)?([eE]\+?0+)?[ \t]*(#.*)?$", text
    )
    return text[: end.end()] if end else text


def _two_columns(table: NumberTable, first: str, second: str) -> list[tuple[Doubles, str]]:
    """The two columns and their names: by the header where it tells, or else by their order."""
    count = table.values.shape[1]
    names = [name.lower().replace("_", " ") for name in table.names] or [""] * count
    plain = [re.sub(_PER_UNIT, "", name) for name in names]
    xs = [i for i, name in enumerate(plain) if re.search(first, name)]
    if len(xs) > 1:
        xs = [i for i in xs if not re.search(second, plain[i])] or xs
    x = xs[0] if len(xs) == 1 or (xs and count == 2) else 0 if count == 2 else None
    ys = [i for i in range(count) if i != x and (count == 2 or re.search(second, plain[i]))]
    if x is None or len(ys) != 1:
        cause = "" if table.names else ", perhaps since commas mark both columns and decimals"
        raise InputError(
            f"it has {count} columns{cause}, and no header says which two to use; "
            "keep two, with points in the numbers"
        )
    if not xs and count == 2 and not _is_monotonic(table.values[:, 0]) and _is_monotonic(table.values[:, 1]):
        raise InputError("only its second column is in order, so the two may be swapped; add a header")
    return [(table.values[:, i], names[i]) for i in (x, ys[0])]


def _is_monotonic(values: Doubles) -> bool:
    return bool(np.all(np.diff(values) >= 0) or np.all(np.diff(values) <= 0))


def _in_kev(energy: Doubles, name: str, path: PathLike) -> Doubles:
    scale = unit_in(name, KEV)
    top, low = energy.max(), energy[energy > 0].min(initial=np.inf)
    if scale in (None, 1.0) and top >= 1e4 and low >= 100:  # As keV these would be far past any X-ray tube.
        if scale:
            log.warning(
                "%s: the header says keV, but energies up to %g can only be eV; read as eV", path, top
            )
        scale = 1e-3
    if scale is None and low >= 1e3:  # Soft lines in eV, or a gamma source's in keV.
        raise InputError(
            f"its energies run from {low:g} to {top:g}, with no unit; give energies in keV under the header "
            "energy_kev, or in eV under energy_ev"
        )
    if top * (scale or 1.0) < 1:
        raise InputError(f"its energies end at {top:g}; if they are MeV, name the column energy_mev")
    return np.asarray(energy / 1e3 if scale == 1e-3 else energy * (scale or 1.0))
