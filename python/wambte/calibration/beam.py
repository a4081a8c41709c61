"""The unknown filter and scintillator, and line integrals at one energy for any choice of them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from wambte._values import Doubles, Floats
from wambte.calibration.unknowns import Unknown, Values, thickness
from wambte.describe.detector import Response
from wambte.describe.field import fan_angles_deg
from wambte.describe.materials import Material
from wambte.describe.scanner import Scanner
from wambte.describe.source import Spectrum

FILTERS = {"aluminium": Material("Al", formula="Al"), "copper": Material("Cu", formula="Cu")}
SCINTILLATOR = Material("CsI", nist="Cesium Iodide")
_BARE_MM = 0.1  # Of aluminium: no real tube has less, so the filter was not given.
_NODES = 10


class Beam:
    """The unknowns are logarithms of thicknesses in mm."""

    def __init__(self, scanner: Scanner, keep: Collection[str]) -> None:
        self._scanner, spectrum = scanner, scanner.source.spectrum
        self.unknowns: list[Unknown] = []
        self._present_mm = 0.0
        if np.count_nonzero(spectrum.photons) < 3:
            return
        present_mm, top_kev = _aluminium_passed_mm(spectrum), spectrum.energy_kev[spectrum.photons > 0].max()
        bare = present_mm < _BARE_MM
        if "spectrum" not in keep and bare:
            # Tubes get harder filters as their voltage rises: about 2.5 mm of aluminium at 100 kV.
            aluminium, copper = min(top_kev / 40, 3.0), min(0.03 * (top_kev / 100) ** 4, 2.0)
            self.unknowns += [
                thickness("aluminium", "spectrum", aluminium, 0.8, (0.2, 30), assumed=True),
                thickness("copper", "spectrum", copper, 1.5, (1e-3, 10), assumed=True),
            ]
        elif "spectrum" not in keep:
            self._present_mm = mm = 0.8 * present_mm
            self.unknowns.append(
                thickness("aluminium", "spectrum", mm, 0.8, (mm / 8, mm + 50), assumed=False)
            )
        if "response" not in keep and bare and _is_ideal(scanner.detector.response):
            self.unknowns.append(thickness("scintillator", "response", 0.6, 0.5, (0.1, 3), assumed=True))

    def filters_mm(self, values: Values) -> dict[str, float]:
        """What is added to the stated spectrum. A negative thickness takes away from its filter."""
        added = {name: float(np.exp(values[name])) for name in FILTERS if name in values}
        return {
            name: mm - self._present_mm for name, mm in added.items() if abs(mm - self._present_mm) > 1e-6
        }

    def applied(self, values: Values, scanner: Scanner) -> Scanner:
        spectrum, response = scanner.source.spectrum, scanner.detector.response
        if added := self.filters_mm(values):
            lit = spectrum.photons > 0
            energy, logs = spectrum.energy_kev[lit], np.log(spectrum.photons[lit])
            logs -= sum(FILTERS[name].attenuation_per_mm(energy) * mm for name, mm in added.items())
            spectrum = Spectrum(energy, np.exp(logs))
        if "scintillator" in values:
            response = _response(values["scintillator"])
        source = replace(scanner.source, spectrum=spectrum)
        return replace(scanner, detector=replace(scanner.detector, response=response), source=source)

    def shares(self, values: Values, energy_kev: Doubles) -> Doubles:
        """Of the open beam's signal at these energies of the spectrum: columns x energies."""
        scanner = self.applied(values, self._scanner)
        spectrum, bowtie = scanner.source.spectrum, scanner.source.bowtie
        response, grid = scanner.detector.response, scanner.detector.grid
        signal = np.interp(energy_kev, spectrum.energy_kev, spectrum.photons)
        signal = signal * np.interp(energy_kev, response.energy_kev, response.signal)
        if grid is not None:
            layers = ((grid.strip_mm, grid.strip_material), (grid.gap_mm, grid.gap_material))
            passed = sum(
                width * np.exp(-m.attenuation_per_mm(energy_kev) * grid.height_mm) if m else width
                for width, m in layers
            )
            signal = signal * passed ** (1 + grid.crossed)
        signal = np.tile(signal, (scanner.detector.columns, 1))
        if bowtie is not None:
            path_mm = np.interp(fan_angles_deg(scanner), bowtie.fan_angle_deg, bowtie.thickness_mm)
            signal *= np.exp(-np.outer(path_mm, bowtie.material.attenuation_per_mm(energy_kev)))
        return np.asarray(signal / signal.sum(axis=1, keepdims=True))

    def detected(self, values: Values) -> tuple[Doubles, Doubles]:
        """The energies that count, and their `shares`."""
        spectrum = self._scanner.source.spectrum
        energy = spectrum.energy_kev[spectrum.photons > 0]
        mean = self.shares(values, energy).mean(axis=0)
        energy = energy[mean > 1e-6 * mean.max()]
        return energy, self.shares(values, energy)


