"""The spectrum that each column detects, and the beam hardening that follows from it."""

from collections.abc import Sequence

import numpy as np

from wambte import _core
from wambte._values import Doubles, Floats
from wambte.describe.field import fan_angles_deg
from wambte.describe.materials import Material, water
from wambte.describe.scanner import Scanner
from wambte.errors import InputError

_CURVE_SAMPLES = 384
_CURVE_STEP = 1 / 32
_ENERGY_GROUPS = 20
_LEAST_SHARE = 1e-30


class Beam:
    """The anti-scatter grid hardens it a little, and is taken to be in focus."""

    def __init__(self, scanner: Scanner) -> None:
        spectrum, bowtie = scanner.source.spectrum, scanner.source.bowtie
        response, grid = scanner.detector.response, scanner.detector.grid
        signal = spectrum.photons * np.interp(spectrum.energy_kev, response.energy_kev, response.signal)
        if not signal.any():
            raise InputError("the detector's response is 0 over the whole spectrum; check both, in keV")
        self.energy_kev, signal = spectrum.energy_kev[signal > 0], signal[signal > 0]
        if grid is not None:
            layer = sum(
                width * (self._through(material, grid.height_mm) if material else 1)
                for width, material in (
                    (grid.strip_mm, grid.strip_material),
                    (grid.gap_mm, grid.gap_material),
                )
            )
            signal = signal * layer ** (2 if grid.crossed else 1)
        self._fan_deg = fan_angles_deg(scanner)
        signal = np.tile(signal, (self._fan_deg.size, 1))
        if bowtie is not None:
            thickness = np.interp(self._fan_deg, bowtie.fan_angle_deg, bowtie.thickness_mm)
            signal *= self._through(bowtie.material, thickness[:, None])
        signal /= signal.sum(axis=1, keepdims=True)
        # A tube's softest bins hold 1e-300 or so behind its filters, and anything more takes them to 0.
        counts = signal.max(axis=0) > _LEAST_SHARE
        self.energy_kev = self.energy_kev[counts]
        self.shares: Doubles = signal[:, counts]
        """Of the open beam's signal: columns x energies."""
        self._central = self.shares[np.abs(self._fan_deg).argmin()]

    def _through(self, material: Material, thickness_mm: Doubles | float) -> Doubles:
        return np.exp(-np.minimum(material.attenuation_per_mm(self.energy_kev) * thickness_mm, 200))

    def mean_kev(self, behind: Material | None = None, thickness_mm: float = 0.0) -> float:
        """Of the signal on the central ray."""
        signal = self._central * (self._through(behind, thickness_mm) if behind else 1)
        return float(np.average(self.energy_kev, weights=signal))

    def thickness_mm(self, material: Material, line_integrals: Doubles) -> Doubles:
        """What gives these line integrals in each column: columns x len(line_integrals)."""
        attenuation = material.attenuation_per_mm(self.energy_kev)
        deepest = (line_integrals.max() + 1) / attenuation.min()
        thickness = np.concatenate([[0], deepest * np.geomspace(1e-5, 1, 1000)])
        curves = -np.log(self.shares @ self._through(material, thickness[:, None]).T)
        return np.array([np.interp(line_integrals, curve, thickness) for curve in curves])

    def water_cylinder_per_mm(self, radius_mm: float) -> float:
        """The mean value that a centred water cylinder reconstructs to, with no beam-hardening correction."""
        chords = 2 * radius_mm * np.sqrt(1 - np.linspace(0, 1, 64, endpoint=False) ** 2)
        return float(-np.log(self._through(water(), chords[:, None]) @ self._central).sum() / chords.sum())

    def line_integrals(self, materials: Sequence[Material], mass_g_cm2: Floats) -> Floats:
        """What the detector reads behind mass thicknesses of materials x views x rows x columns."""
        mean = self.shares.mean(axis=0)
        # Equal steps of the root of the signal give the tails of the spectrum their share of the groups.
        rank = np.cumsum(np.sqrt(mean))
        group = (
            np.ceil(rank / rank[-1] * _ENERGY_GROUPS) if mean.size > _ENERGY_GROUPS else np.arange(mean.size)
        )
        member = np.unique(group)[:, None] == group
        attenuation = np.array([m.attenuation_cm2_g(self.energy_kev) for m in materials])
        exponents = (-(member * mean) @ attenuation.T / (member @ mean)[:, None]).astype(np.float32)
        shares = (member @ self.shares.T).astype(np.float32)
        signal = np.empty(mass_g_cm2.shape[1:], np.float32)
        for view, out in enumerate(signal):
            through = np.tensordot(exponents, mass_g_cm2[:, view], 1)
            np.exp(np.maximum(through, -60, out=through), out=through)
            np.einsum("grc,gc->rc", through, shares, out=out)
        return np.asarray(-np.log(signal))


class Linearisation:
    """Turns line integrals into those of one energy, as if all were one material."""

    def __init__(
        self, beam: Beam, material: Material, energy_kev: float, columns: slice = slice(None)
    ) -> None:
        thickness = beam.thickness_mm(material, np.arange(_CURVE_SAMPLES, dtype=float) * _CURVE_STEP)[columns]
        self._curves = (thickness * material.attenuation_per_mm(energy_kev)).astype(np.float32)

    def apply(self, line_integrals: Floats, threads: int) -> Floats:
        """In place."""
        _core.map_by_column(line_integrals, self._curves, _CURVE_STEP, threads)
        return line_integrals
