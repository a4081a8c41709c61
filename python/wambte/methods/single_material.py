"""The paper's 1M-BTE: all matter as water."""

from dataclasses import replace

import numpy as np

from wambte._values import settle
from wambte.describe.materials import water
from wambte.describe.scanner import Scanner
from wambte.describe.settings import Settings
from wambte.describe.volume import Phantom
from wambte.solve.solver import Solver


class SingleMaterial(Solver):
    def __init__(self, scanner: Scanner, phantom: Phantom, settings: Settings, allow_contact: bool) -> None:
        equivalent = as_water(scanner, phantom, settings.physics)
        super().__init__(scanner, equivalent, replace(settings, weights=None), None, allow_contact)


def as_water(scanner: Scanner, phantom: Phantom, physics: str = "full") -> Phantom:
    """Water that attenuates as each voxel does at the spectrum's mean energy."""
    energy = scanner.source.spectrum.mean_kev
    density = np.zeros(phantom.grid.shape, np.float32)
    for material, part in zip(phantom.materials, phantom.densities, strict=True):
        own, of_water = (m.attenuation_cm2_g(energy, physics)[0] for m in (material, water()))
        density += float(own / of_water) * part
    # Steel is as water of 50 g/cm3, which Phantom would take for a mistake in units.
    equivalent = Phantom({water(): np.zeros_like(density)}, grid=phantom.grid)
    settle(equivalent, densities=(density,))
    return equivalent
