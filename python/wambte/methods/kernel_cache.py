"""Fitted kernels on disk, named by all that they depend on."""

import logging
import math
from dataclasses import asdict
from typing import Any

import numpy as np

from wambte.describe.scanner import Orbit, Scanner
from wambte.describe.source import Spectrum
from wambte.describe.volume import Phantom
from wambte.errors import InputError
from wambte.methods.pencil_beams import SetUp, fit_kernels
from wambte.methods.superposition import Group, Kernels
from wambte.system.cache import cached

_FIT = 2
"""Goes up when the fit, or what it gives, changes."""

_log = logging.getLogger("wambte")


def kernels_for(
    scanner: Scanner, phantom: Phantom, threads: int | None = None, physics: str = "full"
) -> Kernels:
    """Reads the scanner's kernels, or fits and stores them."""
    set_up = _set_up(scanner, phantom, physics)

    def fit() -> dict[str, Any]:
        _log.info("fitting scatter kernels for this spectrum and geometry")
        return asdict(fit_kernels(set_up, threads))

    stored = cached("kernels", _key(set_up), fit)
    return Kernels(**stored | {"groups": tuple(Group(**group) for group in stored["groups"])})


def _set_up(scanner: Scanner, phantom: Phantom, physics: str) -> SetUp:
    panel, spectrum, bowtie = scanner.detector, scanner.source.spectrum, scanner.source.bowtie
    if isinstance(scanner.geometry, Orbit):
        to_object, to_panel = scanner.geometry.source_to_axis_mm, scanner.geometry.source_to_detector_mm
    else:
        source, centre, u, v = np.moveaxis(scanner.vectors(), 1, 0)
        grid, normal = phantom.grid, np.cross(u, v)
        middle = grid.origin_mm + (np.subtract(grid.size, 1) / 2 * grid.voxel_mm) @ np.array(grid.axes)
        far = np.sum((centre - source) * normal, axis=1)
        to_panel = float(np.abs(far).mean())
        share = float(np.mean(np.sum((middle - source) * normal, axis=1) / far))
        if not 0 < share < 1:
            raise InputError("the kernel method needs the object's middle between source and detector")
        to_object = to_panel * min(max(round(share, 2), 0.005), 0.995)
    if bowtie:
        lit = spectrum.photons > 0
        kev, centre_mm = spectrum.energy_kev[lit], np.interp(0, bowtie.fan_angle_deg, bowtie.thickness_mm)
        passed = np.exp(-centre_mm * bowtie.material.attenuation_per_mm(kev))
        spectrum = Spectrum(kev, spectrum.photons[lit] * passed)
    # In steps of an eighth of an octave, so that binning the panel seldom calls for another fit.
    side_mm = max(panel.columns * panel.pixel_mm[0], panel.rows * panel.pixel_mm[1])
    reach_mm = 2 ** (round(8 * math.log2(side_mm)) / 8)
    return SetUp(spectrum, panel.response, panel.grid, to_object, to_panel, reach_mm, physics)


def _key(set_up: SetUp) -> bytes:
    spectrum, response = set_up.spectrum, set_up.response
    numbers = np.concatenate(
        [
            [
                spectrum.energy_kev.size,
                set_up.source_to_object_mm,
                set_up.source_to_detector_mm,
                set_up.reach_mm,
            ],
            spectrum.energy_kev,
            spectrum.photons / spectrum.photons.sum(),
            response.energy_kev,
            response.signal,
        ]
    )
    return bytes(numbers.astype("<f4").tobytes()) + repr((_FIT, set_up.grid, set_up.physics)).encode()
