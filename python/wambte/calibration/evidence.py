"""What a right correction must show: air is empty, and the bulk of the object is even and a listed material.

Each kind of evidence is a list of misfits that would be 0, with their derivatives by the unknowns.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, spatial

from wambte._values import Doubles, Floats
from wambte.calibration.model import Derivative, Estimate, Model
from wambte.checks.smoothing import noise_of
from wambte.describe.materials import Material, water

Mask = NDArray[np.bool_]
_BLOCK = (2, 3, 3)  # Misfits are means over such blocks, which have less noise and fewer streaks.
_RAY_BLOCK = (6, 3, 3)
_SOFT_TISSUE = 1.045  # Over water: between brain's 1.04 and muscle's 1.05.
_DENSITY_SPREAD = (0.005, 0.008)  # Of a made material about its listed density, and of soft tissue.
_LEAST_BLOCKS = 12
_EVEN = 0.015
_NEIGHBOURS = 8
_SLOPE, _BOWL = (
    0.02,
    0.04,
)  # How much denser a real object may be on one side, and at its rim than its middle.
_BULK_WINDOW = 0.22  # Wide enough for fat beside muscle.


@dataclass(frozen=True)
class Evidence:
    name: str
    misfit: Doubles
    slopes: Doubles
    """Misfits x (unknowns, then nuisances). A nuisance has a prior of 0 +- 1."""
    independent: float
    """How many of the misfits count. Their errors are mostly the object's and the method's, not noise."""
    least_spread: float
    """No closer fit than this is believed."""
    stray_range: float
    """The width over which misfits lie that are something else than they were taken for."""
    companions: tuple["Companion", ...] = ()
    """The other even matter that there may be; at most one of these."""
    neighbours: NDArray[np.intp] | None = None
    """With companions: for each misfit, those that lie next to it."""


@dataclass(frozen=True)
class Companion:
    """A second kind of even matter, such as fat beside muscle. Its step from the bulk is no shading."""

    offsets: tuple[float, float]
    """The range of its level, from the bulk's and as a share of it."""
    most_share: float
    first_bulk: float = 0.0
    """Where to begin the search for the bulk's own level."""


_IN_A_BODY = (Companion((-0.19, -0.09), 0.8), Companion((-0.19, -0.09), 0.8, 0.1))
_IN_A_PART = (Companion((-0.2, -0.05), 0.6), Companion((-0.2, -0.05), 0.6, 0.05), Companion((0.05, 0.2), 0.4))


@dataclass(frozen=True)
class Bulk:
    """The commonest even matter in the volume."""

    per_mm: float
    material: Material
    """The nearest of those listed."""
    expected_per_mm: float
    in_a_body: bool = False


