"""Ranking the blocks of a level by the detail energy of any wavelet."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wambte._values import Doubles, Floats
from wambte.describe.scanner import Scanner
from wambte.describe.volume import Phantom, VoxelGrid
from wambte.plan import Plan, detail_energy

RANDOM = "random"
"""The control: blocks in no order."""
_MARGIN_BLOCKS = 4  # Of vacuum on each side, so that the periodic transform does not wrap.


class Blocks:
    """The solver's blocks of one level, and the object on the solver's voxels, which it may turn or split."""

    def __init__(self, scanner: Scanner, phantom: Phantom, level: int, threads: int | None) -> None:
        settings: dict[str, Any] = {"threads": threads, "device": "cpu"}
        grid = Plan(scanner, phantom, method="coarse", level=level, **settings).refinement().grid
        self.level, self.shape = level, detail_energy(scanner, phantom, level, **settings).shape
        self._side = [2 ** int(np.ceil(np.log2(n / b))) for n, b in zip(grid.shape, self.shape, strict=True)]
        kev = scanner.source.spectrum.mean_kev
        self.weights = tuple(float(m.attenuation_cm2_g(kev)[0]) ** 2 for m in phantom.materials)
        self._densities = [resampled(density, phantom.grid, grid) for density in phantom.densities]
        self.occupied = self._sums(np.sum(self._densities, axis=0)) > 0

    def energy(self, wavelet: str) -> Doubles:
        """The material-weighted energy of all detail coefficients of levels 1 to W, by block."""
        import pywt

        if wavelet == RANDOM:
            return np.random.default_rng(0).random(self.shape)
        step = 2**self.level
        margin, shape = _MARGIN_BLOCKS * step, self._densities[0].shape
        padding = [(margin, margin + -n % step) for n in shape]
        spread: Any = 0
        for weight, density in zip(self.weights, self._densities, strict=True):
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Level value", UserWarning)
                _, *levels = pywt.wavedecn(np.pad(density, padding), wavelet, "periodization", self.level)
            energy = np.zeros(levels[0]["ddd"].shape)
            for bands in levels:
                energy = (energy + sum(band**2 for band in bands.values())) / 8
                energy = energy.repeat(2, 0).repeat(2, 1).repeat(2, 2)
            spread = spread + weight * energy[margin:, margin:, margin:]
        return self._sums(spread)

    def strongest(self, energy: Doubles, share: float) -> NDArray[np.bool_]:
        """The mask of that share of the blocks with matter."""
        order = np.argsort(-np.where(self.occupied, energy, -1), axis=None, kind="stable")
        mask = np.zeros(self.shape, bool)
        mask.flat[order[: round(share * self.occupied.sum())]] = True
        return mask

    def _sums(self, values: Any) -> Doubles:
        for axis, (count, side) in enumerate(zip(self.shape, self._side, strict=True)):
            kept = values.take(np.arange(min(count * side, values.shape[axis])), axis)
            values = np.add.reduceat(kept, np.arange(count) * side, axis, dtype=np.float64)
        return np.asarray(values)


def resampled(values: Floats, grid: VoxelGrid, onto: VoxelGrid) -> Floats:
    """The nearest voxel's value, on a grid that covers the same box."""
    from scipy.ndimage import affine_transform

    to_index = np.array(grid.axes) / np.array(grid.voxel_mm)[:, None]
    matrix = to_index @ (np.array(onto.axes).T * onto.voxel_mm)
    offset = to_index @ np.subtract(onto.origin_mm, grid.origin_mm)
    return np.asarray(
        affine_transform(values, matrix[::-1, ::-1], offset[::-1], onto.shape, order=0, mode="nearest")
    )
