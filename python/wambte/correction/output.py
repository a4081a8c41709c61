"""The volume that the user asked for, built from chunks of line integrals."""

from typing import Any

import numpy as np

from wambte import _core
from wambte._values import Floats, Progress
from wambte.correction.beam import Beam, Linearisation
from wambte.correction.fdk import Reconstructor, UserReconstruction, describe_orbit, start_fdk
from wambte.describe.field import FieldOfView
from wambte.describe.materials import Material, water
from wambte.describe.reconstruction import Reconstruction
from wambte.describe.scanner import Scanner
from wambte.describe.settings import Settings
from wambte.describe.volume import Volume, VoxelGrid

REPORT_KEYS = ("scan_type", "units", "water_per_mm", "reference_kev")
"""What the report says of the volume. They are null where there is none."""


def base_material(reconstruction: Reconstruction, energy_kev: float) -> Material:
    """What the bulk of the object is taken to be: the least attenuating material that is no gas or foam."""
    listed = reconstruction.materials or ()
    solid = [material for material in listed if (material.density_g_cm3 or 0) >= 0.5] or listed
    return min(solid, key=lambda material: float(material.attenuation_per_mm(energy_kev)[0]))


class VolumeBuilder:
    """Nothing here depends on the frames, so `reconstruct` and `correct` give volumes on one scale."""

    def __init__(
        self,
        scanner: Scanner,
        grid: VoxelGrid,
        reconstruction: Reconstruction,
        settings: Settings,
        reconstructor: Reconstructor | None = None,
    ) -> None:
        self._grid, self._threads = grid, settings.threads or 0
        beam = Beam(scanner)
        energy_kev, hardened = beam.mean_kev(), reconstruction.beam_hardening
        if isinstance(hardened, Material):
            self._linearisation: Linearisation | None = Linearisation(beam, hardened, energy_kev)
            water_per_mm = float(water().attenuation_per_mm(energy_kev)[0])
        else:
            self._linearisation = None
            water_per_mm = beam.water_cylinder_per_mm(min(100, 0.8 * FieldOfView.of(scanner).radius_mm))
        self._water_per_mm = reconstruction.water_per_mm or water_per_mm
        self._in_hu = reconstruction.units == "hu"

        self._target: _core.Fdk | UserReconstruction
        if reconstructor is None:
            kind, self.warnings = describe_orbit(scanner, grid)
            edge = base_material(reconstruction, energy_kev).attenuation_per_mm(energy_kev)[0]
            self._target = start_fdk(
                scanner, grid, settings, reconstruction.filter, edge * reconstruction.extend
            )
        else:
            kind, self.warnings = "user", []
            self._target = UserReconstruction(reconstructor, scanner, grid)
        facts = (kind, reconstruction.units, self._water_per_mm, energy_kev if self._linearisation else None)
        self.report: dict[str, Any] = dict(zip(REPORT_KEYS, facts, strict=True))

    def add(self, line_integrals: Floats, progress: Progress | None = None) -> None:
        """Takes the next views, and may overwrite them."""
        if self._linearisation:
            self._linearisation.apply(line_integrals, self._threads)
        self._target.add(line_integrals, progress)

    def finish(self) -> Volume:
        values = self._target.finish()
        del self._target  # It holds as much memory again.
        if self._in_hu:
            values *= np.float32(1000 / self._water_per_mm)
            values -= 1000
        return Volume(values, self._grid)