class Regions:
    """Which voxels and rays are evidence. `shading` is how far they may yet be off, over the bulk."""

    def __init__(self, model: Model, at: Estimate, shading: float) -> None:
        self._model, self._at = model, at
        smooth = ndimage.gaussian_filter(at.volume, (0.4, 0.8, 0.8))
        high, low = ndimage.maximum_filter(smooth, 3), ndimage.minimum_filter(smooth, 3)
        x = model.grid.origin_mm[0] + model.grid.voxel_mm[0] * np.arange(model.grid.size[0])
        seen = np.hypot(x, x[:, None]) < model.field.radius_mm - 3 * model.grid.voxel_mm[0]
        lightest = next(iter(model.per_mm.values()))
        noise = noise_of(at.volume[:, len(x) // 4 : -len(x) // 4, len(x) // 4 : -len(x) // 4])
        even = seen & (low > 0.35 * lightest) & (high - low < 0.12 * smooth + 2 * noise)
        enough = even.sum() > _LEAST_BLOCKS * np.prod(_BLOCK)
        self.bulk = _bulk(smooth, even, model.per_mm) if enough else None
        self.level = self.bulk.per_mm if self.bulk else min(lightest, float(np.percentile(smooth, 99.5)))

        local = ndimage.gaussian_filter(smooth * even, 1.5) / (
            ndimage.gaussian_filter(even * np.float32(1), 1.5) + 1e-9
        )
        empty = seen & (high < 0.35 * min(self.level, lightest))
        enclosed = _enclosed(smooth > 0.5 * min(self.level, lightest))
        masks = {
            "bulk": even & (np.abs(local / self.level - 1) < max(shading, _BULK_WINDOW)) & enough,
            "cavities": empty & enclosed & (smooth < 2 * shading * self.level),
            "air": ndimage.minimum_filter(empty, (1, 3, 3)) & ~enclosed,
        }
        self._blocks = {name: _Blocks(mask, _BLOCK) for name, mask in masks.items()}
        self.inside: Mask = seen & (low > 0.35 * self.level)
        """The object, without its skin."""

        clear = np.zeros(at.read.shape, bool)
        lines = ndimage.gaussian_filter(at.read, (0, 0.7, 0.7))
        clear[:, *model.panel.lit] = ndimage.maximum_filter(lines, (1, 3, 3))[:, *model.panel.lit] < 0.08
        self._rays = _Blocks(clear & np.reshape(model.sees_air, (-1, 1, 1)), _RAY_BLOCK)

    @property
    def base_per_mm(self) -> float:
        """What the base material reads in the volume as it is."""
        base, listed = next(iter(self._model.per_mm.items()))
        return self.bulk.per_mm if self.bulk and self.bulk.material == base else listed

    def growth_of(self, change: Floats) -> float:
        """The usual share by which a change of the volume raises the object."""
        return (
            float(np.median(change[self.inside] / self._at.volume[self.inside])) if self.inside.any() else 0.0
        )

    def size_of(self, change: Floats) -> float:
        """The mean size of a change of the volume in the object, over the bulk's attenuation."""
        return float(np.abs(change[self.inside]).mean() / self.level) if self.inside.any() else 0.0

    def evidence(
        self, derivatives: Sequence[Derivative], unevenness: float, graded: bool = False
    ) -> list[Evidence]:
        """`unevenness` is the spread that the last step left in the bulk.

        A `graded` object may get denser or lighter towards its rim, which is also what shading looks like.
        """
        at, model = self._at, self._model
        # What lies beside the field is a guess, and so is what it does to the volume.
        beside = model.fdk(at.one_energy.lines, edge_factor=0.5) - at.volume
        volumes = [at.volume, *(d.volume for d in derivatives), beside]
        means = {name: blocks.means(volumes) / self.level for name, blocks in self._blocks.items()}
        found = []
        if self.bulk and len(bulk := means["bulk"]) >= _LEAST_BLOCKS:
            # All is relative to the bulk, or a lighter object would pass for a more even one.
            level = np.median(bulk[:, 0])
            growth = np.append(0, bulk[:, 1:].mean(axis=0)) / level
            means = {name: (rows - rows[:, :1] * growth) / level for name, rows in means.items()}
            places = self._blocks["bulk"].places()
            outwards = np.sum(places[:, 1:] ** 2, axis=1)
            real = np.c_[places * _SLOPE, (outwards - outwards.mean()) * _BOWL * graded]
            # A wide spread is anatomy and not noise, and its errors do not average out.
            independent = 100 * (_EVEN / max(unevenness, _EVEN)) ** 2
            even = _evidence(
                "bulk", means["bulk"], 1, np.c_[np.full(len(bulk), -0.1), real], independent, 0.004
            )
            companions = _IN_A_BODY if self.bulk.in_a_body else _IN_A_PART
            found.append(replace(even, companions=companions, neighbours=self._blocks["bulk"].neighbours()))
            growth[0] = np.log(level * self.level / self.bulk.expected_per_mm)
            if abs(growth[0]) < 0.45:  # Else it is no listed material, such as a foam or a lattice.
                spread = _DENSITY_SPREAD[self.bulk.in_a_body]
                found.append(_evidence("density", growth[None], 0, np.array([[0.1, 0, 0, 0, 0]]), 0, spread))
        rays = self._rays.means([at.read, *(d.read for d in derivatives), np.zeros_like(at.read)])
        for name, rows, independent, least in (
            ("cavities", means["cavities"], 30, 0.01),
            ("air", means["air"], 50, 0.004),
            ("rays", rays, 50, 0.001),
        ):
            if len(rows) >= _LEAST_BLOCKS:
                found.append(_evidence(name, rows, 0, np.zeros((len(rows), 5)), independent, least))
        return found


def _evidence(
    name: str, rows: Doubles, aim: float, nuisances: Doubles, independent: float, least: float
) -> Evidence:
    return Evidence(
        name,
        rows[:, 0] - aim,
        np.hstack([rows[:, 1:], nuisances]),
        min(independent, len(rows) / 3),
        least,
        0.08 if name == "rays" else 0.3,
    )


def _bulk(smooth: Floats, even: Mask, per_mm: dict[Material, float]) -> Bulk:
    logs = np.log(smooth[even])
    counts, edges = np.histogram(logs, np.arange(logs.min() - 0.1, logs.max() + 0.1, 0.004))
    counts, middles = ndimage.gaussian_filter1d(counts * 1.0, 4), np.exp(edges[:-1] + 0.002)
    level = middles[counts.argmax()]
    material = min(per_mm, key=lambda m: abs(np.log(level / per_mm[m])))
    is_water = material.mass_fractions == water().mass_fractions and material.density_g_cm3 == 1
    if is_water and _has_a_skeleton(smooth, even, level):
        # Soft tissue is denser than water, and fat may outnumber it.
        peaks = (counts == ndimage.maximum_filter1d(counts, 9)) & (counts > 0.2 * counts.max())
        return Bulk(
            float(middles[peaks & (middles < 1.2 * level)].max()),
            material,
            _SOFT_TISSUE * per_mm[material],
            True,
        )
    return Bulk(float(level), material, per_mm[material])


def _has_a_skeleton(smooth: Floats, even: Mask, level: float) -> bool:
    """Bones are thin, uneven and bent. The inserts of a phantom have an even core, or are straight rods."""
    dense = smooth > 1.3 * level
    if dense.sum() < 0.02 * np.sum(smooth > 0.5 * level):
        return False
    cored = ndimage.maximum_filter(dense & even, 9)
    in_slices = dense[dense.any(axis=(1, 2))]
    straight = np.sum(in_slices & (in_slices.mean(axis=0) > 0.7))
    return bool(max(np.sum(dense & cored), straight) < 0.7 * dense.sum())


def _enclosed(matter: Mask) -> Mask:
    """Voxels with matter on all four sides in their slice."""
    sides = [np.logical_or.accumulate(matter, axis) for axis in (1, 2)]
    sides += [np.flip(np.logical_or.accumulate(np.flip(matter, axis), axis), axis) for axis in (1, 2)]
    return np.asarray(np.logical_and.reduce(sides))


class _Blocks:
    """Means over the part of each block that is in a mask. Blocks with little of it are left out."""

    def __init__(self, mask: Mask, block: tuple[int, int, int], most: int = 4000) -> None:
        places = np.nonzero(mask)
        labels = np.ravel_multi_index([p // size for p, size in zip(places, block, strict=True)], mask.shape)
        _, labels, counts = np.unique(labels, return_inverse=True, return_counts=True)
        full = np.flatnonzero(counts >= np.prod(block) / 4)
        self._kept = full[np.linspace(0, full.size - 1, min(full.size, most)).astype(int)]
        self._labels, self._counts, self._at, self._shape = labels, counts, np.flatnonzero(mask), mask.shape

    def means(self, arrays: Sequence[Floats]) -> Doubles:
        """Blocks x arrays."""
        return self._averaged([array.ravel()[self._at] for array in arrays])

    def places(self) -> Doubles:
        """Blocks x 3, from their middle and in units of their spread."""
        places = self._averaged(np.unravel_index(self._at, self._shape))
        return np.asarray((places - places.mean(axis=0)) / (2 * places.std(axis=0) + 1e-9))

    def neighbours(self) -> NDArray[np.intp]:
        """Blocks x the nearest others."""
        places = self._averaged(np.unravel_index(self._at, self._shape)) / _BLOCK
        return np.asarray(spatial.KDTree(places).query(places, _NEIGHBOURS + 1)[1][:, 1:])

    def _averaged(self, columns: Sequence[NDArray[np.generic]]) -> Doubles:
        sums = [np.bincount(self._labels, column, self._counts.size) for column in columns]
        return np.asarray((np.stack(sums, axis=1) / self._counts[:, None])[self._kept])
