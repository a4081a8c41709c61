"""From line integrals to an object that the solver can take."""

import numpy as np

from wambte._values import Floats
from wambte.correction.art import Art
from wambte.correction.beam import Beam, Linearisation
from wambte.correction.binned import BinnedScan, blurred
from wambte.correction.densities import decompose
from wambte.correction.fdk import Reconstructor, UserReconstruction
from wambte.correction.model_grid import ModelGrid
from wambte.correction.output import base_material
from wambte.correction.placing import added, resampled, trimmed
from wambte.describe.reconstruction import Reconstruction
from wambte.describe.settings import Settings
from wambte.describe.volume import Phantom
from wambte.plan import mass_thickness

_AIR_BELOW = 0.04  # Of the object's attenuation: what is fainter is noise and streaks.
_CLEAR_VOXELS = 0.25  # A ray through less matter than this counts as clear.
_CLEAR_VIEWS = 0.03  # A voxel on the skin is grazed by clear rays in about this share of the views.
_DENSEST_OUTSIDE = 1.2  # Past the field nothing tells materials apart: it is the base, or a little more.
_OUTLINE_VOXELS = 2.0  # The blur that takes the streaks out of what lies past the field.


class ObjectModel:
    """Reconstructs at one energy, splits the result into materials, and adds what lies outside the field."""

    def __init__(
        self,
        scan: BinnedScan,
        reconstruction: Reconstruction,
        settings: Settings,
        reconstructor: Reconstructor | None,
    ) -> None:
        self._scan, self._settings = scan, settings
        self._materials, self._extend = reconstruction.materials or (), reconstruction.extend
        self._beam = Beam(scan.scanner)
        base = base_material(reconstruction, self._beam.mean_kev())
        # Near the energy that gets through a typical object, beam hardening is a small correction.
        self.energy_kev = self._beam.mean_kev(base, 2 / base.attenuation_per_mm(self._beam.mean_kev())[0])
        self._base_per_mm = float(base.attenuation_per_mm(self.energy_kev)[0])
        self._linearisation = Linearisation(self._beam, base, self.energy_kev, scan.columns)
        self._grid = grid = ModelGrid.of(scan, reconstruction, self._base_per_mm, reconstructor is None)
        self._extra = resampled(reconstruction.extra, grid.whole) if reconstruction.extra else {}
        self._extra_lines = self.project(Phantom(self._extra, grid=grid.whole))[0] if self._extra else 0
        self.detail_width = grid.detail_width
        self._outside = grid.radii_mm() > scan.field.radius_mm
        self._method = reconstructor or Art(scan, grid, settings)
        self.attenuation = np.zeros(grid.inner.shape, np.float32)
        """Of the last object, per mm at `energy_kev`, without the extra one."""

    def linearised(self, line_integrals: Floats) -> Floats:
        """As at `energy_kev`, if all were the base material."""
        return self._linearisation.apply(line_integrals.copy(), self._settings.threads or 0)

    def fit(self, line_integrals: Floats) -> tuple[Phantom, Floats, Floats]:
        """From line integrals at `energy_kev`, the extra object's included: the object, and its `project`."""
        own, method = line_integrals - self._extra_lines, self._method
        if isinstance(method, Art):
            values = self._by_fdk(own, method)
            typical = self._typical_per_mm(values)
            method.sweep(own, lambda: self._cleaned(values * method.gain(), typical))
            values = values * method.gain()
        else:
            theirs = UserReconstruction(method, self._scan.scanner, self._grid.inner)
            theirs.add(self._scan.uncrop(own), None)
            values = theirs.finish() * (self._grid.radii_mm() <= self._grid.radius_mm)
            typical = self._typical_per_mm(values)
        self.attenuation = self._cleaned(values, typical)
        phantom = self._to_phantom(self.attenuation)
        one_energy, as_read = self.project(phantom)
        if isinstance(method, Art):
            method.learn(line_integrals, one_energy)
        return phantom, one_energy, as_read

    def _by_fdk(self, line_integrals: Floats, art: Art) -> Floats:
        grid, values = self._grid, art.fdk(line_integrals, "ramp", self._base_per_mm * self._extend)
        typical = self._typical_per_mm(values)
        if grid.truncated:
            smooth = blurred(np.minimum(values, typical), [_OUTLINE_VOXELS] * 3)
            values[:, self._outside] = smooth[:, self._outside]
        # Some views see the skin and all beyond it against the open beam. FDK leaves streaks and cone-beam
        # haze there. They are faint, but in the full beam they scatter much.
        least = min(_CLEAR_VOXELS * typical * grid.inner.voxel_mm[0], 0.05)
        clear = art.mean_over_views(np.clip(1 - line_integrals / least, 0, 1, dtype=np.float32))
        return np.asarray(
            values * np.clip(2 - clear / _CLEAR_VIEWS, 0, 1) * (grid.radii_mm() <= grid.radius_mm)
        )

    def _cleaned(self, values: Floats, typical_per_mm: float) -> Floats:
        """Without what is too faint to be matter. It overwrites `values`."""
        # Outside the field little but the outline is right, and around it is a haze.
        outer = values[:, self._outside] / typical_per_mm
        values[:, self._outside] = (
            typical_per_mm * np.minimum(outer, _DENSEST_OUTSIDE) * np.clip(4 * outer - 1, 0, 1)
        )
        return np.asarray(values * np.clip(values / (_AIR_BELOW * typical_per_mm) - 1, 0, 1))

    def _typical_per_mm(self, values: Floats) -> float:
        """The base material's attenuation, unless the whole object is lighter."""
        return float(np.clip(values.max(), 1e-3 * self._base_per_mm, self._base_per_mm))

    def _to_phantom(self, attenuation: Floats) -> Phantom:
        grid, densities = self._grid, decompose(attenuation, self._materials, self.energy_kev)
        body = {material: grid.padded(density, self._extend) for material, density in densities.items()}
        return trimmed(added([body, self._extra], grid.whole))

    def project(self, phantom: Phantom) -> tuple[Floats, Floats]:
        """An object's line integrals in the lit pixels: at `energy_kev`, and as the detector reads them."""
        mass = mass_thickness(
            self._scan.scanner, phantom, threads=self._settings.threads, device=self._settings.device
        )
        attenuation = np.array(
            [m.attenuation_cm2_g(self.energy_kev)[0] for m in phantom.materials], np.float32
        )
        read = self._beam.line_integrals(phantom.materials, mass)
        return self._scan.crop(np.tensordot(attenuation, mass, 1)), self._scan.crop(read)
