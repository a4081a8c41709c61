"""The paper's 1M-BTE: all matter as water."""

import numpy as np

from wambte._values import settle
from wambte.materials import water
from wambte.scanner import Scanner
from wambte.volume import Phantom


def water_equivalents(scanner: Scanner, phantom: Phantom) -> list[float]:
    """For each material, the grams of water that attenuate as one of its own at the spectrum's mean energy."""
    energy = scanner.source.spectrum.mean_kev
    reference = water().attenuation_cm2_g(energy)[0]
    return [float(material.attenuation_cm2_g(energy)[0] / reference) for material in phantom.materials]


def as_water(scanner: Scanner, phantom: Phantom) -> Phantom:
    """Water that attenuates as each voxel does at the spectrum's mean energy."""
    density = np.zeros(phantom.grid.shape, np.float32)
    for factor, part in zip(water_equivalents(scanner, phantom), phantom.densities, strict=True):
        density += factor * part
    # Steel is as water of 50 g/cm3, which Phantom would take for a mistake in units.
    equivalent = Phantom({water(): np.zeros_like(density)}, grid=phantom.grid)
    settle(equivalent, densities=(density,))
    return equivalent
