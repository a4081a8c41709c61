"""A scan, a reconstruction and the solver's settings, as the core takes them."""

import logging
from typing import Any

from wambte import _core
from wambte._values import Progress
from wambte.correction.callbacks import CheckedReconstructor, Reconstructor, RivalMethod
from wambte.correction.frames import readout, whole_scanner
from wambte.describe.anchors import Anchors, with_mean_spectrum
from wambte.describe.field import output_grid
from wambte.describe.materials import Material, water
from wambte.describe.reconstruction import Reconstruction
from wambte.describe.scan import Scan
from wambte.describe.settings import Settings
from wambte.describe.volume import Phantom, Volume, VoxelGrid
from wambte.hu import phantom_from_hu
from wambte.solve.solver import CORE_METHODS, check_clearance, solver_options
from wambte.tables.file import spare_materials
from wambte.tables.sampling import build_tables

_log = logging.getLogger("wambte")


class Problem:
    """`described` mirrors `Problem` in the core. With `solving` false, the known objects are left out."""

    def __init__(
        self,
        scan: Scan,
        reconstruction: Reconstruction,
        settings: Settings,
        progress: Progress | None = None,
        reconstructor: Reconstructor | None = None,
        solving: bool = True,
    ) -> None:
        self.scanner, self.readout = whole_scanner(scan), readout(scan)
        spectrum, steady = self.scanner.source.spectrum, with_mean_spectrum(self.scanner)
        anchors = Anchors.of(spectrum) if spectrum.views else None
        self.materials: list[Material] = []
        """Those of the tables."""
        self._progress, self._done = progress, 0.0
        known = {"extra": reconstruction.extra, "prior": placed_prior(reconstruction)} if solving else {}
        phantoms = {name: phantom for name, phantom in known.items() if phantom is not None}
        self.warnings = list(
            dict.fromkeys(w for p in phantoms.values() for w in check_clearance(self.scanner, p))
        )
        for warning in self.warnings:
            _log.warning("%s", warning)
        self.method = None
        if settings.method not in CORE_METHODS:
            self.method = RivalMethod(steady, self.materials, settings, lambda _: self.advance(self._done))
        hardening = reconstruction.beam_hardening
        modelled = solving or reconstruction.energy_kev is not None
        spare = spare_materials() if modelled else []
        self.described: dict[str, Any] = {
            "scanner": self.scanner,
            "spectra": anchors.photons()[1].tolist() if anchors else (),
            "spectrum_places": anchors.places.tolist() if anchors else (),
            "grid": output_grid(scan.scanner, reconstruction),
            "filter": reconstruction.filter,
            "in_hu": reconstruction.units == "hu",
            "water_per_mm": reconstruction.water_per_mm or 0.0,
            "materials": [self._substance(material) for material in reconstruction.materials or ()],
            "water": self._substance(water()),
            "beam_hardening": self._substance(hardening) if isinstance(hardening, Material) else None,
            "energy_kev": reconstruction.energy_kev,
            "spare_materials": [self._substance(material) for material in spare],
            "extend": reconstruction.extend,
            "extra": self._body(phantoms.get("extra")),
            "prior": self._body(phantoms.get("prior")),
            "register_prior": reconstruction.register_prior,
            "noise_filter": reconstruction.noise_filter,
            "scatter_scale": scan.scatter_scale,
            "max_iterations": reconstruction.max_iterations,
            "solved_views": reconstruction.solved_views or 0,
            "solver": solver_options(settings, allow_contact=bool(self.warnings)),
            "method": self.method,
            "reconstruct": reconstructor and CheckedReconstructor(reconstructor, self.scanner),
        }
        self.described["tables"] = build_tables(
            steady, self.materials, settings.physics, reconstruction.energy_kev
        )

    def advance(self, done: float) -> None:
        self._done = done
        if self._progress:
            self._progress(done)

    def _index(self, material: Material) -> int:
        if material not in self.materials:
            self.materials.append(material)
        return self.materials.index(material)

    def _substance(self, material: Material) -> tuple[int, float | None]:
        return self._index(material), material.density_g_cm3

    def _body(self, phantom: Phantom | None) -> dict[str, Any] | None:
        if phantom is None:
            return None
        indices = [self._index(material) for material in phantom.materials]
        return {"grid": phantom.grid, "materials": indices, "densities": phantom.densities}


def placed_prior(reconstruction: Reconstruction) -> Phantom | None:
    """The prior, where its rotation and shift put it."""
    prior = reconstruction.prior
    if isinstance(prior, Volume):
        prior = phantom_from_hu(prior)
    if prior is None:
        return None
    grid = _core.moved_grid(prior.grid, reconstruction.prior_rotation_deg, reconstruction.prior_shift_mm)
    return Phantom(dict(zip(prior.materials, prior.densities, strict=True)), grid=VoxelGrid(*grid))
