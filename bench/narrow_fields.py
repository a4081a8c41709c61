"""How right is the model of the object? Seeded narrow fields and metals, with the scanner known exactly.

Each figure is the mean absolute error in the body, over boxes of 3 x 3 x 3 voxels, in thousandths of its
median attenuation. `scatter` is against the scan with no scatter, and `true` against that scan at one energy.
"""

import argparse
import logging
import pickle
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import wambte
from narrow_scans import Drawn, drawn
from scipy.ndimage import uniform_filter


@dataclass(frozen=True)
class Trial:
    drawn: Drawn
    scan: wambte.Scan
    reconstruction: wambte.Reconstruction
    energy_kev: float
    ideal: np.ndarray
    one_energy: np.ndarray

    def volume(self, line_integrals: np.ndarray) -> np.ndarray:
        scan = wambte.Scan(self.scan.scanner, line_integrals, values="line_integrals")
        return wambte.reconstruct(scan, self.reconstruction).values

    def error(self, volume: np.ndarray, truth: np.ndarray) -> np.ndarray:
        """Signed, and NaN at the body's edge, outside it and in metal."""
        bulk = np.median(self.one_energy[self.one_energy > 0.01])
        body = uniform_filter(1.0 * ((self.one_energy > bulk / 2) & (self.one_energy < 3 * bulk)), 3) > 0.99
        body[[0, -1]] = False
        return np.where(body, 1e3 * uniform_filter(volume - truth, 3) / bulk, np.nan)


def simulated(case: Drawn) -> Trial:
    scanner = case.scanner
    made = wambte.simulate(scanner, case.phantom, solved_views=30, tolerance=0.01, seed=1)
    energy = float(round(1.05 * scanner.source.spectrum.mean_kev))
    line = replace(scanner, source=wambte.Source(wambte.Spectrum.line(energy)))
    one_energy = -np.log(np.maximum(wambte.primary(line, case.phantom), 1e-30))
    grid = wambte.Reconstruction(units="per_mm", materials=case.listed)
    trial = Trial(case, made.scan(), grid, energy, made.ideal, one_energy)
    return replace(trial, ideal=trial.volume(made.ideal), one_energy=trial.volume(one_energy))


def trial_for(seed: int, cache: Path) -> Trial:
    path = cache / f"{seed}.pickle"
    if not path.exists():
        cache.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(vars(simulated(drawn(seed)[1]))))
    return Trial(**pickle.loads(path.read_bytes()))


def errors(trial: Trial) -> tuple[list[np.ndarray], wambte.Correction]:
    """Uncorrected, `scatter` and `true`."""
    result = wambte.correct(trial.scan, replace(trial.reconstruction, energy_kev=trial.energy_kev))
    return [
        trial.error(wambte.reconstruct(trial.scan, trial.reconstruction).values, trial.ideal),
        trial.error(trial.volume(result.projections), trial.ideal),
        trial.error(result.volume.values, trial.one_energy),
    ], result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=16)
    parser.add_argument("--cache", type=Path, default=Path("build/narrow_fields"), help="keeps the scans")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    print("| seed | kind | uncorrected | scatter | true | warnings |\n" + "| --- " * 6 + "|")
    for seed in range(args.first, args.first + args.count):
        found, result = errors(trial_for(seed, args.cache))
        figures = " | ".join(f"{np.nanmean(np.abs(error)):.1f}" for error in found)
        warnings = "; ".join(text[:50] for text in result.report["warnings"])
        print(f"| {seed} | {drawn(seed)[0]} | {figures} | {warnings} |", flush=True)


if __name__ == "__main__":
    main()
