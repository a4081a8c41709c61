"""Interference between neighbouring atoms, which reshapes coherent scatter at small angles.

q is sin(theta / 2) / wavelength, per angstrom. docs/physics.md says which compositions are recognised.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from wambte._values import Doubles, curve
from wambte.describe.atoms import AVOGADRO, KEV_ANGSTROM, Fractions, scattering_per_g
from wambte.describe.crystals import RING_WIDTH, RINGS_END, crystal_of, powder_change_per_g
from wambte.errors import InputError

FormFactor = tuple[tuple[float, ...], tuple[float, ...]]
"""A row of q, and a row of F over the square root of the molecular weight."""
Structure = str | FormFactor | None

Q_SAMPLES = np.concatenate([np.arange(0, RINGS_END, RING_WIDTH / 2.5), np.geomspace(RINGS_END, 10, 90)])
"""They resolve every structure, and beyond them there is none."""

_ELECTRON_RADIUS_CM = 2.8179403262e-13
_H, _C, _N, _O = 1, 6, 7, 8


@dataclass(frozen=True)
class Peaks:
    """A structure factor that climbs from `floor` to 1 about `rise_q`, with Gaussian peaks and troughs."""

    floor: float
    rise_q: float
    rise_width: float
    peaks: tuple[tuple[float, float, float], ...]
    """The height, place and standard deviation of each."""

    def at(self, q: Doubles) -> Doubles:
        rise = (1 + np.tanh((q - self.rise_q) / self.rise_width)) / 2
        peaks = sum(height * np.exp(-0.5 * ((q - at) / width) ** 2) for height, at, width in self.peaks)
        return np.asarray(np.maximum(self.floor + (1 - self.floor) * rise + peaks, 0))


# Fits by bench/fit_form_factors.py to Peplow and Verghese's measurements (Phys. Med. Biol. 43, 2431, 1998).
# fmt: off
_WATER = Peaks(0.101, 0.132, 0.021, (
    (0.748, 0.166, 0.023), (1.002, 0.231, 0.028), (-0.488, 0.246, 0.059), (0.285, 0.437, 0.091),
    (-0.434, 0.466, 0.046), (0.073, 0.78, 0.106),
))
_MUSCLE = Peaks(0.092, 0.112, 0.018, (
    (0.431, 0.164, 0.016), (0.783, 0.241, 0.034), (-0.56, 0.268, 0.032), (0.166, 0.396, 0.035),
    (0.113, 0.552, 0.047), (0.287, 0.757, 0.145),
))
_FAT = Peaks(0.239, 0.09, 0.041, (
    (1.639, 0.112, 0.011), (0.382, 0.128, 0.032), (0.436, 0.234, 0.024), (-0.4, 0.337, 0.045),
    (0.563, 0.383, 0.077), (0.469, 0.731, 0.125),
))
_PMMA = Peaks(0.255, 0.059, 0.026, (
    (1.288, 0.079, 0.016), (-0.206, 0.136, 0.011), (0.271, 0.175, 0.015), (0.256, 0.236, 0.014),
    (-0.198, 0.32, 0.059), (0.273, 0.451, 0.023), (0.29, 0.74, 0.096),
))
# fmt: on


def checked_structure(given: Any, fractions: Fractions, label: str) -> Structure:
    """What a user gave for a material's `structure`, in a form that can be compared and hashed."""
    if isinstance(given, str) and given == "polycrystal":
        if crystal_of(fractions) is None:
            raise InputError(
                f"material {label!r} is no metal or alloy whose crystal is known; "
                'give its structure as "atoms", or as a table of its form factor'
            )
        return "polycrystal"
    if given is None or (isinstance(given, str) and given == "atoms"):
        return given
    if isinstance(given, str) or not hasattr(given, "__len__") or len(given) != 2:
        raise InputError(
            f'the structure of {label!r} is {given!r:.60}; give "atoms", "polycrystal", or a pair of lists: '
            "q and the form factor"
        )
    q, form_factor = curve(given[0], given[1], f"q in the structure of {label!r}", "the form factor")
    table = tuple(q.tolist()), tuple(form_factor.tolist())
    _check_units(table, fractions, label)
    return table


