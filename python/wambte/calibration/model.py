"""From the unknowns to a small volume at one energy, and how that volume changes with each of them."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from wambte import _core
from wambte._values import Doubles, Floats
from wambte.calibration.beam import AtOneEnergy, Beam, at_one_energy
from wambte.calibration.binned import Binned
from wambte.calibration.panel import Panel
from wambte.calibration.scatter import unit_scatter
from wambte.calibration.unknowns import Unknown, Values
from wambte.correction.frames import whole_scanner
from wambte.describe.field import FieldOfView
from wambte.describe.materials import DENSEST_G_CM3, Material
from wambte.describe.reconstruction import Reconstruction
from wambte.describe.scan import Scan
from wambte.describe.scanner import Scanner
from wambte.describe.settings import Settings, instruction_set
from wambte.describe.volume import Phantom, VoxelGrid
from wambte.errors import InputError
from wambte.plan import mass_thickness

_MOST_VOXELS_ACROSS = 96
_MOST_SLICES = 40
_LEAST_PRIMARY_SHARE = 0.03
_PURE_UP_TO = 1.1  # Soft tissue is water of up to this density, not water with a little bone in it.


@dataclass(frozen=True)
class Estimate:
    """The scan as corrected with some values of the unknowns."""

    values: Values
    read: Floats
    """Line integrals in the scanner's own spectrum."""
    one_energy: AtOneEnergy
    volume: Floats
    """Attenuation per mm at the model's `energy_kev`."""


@dataclass(frozen=True)
class Derivative:
    """Of an estimate's line integrals and of its volume, by one unknown."""

    read: Floats
    volume: Floats


