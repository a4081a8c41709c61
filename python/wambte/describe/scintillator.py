"""The energy that X-rays leave in a scintillator.

The layer is a wide slab, met at right angles. The first collision is followed exactly in depth and angle:
K fluorescence, annihilation, Compton and Rayleigh photons each escape through either face or collide again.
Later collisions are taken as spread evenly through the slab. Electrons and L fluorescence stay where they are
made, and light yield is in proportion to energy.
"""

from typing import Any

import numpy as np

from wambte._values import Doubles, number, series
from wambte.describe.atoms import (
    ELECTRON_KEV,
    KEV_ANGSTROM,
    cross_section_cm2_g,
    emission_cm2_g,
    scattering_per_g,
)
from wambte.describe.materials import LOWEST_KEV, Material, edge_steps_kev

_GENERATIONS = 12
# The angles crowd forwards, where Rayleigh scatter is.
_STEPS = (np.arange(96) + 0.5) / 96
_ANGLES = np.pi * _STEPS**2
_COSINES = np.cos(_ANGLES)
_SOLID_ANGLES = np.sin(_ANGLES) * _STEPS / np.sum(np.sin(_ANGLES) * _STEPS)


def absorbed_kev(material: Material, thickness_mm: float, energy_kev: Any) -> Doubles:
    """The mean energy left in the layer for each incident photon."""
    thickness = number(thickness_mm, "thickness_mm", above=0)
    asked = series(energy_kev, "energy_kev")
    material.attenuation_per_mm(asked)  # Refuses an energy past the tables, or a missing density.
    steps = edge_steps_kev(material)
    energy = np.unique(np.concatenate([asked, np.geomspace(LOWEST_KEV, asked.max(), 100), steps]))
    energy = energy[(energy >= LOWEST_KEV) & (energy <= asked.max())]
    depth = material.attenuation_per_mm(energy) * thickness
    share, cosines, new_kev = _secondaries(material, energy)
    new_depth = np.exp(np.interp(np.log(new_kev), np.log(energy), np.log(depth)))

    def left_kev(escaping: Doubles, kept: Doubles) -> Doubles:
        lost = escaping + (1 - escaping) * (1 - np.interp(new_kev, energy, kept))
        return np.asarray(energy - np.sum(share * new_kev * lost, axis=1))

    diffuse = _escape(np.full((energy.size, 1), 1e-6), depth[:, None], _COSINES) @ _SOLID_ANGLES
    escaping, kept = np.interp(new_kev, energy, diffuse), np.ones_like(energy)
    for _ in range(_GENERATIONS):  # `kept` is the share of its energy that a colliding photon leaves.
        kept = left_kev(escaping, kept) / energy
    first = left_kev(_escape(depth[:, None], new_depth, cosines), kept)
    return np.asarray(np.interp(asked, energy, first * -np.expm1(-depth)))


def _escape(depth: Doubles, new_depth: Doubles, cosines: Doubles) -> Doubles:
    """The chance that a photon made at a first collision leaves the slab. Depths are in mean free paths."""
    slant = new_depth / np.abs(cosines)
    forwards = np.exp(-np.minimum(depth, slant)) * _mean_decay(np.abs(slant - depth))
    return np.asarray(np.where(cosines > 0, forwards, _mean_decay(depth + slant)) / _mean_decay(depth))


def _mean_decay(depth: Doubles) -> Doubles:
    depth = np.maximum(depth, 1e-12)
    return np.asarray(-np.expm1(-depth) / depth)


def _secondaries(material: Material, energy: Doubles) -> tuple[Doubles, Doubles, Doubles]:
    """For each energy, the photons that a collision makes: their number, direction cosine and energy."""
    total = material.attenuation_cm2_g(energy)

    def share_of(process: str) -> Doubles:
        return np.asarray(cross_section_cm2_g(material.mass_fractions, process, energy) / total)[:, None]

    column = energy[:, None]
    ratio = 1 / (1 + column / ELECTRON_KEV * (1 - _COSINES))
    q_table = np.geomspace(1e-4, 65, 150)
    q = column * np.sin(_ANGLES / 2) / KEV_ANGSTROM
    s, f_squared = (
        np.interp(q, q_table, table) for table in scattering_per_g(material.mass_fractions, q_table)
    )
    compton = ratio**2 * (ratio + 1 / ratio - 1 + _COSINES**2) * s * _SOLID_ANGLES
    rayleigh = (1 + _COSINES**2) * f_squared * _SOLID_ANGLES
    shares = [
        share_of("incoherent") * compton / compton.sum(axis=1, keepdims=True),
        share_of("coherent") * rayleigh / rayleigh.sum(axis=1, keepdims=True),
    ]
    energies = [column * ratio, np.broadcast_to(column, ratio.shape)]
    for line_kev, emitted in emission_cm2_g(material.mass_fractions, energy):
        shares.append(np.outer(emitted / total, _SOLID_ANGLES))
        energies.append(np.full(ratio.shape, line_kev))
    return np.hstack(shares), np.tile(_COSINES, len(shares)), np.hstack(energies)
