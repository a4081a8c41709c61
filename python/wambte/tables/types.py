"""The tables as the bindings read them. They mirror the structs of wambte/types.hpp."""

from dataclasses import dataclass

from wambte._values import Doubles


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