class Model:
    """Scatter and the denser materials are held fixed while the unknowns vary, and renewed between steps."""

    def __init__(
        self,
        scan: Scan,
        wanted: Reconstruction,
        binned: Binned,
        panel: Panel,
        keep: Collection[str],
        settings: dict[str, Any],
    ) -> None:
        self._binned, self._wanted, self._settings = binned, wanted, settings
        self.scanner, self.panel = binned.scanner(whole_scanner(scan)), panel
        self.beam, self._stated_scale = Beam(self.scanner, keep), scan.scatter_scale
        self.unknowns = [*panel.unknowns, *self.beam.unknowns]
        if "scatter" not in keep:
            self.unknowns.append(Unknown("scatter", "scatter", 1.0, 0.5, 0.02, 3.0))
        self.defaults = {unknown.name: float(unknown.default) for unknown in self.unknowns}

        energy, shares = self.beam.detected(self.defaults)
        self.energy_kev = 1.1 * float(shares.mean(axis=0) @ energy) if energy.size > 1 else float(energy[0])
        listed = {m: float(m.attenuation_per_mm(self.energy_kev)[0]) for m in wanted.materials or ()}
        solids = {m: level for m, level in listed.items() if (m.density_g_cm3 or 0) >= 0.5} or listed
        self.per_mm = dict(sorted(solids.items(), key=lambda pair: pair[1]))
        """The attenuation of each listed solid, from the least up. The first is the base."""
        self.field = FieldOfView.of(self.scanner)
        self.grid = _grid(self.field, self.scanner.detector.pixel_mm)
        self.sees_air = panel.air[binned.views].any(axis=(1, 2))
        self._scatter = np.zeros(self.scanner.shape, np.float32)
        self._denser: dict[Material, Floats] = {}

    def scale(self, values: Values) -> float:
        return float(values.get("scatter", self._stated_scale))

    def renew_scatter(self, values: Values, effort: int) -> None:
        scanner, scale = self.beam.applied(values, self.scanner), max(self.scale(values), 0.02)
        scan = Scan(scanner, self._measured(values), flat=1, scatter_scale=scale)
        self._scatter = unit_scatter(scan, self._wanted, effort, self._settings)
        if effort > 0:
            arriving, scatter = self._every_view(values)
            self.panel.narrow_air(arriving / (1 + scatter))

    def renew_materials(self, volume: Floats, base_per_mm: float) -> None:
        """A voxel above the base's attenuation is a mix, by volume, of the materials that it lies between."""
        denser = [m for m in list(self.per_mm)[1:] if self.per_mm[m] > 1.2 * base_per_mm]
        levels = [_PURE_UP_TO * base_per_mm, *(self.per_mm[m] for m in denser)]
        # What reaches an end of the grid goes on past it.
        pad, grid = self.grid.size[2] // 3 + 1, self.grid
        smooth = np.pad(ndimage.gaussian_filter(volume, (0, 0.5, 0.5)), ((pad, pad), (0, 0), (0, 0)), "edge")
        origin = np.subtract(grid.origin_mm, (0, 0, pad * grid.voxel_mm[2]))
        densities = {}
        for material, own in zip(denser, np.eye(len(levels))[1:], strict=True):
            filled = np.interp(smooth, [*levels, 2 * levels[-1]], [*own, 2 * own[-1]]).astype(np.float32)
            if filled.any():
                densities[material] = np.minimum(filled * (material.density_g_cm3 or 0), DENSEST_G_CM3)
        self._denser = {}
        if densities:
            body = Phantom(densities, grid=VoxelGrid(smooth.shape[::-1], grid.voxel_mm, origin))
            masses = mass_thickness(self.scanner, body, threads=self._settings.get("threads"), device="cpu")
            self._denser = dict(zip(body.materials, masses, strict=True))

    def estimate(self, values: Values) -> Estimate:
        read = self.read(values)
        one = at_one_energy(self.beam, values, read, next(iter(self.per_mm)), self._denser, self.energy_kev)
        return Estimate(values, read, one, self.fdk(one.lines))

    def derivative(self, at: Estimate, unknown: Unknown) -> Derivative:
        name, step = unknown.name, 0.02 * unknown.sigma
        if name in at.one_energy.by_unknown:
            read, lines = np.broadcast_to(np.float32(0), at.read.shape), at.one_energy.by_unknown[name]
        else:
            read = (self.read({**at.values, name: at.values[name] + step}) - at.read) / step
            lines = read * at.one_energy.by_reading
        # FDK is linear but for how it continues a row that the panel cuts off.
        return Derivative(read, (self.fdk(at.one_energy.lines + step * lines) - at.volume) / step)

    def read(self, values: Values) -> Floats:
        measured = self._measured(values)
        primary = np.maximum(measured - self.scale(values) * self._scatter, _LEAST_PRIMARY_SHARE * measured)
        return np.asarray(self._binned.excess - np.log(primary))

    def exposures(self, values: Values) -> Doubles:
        """Of every view of the scan."""
        return self.panel.exposure(values, *self._every_view(values), np.arange(len(self._binned.share)))

    def uncorrected(self, stated: Scanner) -> Floats:
        """The volume under the geometry of this scanner, with nothing removed."""
        lines = self._binned.excess - np.log(self._binned.share[self._binned.views])
        try:
            return self.fdk(lines, scanner=self._binned.scanner(stated))
        except InputError:  # The stated geometry may be one that FDK refuses.
            return self.fdk(lines)

    def fdk(self, lines: Floats, edge_factor: float = 1.0, scanner: Scanner | None = None) -> Floats:
        """`edge_factor` scales the attenuation of what is taken to lie beside the field."""
        edge = edge_factor * next(iter(self.per_mm.values())) * self._wanted.extend
        threads = Settings(**self._settings).threads or 0
        fdk = _core.Fdk(
            scanner or self.scanner, self.grid, "cosine", edge, 0, 0, threads, instruction_set(), "cpu"
        )
        fdk.add(np.ascontiguousarray(lines, np.float32), None)
        return fdk.finish()

    def _every_view(self, values: Values) -> tuple[Floats, Floats]:
        """The signal that reached the panel, and the scatter of the nearest view that is fitted."""
        every, views = np.arange(len(self._binned.share)), self._binned.views
        nearest = np.rint(np.interp(every, views, np.arange(views.size))).astype(int)
        return self.panel.arriving(values, every), self.scale(values) * self._scatter[nearest]

    def _measured(self, values: Values) -> Floats:
        arriving, views = self.panel.arriving(values, self._binned.views), self._binned.views
        exposure = self.panel.exposure(values, arriving, self.scale(values) * self._scatter, views)
        return np.asarray(arriving / exposure.astype(np.float32)[:, None, None])


def _grid(field: FieldOfView, pixel_mm: tuple[float, float]) -> VoxelGrid:
    """The part of the field that every view sees."""
    across = min(_MOST_VOXELS_ACROSS, round(2 * field.radius_mm * field.zoom / pixel_mm[0]))
    voxel, narrowing = 2 * field.radius_mm / across, min(0.7 * field.radius_mm / field.source_mm, 0.5)
    low, high = field.z_mm[0] + narrowing * abs(field.z_mm[0]), field.z_mm[1] - narrowing * abs(field.z_mm[1])
    low, high = (low, high) if high > low else field.z_mm
    slices = int(np.clip((high - low) * field.zoom / pixel_mm[1], 1, _MOST_SLICES))
    corner, height = -(across - 1) / 2 * voxel, (high - low) / slices
    return VoxelGrid((across, across, slices), (voxel, voxel, height), (corner, corner, low + height / 2))
