"""Scatter kernels, fitted to Monte Carlo pencil beams through water, and to water cylinders for the edges."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wambte._values import Doubles
from wambte.describe.detector import AntiScatterGrid, Detector, Response
from wambte.describe.materials import water
from wambte.describe.panels import block_sums, with_pixels
from wambte.describe.scanner import Orbit, Scanner
from wambte.describe.settings import Settings
from wambte.describe.source import Source, Spectrum
from wambte.describe.volume import Phantom
from wambte.errors import InputError
from wambte.methods.monte_carlo import MonteCarlo
from wambte.methods.superposition import Group, Kernels, Superposition
from wambte.solve.direct import primary

_SLABS = ((0.025, 0.075, 0.15, 0.25), (0.25, 1 / 3, 5 / 12, 0.5), (0.5, 2 / 3, 5 / 6, 1.0))
"""Each thickness group's slabs, as shares of the thickest."""
_THICKEST_MM = 400.0
_PIXELS = 96
_HISTORIES = 3000
_CYLINDERS = (
    *((size, size, height) for size in (0.3, 0.6, 0.9) for height in (size, 3.0)),
    (0.9, 0.6, 0.6),
    (0.6, 0.9, 0.6),
)
"""Round ones, short and long, and an oval from two sides: width, depth and height, over the field's width."""


@dataclass(frozen=True, eq=False)
class SetUp:
    """All that the kernels depend on."""

    spectrum: Spectrum
    response: Response
    grid: AntiScatterGrid | None
    source_to_object_mm: float
    source_to_detector_mm: float
    reach_mm: float
    """The furthest that two pixels are apart along a side."""
    physics: str


def fit_kernels(set_up: SetUp, threads: int | None) -> Kernels:
    beams = _Beams(set_up, threads)
    gap_mm = set_up.source_to_detector_mm - set_up.source_to_object_mm
    thickest = min(_THICKEST_MM, 1.6 * gap_mm, 1.6 * set_up.source_to_object_mm)
    images = {share: beams.slab(share * thickest) for share in sorted(set().union(*_SLABS))}
    groups = tuple(
        _fit_group(beams, beams.depth(np.array(shares) * thickest), np.array([images[s] for s in shares]))
        for shares in _SLABS
    )
    # The asymmetry grows with the thickness, and most scatter comes from the thinner parts of an object.
    slabs = Kernels(groups, _fit_asymmetry(beams, thickest / 4))
    return replace(slabs, edge_mm=_fit_edge(beams, slabs, thickest))


