"""From line integrals to an object that the solver can take."""

from collections.abc import Sequence

import numpy as np

from wambte._values import Floats
from wambte.correction.beam import Beam, Linearisation
from wambte.correction.binned import BinnedScan
from wambte.correction.fdk import Reconstructor, UserReconstruction, start_fdk
from wambte.correction.model_grid import ModelGrid
from wambte.correction.output import base_material
from wambte.correction.placing import DENSEST_G_CM3, added, resampled, trimmed
from wambte.materials import Material
from wambte.plan import mass_thickness
from wambte.reconstruction import Reconstruction
from wambte.settings import Settings
from wambte.volume import Phantom

_AIR_BELOW = 0.04  # Of the object's attenuation: what is fainter is noise and streaks.
_CLEAR_VOXELS = 0.25  # A ray through less matter than this counts as clear.
_CLEAR_VIEWS = 0.03  # A voxel on the skin is grazed by clear rays in about this share of the views.
_DENSER = 1.1  # Soft tissue is water of up to this density, not water with a little bone in it.
DETAIL_WIDTH = 0.02
"""Of the field. In finer detail the model differs from the data by its own blur, which nothing can mend."""


def decompose(
    attenuation: Floats, materials: Sequence[Material], energy_kev: float
) -> dict[Material, Floats]:
    """Densities with this attenuation per mm at this energy.

    Up to a little over its own attenuation a material is pure, at the density that fits. From there on it is
    mixed by volume with the next. The lowest is thinned down to vacuum, and the highest compressed.
    """
    by_level = {float(m.attenuation_per_mm(energy_kev)[0]): m for m in reversed(materials)}
    # The order is the user's, which the solver's `weights` follow.
    levels, densities = sorted(by_level), {material: np.zeros_like(attenuation) for material in materials}
    left = np.maximum(attenuation, 0)
    for level, above in zip(levels, [*levels[1:], None], strict=True):
        own = left
        if above is not None:
            pure = min(level * _DENSER, (level + above) / 2)
            own = np.minimum(left, pure * np.maximum(above - attenuation, 0) / (above - pure))
            left = left - own
        material = by_level[level]
        densities[material] = np.minimum(own * ((material.density_g_cm3 or 0) / level), DENSEST_G_CM3)
    return densities


