"""Fits the structure factors in wambte/describe/structure.py to measured form factors.

    python bench/fit_form_factors.py FOLDER

FOLDER holds water.dat, beef_muscle.dat, beef_fat.dat and pmma.dat: the measurements of Peplow and Verghese
(Phys. Med. Biol. 43, 2431, 1998), as sin(theta / 2) / wavelength and F / sqrt(molecular weight). They are not
part of this project. It prints each fit, and its errors.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares
from wambte import Material
from wambte._values import Doubles
from wambte.describe.atoms import AVOGADRO, scattering_per_g
from wambte.describe.structure import Peaks

Q = np.arange(0.005, 1.3, 0.005)
LIQUID = [0.16, 0.225, 0.29, 0.38, 0.48, 0.7]
MEASURED = {
    "water": (Material(formula="H2O"), 0.13, LIQUID),
    "beef_muscle": (Material(nist="Muscle, Skeletal"), 0.11, LIQUID),
    "beef_fat": (Material(nist="Adipose Tissue (ICRP)"), 0.08, [0.11, 0.15, 0.235, 0.32, 0.45, 0.7]),
    "pmma": (Material(formula="C5H8O2"), 0.05, [0.075, 0.135, 0.175, 0.235, 0.34, 0.46, 0.75]),
}
"""The composition, and guesses of where the structure factor rises and has its peaks and troughs."""


def peaks_of(x: Doubles) -> Peaks:
    return Peaks(float(x[0]), float(x[1]), float(x[2]), tuple(map(tuple, x[3:].reshape(-1, 3).tolist())))


def fit(table: Doubles, material: Material, rise: float, places: list[float]) -> None:
    atoms = scattering_per_g(material.mass_fractions, Q)[1]
    measured = AVOGADRO * np.interp(Q, *table.T) ** 2

    def misses(x: Doubles) -> Doubles:
        # Each q counts by its share of the coherent cross section.
        return np.asarray((peaks_of(x).at(Q) * atoms / measured - 1) * np.sqrt(measured * Q / (measured @ Q)))

    start = [0.1, rise, 0.02, *np.ravel([[0.05, place, place / 9] for place in places])]
    low = [0, 0, 0.005, *np.ravel([[-1, 0.85 * place, 0.008] for place in places])]
    high = [1, 0.3, 0.1, *np.ravel([[2, 1.15 * place, place / 4] for place in places])]
    best = least_squares(misses, start, bounds=(low, high)).x.round(3)
    total = (peaks_of(best).at(Q) * atoms) @ Q / (measured @ Q) - 1
    print(f"{peaks_of(best)}\n  RMS {np.linalg.norm(misses(best)):.1%}, integral {total:+.1%}")


if __name__ == "__main__":
    for name, known in MEASURED.items():
        print(name)
        fit(np.loadtxt(Path(sys.argv[1], f"{name}.dat")), *known)
