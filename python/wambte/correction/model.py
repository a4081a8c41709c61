"""From line integrals to an object that the solver can take."""

import math
from collections.abc import Sequence

import numpy as np

from wambte import _core
from wambte._values import Floats
from wambte.correction.beam import Beam, Linearisation
from wambte.correction.binned import BinnedScan
from wambte.correction.fdk import Reconstructor, UserReconstruction, start_fdk
from wambte.correction.field import rays
from wambte.correction.output import base_material
from wambte.correction.placing import DENSEST_G_CM3, added, bounds_mm, resampled, trimmed
from wambte.materials import Material
from wambte.plan import mass_thickness
from wambte.reconstruction import Reconstruction
from wambte.settings import Settings
from wambte.volume import Phantom, VoxelGrid

_AIR_BELOW = 0.04  # Of the object's attenuation: what is fainter is noise and streaks.
_MEAN_FREE_PATHS_BEYOND = 2.0  # Few photons come back from deeper in a part that the beam does not light.
_CLEAR_VOXELS = 0.25
_MOST_VOXELS_ACROSS = 112
_CLEAR_VIEWS = 0.03
_WINDOW = "ramp"


def decompose(
    attenuation: Floats, materials: Sequence[Material], energy_kev: float
) -> dict[Material, Floats]:
    """Densities with this attenuation per mm at this energy.

    A voxel is a mixture by volume of the two materials next below and above it, with vacuum as the lowest.
    Past the highest, it is that material at a greater density.
    """
    by_level = {float(m.attenuation_per_mm(energy_kev)[0]): m for m in reversed(materials)}
    levels = [0.0, *sorted(by_level)]
    densities = {}
    for k, level in enumerate(levels[1:], 1):
        share = (attenuation - levels[k - 1]) / (level - levels[k - 1])
        beyond = (
            (levels[k + 1] - attenuation) / (levels[k + 1] - level)
            if k + 1 < len(levels)
            else attenuation / level
        )
        density = np.where(attenuation < level, share, beyond) * (by_level[level].density_g_cm3 or 0)
        densities[by_level[level]] = np.clip(density, 0, DENSEST_G_CM3)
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
        self._threads = settings.threads or 0
        self._beam = Beam(scan.scanner)
        base = base_material(reconstruction, self._beam.mean_kev())
        # Near the energy that gets through a typical object, beam hardening is a small correction.
        self.energy_kev = self._beam.mean_kev(base, 2 / base.attenuation_per_mm(self._beam.mean_kev())[0])
        self._base_per_mm = float(base.attenuation_per_mm(self.energy_kev)[0])
        self._linearisation = Linearisation(self._beam, base, self.energy_kev, scan.columns)
        self._lay_out(reconstruction.extra)
        self._extra = resampled(reconstruction.extra, self.grid) if reconstruction.extra else {}
        self._extra_lines = self.project(Phantom(self._extra, grid=self.grid))[0] if self._extra else 0
        self.attenuation = np.zeros(self._inner.shape, np.float32)
        """Of the last object, per mm at `energy_kev`, without the extra one."""

    def _lay_out(self, extra: Phantom | None) -> None:
        """Sets the grid that is reconstructed, and the larger one of the whole object."""
        field, detector = self._scan.field, self._scan.scanner.detector
        voxel = detector.pixel_mm[0] / field.zoom
        own = self._extend and self._reconstructor is None
        radius = min(field.radius_mm + own * self._cut_off_mm(), field.clearance_mm)
        voxel = max(voxel, 2 * radius / _MOST_VOXELS_ACROSS)
        self._radius_mm = min(radius, 0.97 * field.clearance_mm - voxel)
        across = 2 * max(1, math.ceil(self._radius_mm / voxel))
        low, high = field.z_mm
        depth = min(self._radius_mm / field.source_mm, 0.5)
        # The cone lights more on its far side than at the axis, and sees less in every view on its near side.
        # FDK repeats its outer rows there; another reconstructor is trusted only where all views see.
        cone = detector.rows * detector.pixel_mm[1] / field.zoom / 2 * depth
        spread = min(cone, (high - low) / 2 * depth) * (1 if own else -1 if self._extend else 0)
        slices = max(1, round((high - low + 2 * spread) / voxel))
        height = (high - low + 2 * spread) / slices
        corner = -(across - 1) / 2 * voxel
        self._inner = VoxelGrid(
            (across, across, slices), (voxel, voxel, height), (corner, corner, low - spread + height / 2)
        )
        beyond = min(_MEAN_FREE_PATHS_BEYOND / self._base_per_mm, self._radius_mm) + self._unseen_beam_mm()
        pads = np.zeros((2, 3), int)
        pads[:, 2] = math.ceil((beyond - min(spread, 0)) / max(height, voxel / 8))
        if extra is not None:
            outside = (bounds_mm(extra.grid) - bounds_mm(self._inner)) * [[-1], [1]]
            pads[:, :2] = np.clip(np.ceil(outside[:, :2] / voxel), 0, across)
        self._pads = pads.T[::-1]
        self.grid = VoxelGrid(
            self._inner.size + pads.sum(axis=0),
            self._inner.voxel_mm,
            self._inner.origin_mm - pads[0] * self._inner.voxel_mm,
        )

    def _cut_off_mm(self) -> float:
        """How far the object may go on sideways: half the longest chord that grazes the field."""
        sides = -np.log(self._scan.measured[:, :, [0, -1]])
        # An offset panel's inner edge is the one that is always deep in the shadow.
        deepest = float(np.quantile(sides, 0.98, axis=(0, 1))[self._outer_sides()].max())
        # Scatter hides a part of that chord, and a flat body goes on farther than a round one.
        return 0.75 * max(deepest, 0) / self._base_per_mm

    def _outer_sides(self) -> list[int]:
        scanner, columns = self._scan.scanner, self._scan.columns
        ray = rays(
            scanner, np.array([columns.start - 0.5, columns.stop - 0.5]), (scanner.detector.rows - 1) / 2
        )
        source = scanner.vectors()[:, :1]
        lever = np.abs(np.cross(source, ray)[..., 2] / np.linalg.norm(ray, axis=2)).mean(axis=0)
        return [side for side in (0, 1) if lever[side] >= 0.9 * lever.max()]

    def _unseen_beam_mm(self) -> float:
        """How far along z the collimated field reaches past the detector, at the axis."""
        scanner = self._scan.scanner
        if scanner.source.field_mm is None:
            return 0.0
        half, middle = scanner.detector.rows * scanner.detector.pixel_mm[1] / 2, scanner.panel_offset_mm()[1]
        past = max(abs(edge - middle) for edge in scanner.source.field_mm[1]) - half
        return min(max(past, 0) / self._scan.field.zoom, 2 * self._radius_mm)

    def linearised(self, line_integrals: Floats) -> Floats:
        return self._linearisation.apply(line_integrals.copy(), self._threads)

    def build(self, line_integrals: Floats, lack: Floats, gain) -> Phantom:
        """From line integrals at `energy_kev`, of the object and the extra one together."""
        own = line_integrals - self._extra_lines
        values = self._reconstruct(own + lack)
        x = self._inner.origin_mm[0] + np.arange(self._inner.size[0]) * self._inner.voxel_mm[0]
        radius = np.hypot(x, x[:, None])
        values *= radius <= self._radius_mm
        typical = max(min(self._base_per_mm, float(values.max())), 1e-3 * self._base_per_mm)
        if self._reconstructor is None:
            values *= self._hull(own, typical)
        # Outside the field only the outline means anything, so it is filled evenly.
        outside = radius > self._scan.field.radius_mm
        values[:, outside] = np.minimum(values[:, outside], typical) * np.clip(4 * values[:, outside] / typical - 1, 0, 1)
        if self._reconstructor is None:
            if not hasattr(self,'_seen'): self._seen = np.maximum(self._reconstruct(np.ones_like(own), "none"), 0.1)
            values *= np.exp(self._reconstruct(gain, "none") / self._seen)
        self.attenuation = values * np.clip(values / (_AIR_BELOW * typical) - 1, 0, 1)
        body = {
            material: np.pad(
                np.pad(density, (self._pads[0], (0, 0), (0, 0)), "edge" if self._extend else "constant"),
                ((0, 0), *self._pads[1:]),
            )
            for material, density in decompose(self.attenuation, self._materials, self.energy_kev).items()
        }
        return trimmed(added([body, self._extra], self.grid))

    def _reconstruct(self, frames: Floats, window: str = "") -> Floats:
        window = window or _WINDOW
        target: _core.Fdk | UserReconstruction
        if self._reconstructor:
            target = UserReconstruction(self._reconstructor, self._scan.scanner, self._inner)
        else:
            edge = self._base_per_mm if self._extend and window != "none" else 0
            margins = (max(self._radius_mm - self._scan.field.radius_mm, 0), 1e6)
            target = start_fdk(self._scan.scanner, self._inner, self._settings, window, edge, margins)
        target.add(self._scan.uncrop(frames), None)
        return target.finish()

    def _hull(self, line_integrals: Floats, typical_per_mm: float) -> Floats:
        """0 at voxels that some views see against the open beam, and 1 at the others.

        FDK leaves streaks and cone-beam haze there. They are faint, but in the full beam they scatter much.
        """
        clear = np.clip(1 - line_integrals / (_CLEAR_VOXELS * typical_per_mm * self._inner.voxel_mm[0]), 0, 1)
        # Each voxel's weights add up to half a turn times the magnification.
        share = self._reconstruct(clear, "none") / np.float32(np.pi * self._scan.field.zoom)
        return np.clip(2 - share / _CLEAR_VIEWS, 0, 1)

    def project(self, phantom: Phantom) -> tuple[Floats, Floats]:
        """An object's line integrals in the lit pixels: at `energy_kev`, and as the detector reads them."""
        mass = mass_thickness(self._scan.scanner, phantom, threads=self._settings.threads)
        attenuation = np.array(
            [m.attenuation_cm2_g(self.energy_kev)[0] for m in phantom.materials], np.float32
        )
        read = self._beam.line_integrals(phantom.materials, mass)
        return self._scan.crop(np.tensordot(attenuation, mass, 1)), self._scan.crop(read)
