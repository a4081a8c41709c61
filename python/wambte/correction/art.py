"""Multiplicative ART, which mends what FDK gets wrong in truncated rows and wide cones."""

from collections.abc import Callable

import numpy as np

from wambte._values import Floats
from wambte.correction.binned import BinnedScan
from wambte.correction.fdk import describe_orbit, start_fdk
from wambte.correction.model_grid import ModelGrid
from wambte.correction.views import Indices
from wambte.describe.materials import water
from wambte.describe.settings import Settings
from wambte.describe.volume import Phantom
from wambte.errors import InputError
from wambte.plan import mass_thickness

_SUBSET_ORDER = (0, 2, 1, 3)  # Each lies as far as may be from the one before.
_SWEEPS = 2
_LOG_GAIN_RANGE = (-3.0, 1.5)


class Art:
    """A gain for each voxel of the inner grid, which is kept from one iteration to the next."""

    def __init__(self, scan: BinnedScan, grid: ModelGrid, settings: Settings) -> None:
        self._scan, self._grid, self._settings = scan, grid, settings
        self._log_gain = np.zeros(grid.inner.shape, np.float32)
        self._views = [np.arange(len(scan.views)), *(_subsets(scan, grid) if grid.truncated else ())]
        self._coverage = [
            np.maximum(self.fdk(np.ones_like(scan.measured[views]), "none", views=views), 1e-3)
            for views in self._views
        ]

    def gain(self) -> Floats:
        return np.exp(self._log_gain)

    def learn(self, wanted: Floats, found: Floats, subset: int = 0) -> None:
        """Scales each voxel by how much the rays through it fell short. Subset 0 is all the views."""
        wanted, found = (self._scan.blur(np.maximum(x, 0), self._grid.detail_width) for x in (wanted, found))
        shortfall = (wanted - found) / (np.maximum(wanted, found) + np.float32(0.02 * wanted.max() + 1e-6))
        self._log_gain += self.mean_over_views(shortfall, subset)
        np.clip(self._log_gain, *_LOG_GAIN_RANGE, out=self._log_gain)

    def sweep(self, wanted: Floats, attenuation: Callable[[], Floats]) -> None:
        """Many steps, each on a part of the views. Only where rows are cut is FDK far enough off for that.

        `attenuation` gives the object with the present gain.
        """
        for subset in [*range(1, len(self._views))] * _SWEEPS:
            views, values = self._views[subset], attenuation()
            top = max(float(values.max()), 1e-12)
            shape = Phantom({water(): values / top}, grid=self._grid.inner)
            mass = mass_thickness(
                self._scan.scanner.select(views),
                shape,
                threads=self._settings.threads,
                device=self._settings.device,
            )
            self.learn(wanted[views], self._scan.crop(mass[0]) * (10 * top), subset)

    def mean_over_views(self, frames: Floats, subset: int = 0) -> Floats:
        """Of the rays through each voxel."""
        return np.asarray(self.fdk(frames, "none", views=self._views[subset]) / self._coverage[subset])

    def fdk(
        self, frames: Floats, window: str, edge_per_mm: float = 0.0, views: Indices | None = None
    ) -> Floats:
        scan, grid = self._scan, self._grid
        scanner = scan.scanner if views is None else scan.scanner.select(views)
        margins = (max(grid.radius_mm - scan.field.radius_mm, 0), grid.inner.size[2] * grid.inner.voxel_mm[2])
        fdk = start_fdk(scanner, grid.inner, self._settings, window, edge_per_mm, margins)
        fdk.add(scan.uncrop(frames), None)
        return fdk.finish()


def _subsets(scan: BinnedScan, grid: ModelGrid) -> list[Indices]:
    """Interleaved parts of the views, or all of them if a part has too few for FDK."""
    every = np.arange(len(scan.views))
    ends = every[:0] if scan.path.closed else every[[0, -1]]  # A short scan has no arc to spare.
    parts = [np.union1d(every[k :: len(_SUBSET_ORDER)], ends) for k in _SUBSET_ORDER]
    try:
        for views in parts:
            describe_orbit(scan.scanner.select(views), grid.inner)
    except InputError:
        return [every] * len(parts)
    return parts