class _Beams:
    """A pencil beam along the central ray, onto the middle of a large flat panel."""

    def __init__(self, set_up: SetUp, threads: int | None) -> None:
        self.set_up, self.pixel_mm = set_up, 2 * set_up.reach_mm / _PIXELS
        self.offsets_mm = (np.arange(_PIXELS, dtype=np.float64) - (_PIXELS - 1) / 2) * self.pixel_mm
        half = self.pixel_mm / 20
        self._beam_pixels = (2 * half / self.pixel_mm) ** 2
        self._scanner = Scanner(
            Orbit(set_up.source_to_object_mm, set_up.source_to_detector_mm, np.zeros(1)),
            Detector(_PIXELS, _PIXELS, (self.pixel_mm,) * 2, response=set_up.response, grid=set_up.grid),
            Source(set_up.spectrum, ((-half, half), (-half, half))),
        )
        self.settings = Settings(histories=_HISTORIES, threads=threads, physics=set_up.physics)

    def depth(self, thickness_mm: Any) -> Doubles:
        """Minus the log of the primary's transmission through water."""
        spectrum, response, grid = self.set_up.spectrum, self.set_up.response, self.set_up.grid
        kev, photons = spectrum.energy_kev[spectrum.photons > 0], spectrum.photons[spectrum.photons > 0]
        signal = photons * np.interp(kev, response.energy_kev, response.signal)
        if grid:
            gap = grid.gap_material.attenuation_per_mm(kev) if grid.gap_material else 0.0
            through = grid.gap_mm * np.exp(-grid.height_mm * gap)
            through += grid.strip_mm * np.exp(-grid.height_mm * grid.strip_material.attenuation_per_mm(kev))
            signal *= through ** (2 if grid.crossed else 1)
        passed = (
            np.exp(-np.outer(thickness_mm, water().attenuation_per_mm(kev, self.set_up.physics))) @ signal
        )
        return np.asarray(-np.log(np.maximum(passed / signal.sum(), 1e-300)))

    def scatter(self, phantom: Phantom) -> Doubles:
        """The signal in each pixel over that of the whole open pencil."""
        monte_carlo, vectors = MonteCarlo(self._scanner, phantom, self.settings), self._scanner.vectors()
        beam = monte_carlo.open_beam(vectors[0])
        image = monte_carlo.solve(vectors, False, None).scatter[0] * beam
        return np.asarray(image / (beam[_PIXELS // 2, _PIXELS // 2] * self._beam_pixels))

    def slab(self, thickness_mm: float) -> Doubles:
        """One quadrant, as the mean of the four."""
        width = 2 * self.set_up.reach_mm
        image = self.scatter(Phantom({water(): np.ones((1, 1, 1))}, (width, thickness_mm, width)))
        image = (image + image[::-1] + image[:, ::-1] + image[::-1, ::-1]) / 4
        return np.asarray(image[_PIXELS // 2 :, _PIXELS // 2 :])


def _fit_group(beams: _Beams, depths: Doubles, images: Doubles) -> Group:
    from scipy.optimize import least_squares
    from scipy.special import xlogy

    sums = images.sum(axis=(1, 2))
    if not sums.min() > 0:
        raise InputError("no scatter gets through the kernel method's water slabs; use another method")
    offsets, pixel, reach = beams.offsets_mm[_PIXELS // 2 :], beams.pixel_mm, beams.set_up.reach_mm
    linear_grid = beams.set_up.grid is not None and not beams.set_up.grid.crossed
    shares = images / sums[:, None, None]
    # How often two pixels of the panel lie at each offset.
    often = np.outer(1 - offsets / reach, 1 - offsets / reach)

    def group(x: Doubles) -> Group:
        amplitude, narrow, wide, squeeze = np.exp(x[[0, 4, 5, 6]]).tolist()
        power, depth_power, share = x[1:4].tolist()
        most = float(depths[-1])
        return Group(
            most, amplitude, power, depth_power, share, narrow, wide, squeeze if linear_grid else 1.0
        )

    def residuals(x: Doubles) -> Doubles:
        # Poisson's deviance, whose minimum keeps the kernel's integral where two Gaussians miss its shape.
        trial = group(x)
        scale = trial.ratio(depths) * np.exp(-depths) / sums
        model = scale[:, None, None] * trial.spread(offsets, offsets, (pixel, pixel)) + 1e-12
        deviance = np.maximum(model - shares + xlogy(shares, shares / model), 0)
        return np.asarray((np.sign(model - shares) * np.sqrt(often * deviance)).ravel())

    start = np.log(4 * sums[1] / depths[1]) + depths[1] * 0.9
    guess = [start, -0.1, 1, 0.2, np.log(reach / 12), np.log(reach / 2), 0]
    low = [-np.inf, -0.9, 0.1, 0, np.log(pixel / 4), np.log(pixel), -4]
    high = [np.inf, 0.9, 4, 1, np.log(4 * reach), np.log(10 * reach), 1]
    return group(least_squares(residuals, guess, bounds=(low, high), ftol=1e-4).x)


def _fit_asymmetry(beams: _Beams, thickness_mm: float) -> float:
    """From a pencil beam through a wedge, which goes from nothing to twice the thickness along u."""
    steps, set_up = 64, beams.set_up
    middles = (np.arange(steps) + 0.5) / steps
    inside = np.clip((middles - np.abs(2 * middles - 1)[:, None]) * steps / 2 + 0.5, 0, 1)
    length = 2 * thickness_mm
    voxel_mm = (length / steps, length / steps, 2 * set_up.reach_mm)
    often = 1 - np.abs(beams.offsets_mm) / set_up.reach_mm
    image = often @ beams.scatter(Phantom({water(): inside[None]}, voxel_mm)) * often
    across_mm = beams.offsets_mm * set_up.source_to_object_mm / set_up.source_to_detector_mm
    depth = beams.depth(np.clip(thickness_mm + across_mm, 0, length))
    # The model scales a symmetric kernel by 1 - asymmetry * (the depth there - the depth here).
    mean, odd = (image + image[::-1]) / 2, (image - image[::-1]) / 2
    rise = (depth - depth[::-1]) / 2 * (np.abs(across_mm) < thickness_mm + beams.pixel_mm)
    return max(0.0, float(-(odd * rise).sum() / (mean * rise**2).sum()))


def _fit_edge(beams: _Beams, slabs: Kernels, thickest_mm: float) -> float:
    """From a broad beam on cylinders along v."""
    from scipy.optimize import minimize_scalar

    set_up, pixels, block, voxels = beams.set_up, 64, 4, 48
    to_object, to_panel, reach = set_up.source_to_object_mm, set_up.source_to_detector_mm, set_up.reach_mm
    panel = Detector(pixels, pixels, (reach / pixels,) * 2, response=set_up.response, grid=set_up.grid)
    scanner = Scanner(Orbit(to_object, to_panel, np.zeros(1)), panel, Source(set_up.spectrum))
    coarse = with_pixels(scanner, pixels // block, pixels // block)
    x = (np.arange(block * voxels) + 0.5) / (block * voxels / 2) - 1
    disc = block_sums((np.hypot(x[:, None], x) < 1) / block**2, (block, block))
    seen_mm, known = min(reach * to_object / to_panel, thickest_mm), []
    settings = replace(beams.settings, histories=_HISTORIES // 6)  # One number is fitted to them all.
    for shares in _CYLINDERS:
        cylinder = Phantom({water(): disc[None]}, np.divide(shares, (voxels, voxels, 1)) * seen_mm)
        truth = MonteCarlo(coarse, cylinder, settings).solve(coarse.vectors(), False, None).scatter[0]
        known.append((primary(scanner, cylinder, physics=set_up.physics, device="cpu")[0], truth))

    def misfit(log_mm: float) -> float:
        trial = Superposition(replace(slabs, edge_mm=float(np.exp(log_mm))), scanner)
        pairs = [
            (block_sums(trial.scatter(frame), (block, block)) / block**2, truth) for frame, truth in known
        ]
        return float(np.mean([((a - b) / (a + b + 1e-300)) ** 2 for a, b in pairs]))

    bounds = np.log([reach / 1e4, reach])
    return float(np.exp(minimize_scalar(misfit, bounds=bounds, options={"xatol": 0.02}).x))