def _is_ideal(response: Response) -> bool:
    return np.array_equal(response.signal, response.energy_kev)


def _aluminium_passed_mm(spectrum: Spectrum) -> float:
    """How much could be taken out of the beam before its soft end would be as strong as its peak."""
    soft = (spectrum.photons > 0) & (spectrum.energy_kev <= spectrum.energy_kev[spectrum.photons.argmax()])
    soft &= spectrum.energy_kev > 8
    if soft.sum() < 2:
        return 0.0
    per_mm = FILTERS["aluminium"].attenuation_per_mm(spectrum.energy_kev[soft])
    below_peak = np.log(spectrum.photons.max() / spectrum.photons[soft])
    return float(np.min((below_peak[:-1] + 0.1) / np.maximum(per_mm[:-1] - per_mm[-1], 1e-9)))


@cache
def _layer(octave: int) -> Response:
    return Response.scintillator(SCINTILLATOR, 2.0**octave)


def _response(log_mm: float) -> Response:
    """Between layers that are an octave apart, since each takes long to compute."""
    octave, rest = divmod(log_mm / np.log(2), 1)
    thin, thick = _layer(int(octave)), _layer(int(octave) + 1)
    return Response(thin.energy_kev, thin.signal ** (1 - rest) * thick.signal**rest)


@dataclass(frozen=True)
class AtOneEnergy:
    lines: Floats
    by_reading: Floats
    """Their derivative by the line integrals that were read."""
    by_unknown: dict[str, Floats]


def at_one_energy(
    beam: Beam, values: Values, read: Floats, base: Material, others: Mapping[Material, Floats], kev: float
) -> AtOneEnergy:
    """Finds how much of the base material, with these g/cm2 of the others, gives each ray's reading."""
    energy, shares = beam.detected(values)
    nodes, to_nodes = _quadrature(energy, shares.mean(axis=0))
    changed = [beam.shares({**values, u.name: values[u.name] + 0.02}, energy) for u in beam.unknowns]
    weights = np.stack([shares, *((other - shares) / 0.02 for other in changed)], axis=1) @ to_nodes
    relative = (base.attenuation_cm2_g(nodes) / base.attenuation_cm2_g(kev)).astype(np.float32)
    weights = np.concatenate([weights[:, :1] * relative, weights], axis=1).astype(np.float32)
    # What each other material attenuates beyond as much of the base as equals it at `kev`.
    beyond = np.array(
        [m.attenuation_cm2_g(nodes) - relative * m.attenuation_cm2_g(kev) for m in others], np.float32
    ).reshape(-1, nodes.size)

    def by_column(frames: Floats) -> Floats:
        return np.ascontiguousarray(np.moveaxis(frames, -1, 0)).reshape(frames.shape[-1], -1)

    wanted = by_column(read)
    masses = np.array([by_column(mass) for mass in others.values()], np.float32).reshape(-1, *wanted.shape)
    out = np.empty((2 + len(changed), *wanted.shape), np.float32)
    for column, weight in enumerate(weights):
        fixed, lines = beyond.T @ masses[:, column], wanted[column].copy()
        for _ in range(3):  # Newton's method; the curve is nearly straight.
            sums = weight @ np.exp(np.clip(-fixed - relative[:, None] * lines, -60, 10))
            sums[:2] = np.maximum(sums[:2], 1e-30)
            slope = sums[1] / sums[0]
            lines += slope * (wanted[column] + np.log(sums[1]))
        out[0, column], out[1, column], out[2:, column] = lines, slope, sums[2:] / sums[0]
    parts = np.ascontiguousarray(np.moveaxis(out, 1, -1)).reshape(-1, *read.shape)
    return AtOneEnergy(
        parts[0], parts[1], {u.name: part for u, part in zip(beam.unknowns, parts[2:], strict=True)}
    )


def _quadrature(energy_kev: Doubles, shares: Doubles) -> tuple[Doubles, Doubles]:
    """Gauss's nodes for this spectrum in ln E, and the matrix that gives a like spectrum's weights there."""
    if energy_kev.size <= 2 * _NODES:
        return energy_kev, np.eye(energy_kev.size)
    x, root = np.log(energy_kev), np.sqrt(shares / shares.sum())
    powers = np.polynomial.legendre.legvander(2 * (x - x[0]) / np.ptp(x) - 1, _NODES - 1)
    basis = np.linalg.qr(powers * root[:, None])[0]
    nodes, vectors = np.linalg.eigh(basis.T @ (x[:, None] * basis))
    lagrange = basis @ vectors
    return np.exp(nodes), lagrange / root[:, None] * (root @ lagrange)
