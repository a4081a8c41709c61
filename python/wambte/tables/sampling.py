"""All that depends on energy, sampled for the core."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from wambte._values import Doubles, choice
from wambte.describe.atoms import KEV_ANGSTROM, XRAYLIB_KEV, emission_cm2_g, scattering_per_g
from wambte.describe.crystals import RINGS_END
from wambte.describe.detector import AntiScatterGrid
from wambte.describe.materials import LOWEST_KEV, Material, air, edge_steps_kev
from wambte.describe.scanner import Scanner
from wambte.describe.settings import PHYSICS
from wambte.describe.source import Bowtie
from wambte.describe.structure import Q_SAMPLES, coherent_change_per_g
from wambte.tables.types import BowtieTable, GridTable, MaterialTable, Tables

_SAMPLES_AN_OCTAVE = 64  # Linear interpolation of E^-3 is then right to 2e-4.
_Q_PER_ANGSTROM = np.concatenate([[0], np.geomspace(2e-3, 65, 500)])  # 800 keV backwards gives 64.5.
_SOFTEST_LINE_KEV = 4.2  # Calcium's lines, and softer ones, are stopped by 0.2 mm of water.
_WEAKEST_LINE = 1e-4  # Of the energy that a material takes from the beam. Weaker lines are left out.


@dataclass(frozen=True)
class _Request:
    """Two requests are equal if they give the same tables."""

    key: Any
    physics: str
    materials: tuple[Material, ...]
    air_mm: float
    also_kev: float | None
    scanner: Scanner = field(compare=False)


def build_tables(
    scanner: Scanner, materials: Sequence[Material], physics: str = "full", also_kev: float | None = None
) -> Tables:
    """The tables of the last few requests are kept and shared, so nothing may change them.

    They hold one spectrum: split a scanner that has several with `Scanner.with_spectrum_of`. `also_kev` is
    one more energy to sample, which may lie outside the spectrum.
    """
    scanner.require_one_spectrum("a table file")
    source, panel = scanner.source, scanner.detector
    key = _by_value((source.spectrum, source.bowtie, panel.response, panel.grid))
    full = choice(physics, "physics", PHYSICS) == "full"
    air_mm = round(scanner.beam_length_mm(), 1) if full and scanner.air else 0.0
    return _build(_Request(key, physics, tuple(materials), air_mm, also_kev, scanner))


def _by_value(thing: Any) -> Any:
    if isinstance(thing, np.ndarray):
        return thing.tobytes()
    if is_dataclass(thing):
        thing = tuple(getattr(thing, part.name) for part in fields(thing))
    return tuple(map(_by_value, thing)) if isinstance(thing, tuple) else thing


@lru_cache(maxsize=64)
def _build(request: _Request) -> Tables:
    scanner, materials, physics = request.scanner, request.materials, request.physics
    spectrum, bowtie = scanner.source.spectrum, scanner.source.bowtie
    response, grid = scanner.detector.response, scanner.detector.grid
    lit = spectrum.photons > 0
    lines, photons = spectrum.energy_kev[lit], spectrum.photons[lit]
    if request.air_mm:  # Every photon that arrives has crossed about this much, scattered or not.
        photons = photons * np.exp(-np.minimum(air().attenuation_per_mm(lines) * request.air_mm, 200))
    filters = [bowtie and bowtie.material, grid and grid.strip_material, grid and grid.gap_material]
    steps = [kev for m in (*materials, *filters) if m for kev in edge_steps_kev(m)]
    energies = _energies(lines, steps, response.energy_kev)
    if request.also_kev is not None and not energies[0] <= request.also_kev <= energies[-1]:
        energies = np.union1d(energies, request.also_kev)
    axes = _Axes(energies, _transfers(lines[-1], physics), physics)
    return Tables(
        energy_kev=axes.kev,
        q_per_angstrom=axes.q,
        materials=tuple(map(axes.material_table, materials)),
        line_kev=lines,
        line_photons=photons / photons.sum(),
        response=np.interp(axes.kev, response.energy_kev, response.signal),
        bowtie=axes.bowtie_table(bowtie, in_air=request.air_mm > 0),
        grid=None if grid is None else axes.grid_table(grid),
    )


def _energies(lines: Doubles, steps: Sequence[float], response_kev: Doubles) -> Doubles:
    low, high = max(LOWEST_KEV, min(4.0, lines[0] / 2)), max(lines[-1], 2 * LOWEST_KEV)
    smooth = np.geomspace(low, high, int(np.log2(high / low) * _SAMPLES_AN_OCTAVE) + 2)
    energy = np.unique(np.concatenate([smooth, steps, lines, response_kev]))
    return energy[(energy >= low) & (energy <= high)]


def _transfers(highest_kev: float, physics: str) -> Doubles:
    q = _Q_PER_ANGSTROM
    if physics == "full":
        # S(q) rises as a square, so it needs the close samples near 0; the rings need even ones.
        even = Q_SAMPLES[(Q_SAMPLES > 0.1) & (Q_SAMPLES < RINGS_END)]
        q = np.union1d(q[(q <= 0.1) | (q >= RINGS_END)], even)
    if highest_kev > XRAYLIB_KEV:
        q = np.append(q, np.geomspace(q[-1], 1.01 * highest_kev / KEV_ANGSTROM, 30)[1:])
    return q


@dataclass(frozen=True, eq=False)
class _Axes:
    """Samples materials at these energies and momentum transfers. docs/sdk.md lays out the annexes."""

    kev: Doubles
    q: Doubles
    physics: str

    def material_table(self, material: Material) -> MaterialTable:
        total = material.attenuation_cm2_g(self.kev, self.physics)
        incoherent, coherent = self._scattering_per_g(material)
        lines = emission_cm2_g(material.mass_fractions, self.kev) if self.physics == "full" else []
        annex = [
            np.append(kev, emitted)
            for kev, emitted in lines
            if kev > _SOFTEST_LINE_KEV and np.max(kev * emitted / (self.kev * total)) > _WEAKEST_LINE
        ]
        return MaterialTable(material.name, total, np.concatenate([incoherent, *annex]), coherent)

    def bowtie_table(self, bowtie: Bowtie | None, in_air: bool) -> BowtieTable | None:
        angles, thickness = (bowtie.fan_angle_deg, bowtie.thickness_mm) if bowtie else (np.zeros(0),) * 2
        distance_mm = bowtie.distance_mm if bowtie and self.physics == "full" else None
        per_mm = np.zeros_like(self.kev)
        if bowtie:  # One that does not scatter is a filter like the tube's, with the tabulated attenuation.
            per_mm = bowtie.material.attenuation_per_mm(self.kev, "full" if distance_mm else "paper")
        if not (distance_mm or in_air):
            return BowtieTable(angles, thickness, per_mm) if bowtie else None
        scatterers = (bowtie.material if bowtie and distance_mm else None, air() if in_air else None)
        annex = [[distance_mm or 0.0], *map(self._scattering_per_cm3, scatterers)]
        return BowtieTable(angles, thickness, np.concatenate([per_mm, *annex]))

    def grid_table(self, grid: AntiScatterGrid) -> GridTable:
        strip = grid.strip_material.attenuation_per_mm(self.kev)
        gap = grid.gap_material.attenuation_per_mm(self.kev) if grid.gap_material else np.zeros_like(strip)
        return GridTable(grid.strip_mm, grid.gap_mm, grid.height_mm, grid.focus_mm, grid.crossed, strip, gap)

    def _scattering_per_g(self, material: Material) -> tuple[Doubles, Doubles]:
        incoherent, coherent = scattering_per_g(material.mass_fractions, self.q)
        if self.physics == "paper":
            return incoherent, coherent
        change = coherent_change_per_g(material.mass_fractions, material.structure)
        if change is not None:
            coherent = np.maximum(coherent + np.interp(self.q, Q_SAMPLES, change, right=0), 0)
        return incoherent, coherent

    def _scattering_per_cm3(self, material: Material | None) -> Doubles:
        if material is None:
            return np.zeros(2 * self.q.size)
        return np.concatenate(self._scattering_per_g(material)) * (material.density_g_cm3 or 0.0)
