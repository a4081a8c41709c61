"""All that depends on energy, sampled for the core. It mirrors `Tables` in wambte/types.hpp."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from wambte._values import Doubles, choice
from wambte.describe.detector import EDGE_GAP, AntiScatterGrid
from wambte.describe.materials import LOWEST_KEV, Material, edges_kev, scattering_per_g
from wambte.describe.scanner import Scanner
from wambte.describe.settings import PHYSICS
from wambte.describe.source import Bowtie

_SAMPLES_AN_OCTAVE = 64  # Linear interpolation of E^-3 is then right to 2e-4.
_Q_PER_ANGSTROM = np.concatenate([[0], np.geomspace(2e-3, 65, 500)])  # 800 keV backwards gives 64.5.


@dataclass(frozen=True, eq=False)
class MaterialTable:
    name: str
    attenuation_cm2_g: Doubles
    incoherent_per_g: Doubles
    coherent_per_g: Doubles


@dataclass(frozen=True, eq=False)
class BowtieTable:
    fan_angle_deg: Doubles
    thickness_mm: Doubles
    attenuation_per_mm: Doubles


@dataclass(frozen=True, eq=False)
class GridTable:
    strip_mm: float
    gap_mm: float
    height_mm: float
    focus_mm: float
    crossed: bool
    strip_per_mm: Doubles
    gap_per_mm: Doubles


@dataclass(frozen=True, eq=False)
class Tables:
    energy_kev: Doubles
    q_per_angstrom: Doubles
    materials: tuple[MaterialTable, ...]
    line_kev: Doubles
    line_photons: Doubles
    response: Doubles
    bowtie: BowtieTable | None
    grid: GridTable | None


@dataclass(frozen=True)
class _Request:
    """Two requests are equal if they give the same tables, whatever their scanners' paths."""

    key: Any
    physics: str
    materials: tuple[Material, ...]
    scanner: Scanner = field(compare=False)


def build_tables(scanner: Scanner, materials: Sequence[Material], physics: str = "full") -> Tables:
    """The tables of the last few requests are kept and shared, so nothing may change them."""
    source, panel = scanner.source, scanner.detector
    key = _by_value((source.spectrum, source.bowtie, panel.response, panel.grid))
    return _build(_Request(key, choice(physics, "physics", PHYSICS), tuple(materials), scanner))


def _by_value(thing: Any) -> Any:
    if isinstance(thing, np.ndarray):
        return thing.tobytes()
    if is_dataclass(thing):
        thing = tuple(getattr(thing, part.name) for part in fields(thing))
    return tuple(map(_by_value, thing)) if isinstance(thing, tuple) else thing


@lru_cache(maxsize=32)
def _build(request: _Request) -> Tables:
    scanner, materials = request.scanner, request.materials
    spectrum, bowtie = scanner.source.spectrum, scanner.source.bowtie
    response, grid = scanner.detector.response, scanner.detector.grid
    lit = spectrum.photons > 0
    lines, photons = spectrum.energy_kev[lit], spectrum.photons[lit]
    filters = [bowtie and bowtie.material, grid and grid.strip_material, grid and grid.gap_material]
    edges = [edge for m in (*materials, *filters) if m for edge in edges_kev(m)]
    energy = _energies(lines, edges, response.energy_kev)
    return Tables(
        energy_kev=energy,
        q_per_angstrom=_Q_PER_ANGSTROM,
        materials=tuple(
            MaterialTable(m.name, m.attenuation_cm2_g(energy), *scattering_per_g(m, _Q_PER_ANGSTROM))
            for m in materials
        ),
        line_kev=lines,
        line_photons=photons / photons.sum(),
        response=np.interp(energy, response.energy_kev, response.signal),
        bowtie=None if bowtie is None else _bowtie_table(bowtie, energy),
        grid=None if grid is None else _grid_table(grid, energy),
    )


def _energies(lines: Doubles, edges: Sequence[float], response_kev: Doubles) -> Doubles:
    low, high = max(LOWEST_KEV, min(4.0, lines[0] / 2)), max(lines[-1], 2 * LOWEST_KEV)
    smooth = np.geomspace(low, high, int(np.log2(high / low) * _SAMPLES_AN_OCTAVE) + 2)
    steps = np.outer(edges, [1 - EDGE_GAP, 1 + EDGE_GAP]).ravel()
    energy = np.unique(np.concatenate([smooth, steps, lines, response_kev]))
    return energy[(energy >= low) & (energy <= high)]


def _bowtie_table(bowtie: Bowtie, energy: Doubles) -> BowtieTable:
    return BowtieTable(bowtie.fan_angle_deg, bowtie.thickness_mm, bowtie.material.attenuation_per_mm(energy))


def _grid_table(grid: AntiScatterGrid, energy: Doubles) -> GridTable:
    strip = grid.strip_material.attenuation_per_mm(energy)
    gap = grid.gap_material.attenuation_per_mm(energy) if grid.gap_material else np.zeros_like(energy)
    return GridTable(grid.strip_mm, grid.gap_mm, grid.height_mm, grid.focus_mm, grid.crossed, strip, gap)