@lru_cache(maxsize=128)
def coherent_change_per_g(fractions: Fractions, structure: Structure) -> Doubles | None:
    """What interference adds to the free atoms' F(q)^2 in a gram, at Q_SAMPLES. None for free atoms."""
    if structure == "atoms":
        return None
    if isinstance(structure, tuple):
        return scattering_per_g(fractions, Q_SAMPLES)[1] * (_tabulated(structure, fractions, Q_SAMPLES) - 1)
    if (crystal := crystal_of(fractions)) is not None:
        return powder_change_per_g(fractions, crystal, Q_SAMPLES)
    # Heavier atoms, such as dissolved salts or a contrast agent, are too far apart to interfere.
    light = tuple((z, share) for z, share in fractions if z in (_H, _C, _N, _O))
    factor = _molecular(dict(light))
    return None if factor is None else scattering_per_g(light, Q_SAMPLES)[1] * (factor - 1)


def attenuation_change_cm2_g(change_per_g: Doubles, energy_kev: Doubles) -> Doubles:
    """Thomson's cross section times that change, over the sphere."""
    most_q = energy_kev / KEV_ANGSTROM

    def moment(power: int) -> Doubles:
        """The integral of the change times x^power over x = (q / most_q)^2, which is (1 - cos theta) / 2."""
        values = change_per_g * 2 * Q_SAMPLES ** (2 * power + 1)
        below = np.append(0, np.cumsum((values[1:] + values[:-1]) / 2 * np.diff(Q_SAMPLES)))
        return np.asarray(np.interp(most_q, Q_SAMPLES, below) / most_q ** (2 * power + 2))

    return np.asarray(2 * np.pi * _ELECTRON_RADIUS_CM**2 * (2 * moment(0) - 4 * moment(1) + 4 * moment(2)))


def _molecular(shares: dict[int, float]) -> Doubles | None:
    """The structure factor of PMMA, or of what lies between water, muscle and fat, by its share of carbon."""
    light = sum(shares.values())
    if light < 0.7:
        return None
    hydrogen, carbon, nitrogen, oxygen = (shares.get(z, 0.0) / light for z in (_H, _C, _N, _O))
    if np.allclose([hydrogen, carbon, oxygen], [0.0805, 0.5998, 0.3196], rtol=0, atol=0.01):
        return _PMMA.at(Q_SAMPLES)
    if not (0.095 <= hydrogen <= 0.125 and nitrogen <= 0.06 and oxygen >= 0.1):
        return None
    weights = [np.interp(carbon, [0, 0.11, 0.62], row) for row in np.eye(3)]
    return np.asarray(
        sum(w * fit.at(Q_SAMPLES) for w, fit in zip(weights, (_WATER, _MUSCLE, _FAT), strict=True))
    )


def _tabulated(table: FormFactor, fractions: Fractions, at: Doubles) -> Doubles:
    """The table over the free atoms' values, which is smoother than the table. It is 1 beyond its end."""
    q, form_factor = np.array(table)[:, np.array(table[0]) <= Q_SAMPLES[-1]]
    return np.asarray(
        np.interp(at, q, AVOGADRO * form_factor**2 / scattering_per_g(fractions, q)[1], right=1)
    )


def _check_units(table: FormFactor, fractions: Fractions, label: str) -> None:
    """Interference moves scatter between angles, and takes away no more than about half of it in all."""
    inside = Q_SAMPLES[min(table[0][-1], RINGS_END) >= Q_SAMPLES]
    ratio = 0.0
    if 0 <= table[0][0] <= 0.1 and inside.size and inside[-1] >= 0.3:
        weights = scattering_per_g(fractions, inside)[1] * inside
        ratio = float(np.average(_tabulated(table, fractions, inside), weights=weights))
    if not 0.4 < ratio < 1.6:
        raise InputError(
            f"the form factor of {label!r} does not fit its composition; give sin(theta / 2) / wavelength in "
            "1/angstrom, from under 0.1 to over 0.3, and F over the square root of the molecular weight"
        )