class ObjectModel:
    """Reconstructs at one energy, splits the result into materials, and adds what lies outside the field."""

    def __init__(
        self,
        scan: BinnedScan,
        reconstruction: Reconstruction,
        settings: Settings,
        reconstructor: Reconstructor | None,
    ) -> None:
        self._scan, self._settings, self._reconstructor = scan, settings, reconstructor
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
        self._log_gain = np.zeros(grid.inner.shape, np.float32)
        if reconstructor is None:
            self._coverage = np.maximum(self._fdk(np.ones_like(scan.measured), "none"), 1e-3)
        self.attenuation = np.zeros(grid.inner.shape, np.float32)
        """Of the last object, per mm at `energy_kev`, without the extra one."""

    def linearised(self, line_integrals: Floats) -> Floats:
        """As at `energy_kev`, if all were the base material."""
        return self._linearisation.apply(line_integrals.copy(), self._settings.threads or 0)

    def fit(self, line_integrals: Floats) -> tuple[Phantom, Floats, Floats]:
        """From line integrals at `energy_kev`, the extra object's included: the object, and its `project`."""
        values = self._reconstruct(line_integrals)
        # FDK is far off only where rows are cut, so only then is it worth several updates for one solve.
        cut_off = self._grid.radius_mm > 1.1 * self._scan.field.radius_mm
        for _ in range(3 if cut_off else 1):
            phantom = self._to_phantom(values * np.exp(self._log_gain))
            one_energy, as_read = self.project(phantom)
            self._learn(line_integrals, one_energy)
        return phantom, one_energy, as_read

    def _reconstruct(self, line_integrals: Floats) -> Floats:
        own, grid = line_integrals - self._extra_lines, self._grid
        if self._reconstructor:
            theirs = UserReconstruction(self._reconstructor, self._scan.scanner, grid.inner)
            theirs.add(self._scan.uncrop(own), None)
            values = theirs.finish()
        else:
            values = self._fdk(own, "ramp", self._base_per_mm * self._extend)
        typical = self._typical_per_mm(values)
        values *= grid.radii_mm() <= grid.radius_mm
        # Outside the field little but the outline is right, and around it is a haze.
        outside = grid.radii_mm() > self._scan.field.radius_mm
        values[:, outside] = np.minimum(values[:, outside], typical) * np.clip(
            4 * values[:, outside] / typical - 1, 0, 1
        )
        return values if self._reconstructor else values * self._hull(own, typical)

    def _typical_per_mm(self, values: Floats) -> float:
        """The base material's attenuation, unless the whole object is lighter."""
        return float(np.clip(values.max(), 1e-3 * self._base_per_mm, self._base_per_mm))

    def _to_phantom(self, values: Floats) -> Phantom:
        grid = self._grid
        self.attenuation = values * np.clip(values / (_AIR_BELOW * self._typical_per_mm(values)) - 1, 0, 1)
        densities = decompose(self.attenuation, self._materials, self.energy_kev)
        body = {material: grid.padded(density, self._extend) for material, density in densities.items()}
        return trimmed(added([body, self._extra], grid.whole))

    def project(self, phantom: Phantom) -> tuple[Floats, Floats]:
        """An object's line integrals in the lit pixels: at `energy_kev`, and as the detector reads them."""
        mass = mass_thickness(self._scan.scanner, phantom, threads=self._settings.threads)
        attenuation = np.array(
            [m.attenuation_cm2_g(self.energy_kev)[0] for m in phantom.materials], np.float32
        )
        read = self._beam.line_integrals(phantom.materials, mass)
        return self._scan.crop(np.tensordot(attenuation, mass, 1)), self._scan.crop(read)

    def _learn(self, wanted: Floats, found: Floats) -> None:
        """Scales each voxel of later objects by how much the rays through it fell short in the last one.

        This is a step of multiplicative ART. It mends what FDK gets wrong in truncated rows and wide cones.
        """
        if self._reconstructor is None:
            wanted, found = (self._scan.blur(np.maximum(lines, 0), DETAIL_WIDTH) for lines in (wanted, found))
            shortfall = (wanted - found) / (
                np.maximum(wanted, found) + np.float32(0.02 * wanted.max() + 1e-6)
            )
            self._log_gain += self._mean_over_views(shortfall)
            np.clip(self._log_gain, -3, 0.7, out=self._log_gain)

    def _hull(self, line_integrals: Floats, typical_per_mm: float) -> Floats:
        """0 at voxels that some views see against the open beam, and 1 at the others.

        FDK leaves streaks and cone-beam haze there. They are faint, but in the full beam they scatter much.
        """
        least = min(_CLEAR_VOXELS * typical_per_mm * self._grid.inner.voxel_mm[0], 0.05)
        clear = np.clip(1 - line_integrals / least, 0, 1, dtype=np.float32)
        return np.asarray(np.clip(2 - self._mean_over_views(clear) / _CLEAR_VIEWS, 0, 1))

    def _mean_over_views(self, frames: Floats) -> Floats:
        return self._fdk(frames, "none") / self._coverage

    def _fdk(self, frames: Floats, window: str, edge_per_mm: float = 0.0) -> Floats:
        scan, grid = self._scan, self._grid
        margins = (max(grid.radius_mm - scan.field.radius_mm, 0), grid.inner.size[2] * grid.inner.voxel_mm[2])
        fdk = start_fdk(scan.scanner, grid.inner, self._settings, window, edge_per_mm, margins)
        fdk.add(scan.uncrop(frames), None)
        return fdk.finish()
