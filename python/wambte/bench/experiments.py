"""The measurements of one case."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wambte._values import Floats
from wambte.bench.accuracy import Solution, Trial, is_circle, relative_rms
from wambte.bench.cases import LEVEL, VARIANTS
from wambte.bench.volumes import Scanned
from wambte.bench.wavelets import RANDOM, Blocks, resampled
from wambte.describe.volume import Volume
from wambte.plan import solve_blocks


@dataclass(eq=False)
class Pictures:
    """Slices and frames of the first view, by their titles."""

    scatter: dict[str, Floats] = field(default_factory=dict)
    slices: dict[str, Floats] = field(default_factory=dict)
    blocks: dict[str, Volume] = field(default_factory=dict)
    density: Floats | None = None
    """On the grid of `blocks`."""


class Experiments:
    """`steps` fills in `figures`, which JSON can hold, and `pictures`."""

    def __init__(self, trial: Trial, variants: list[str]) -> None:
        self._trial, self._variants = trial, variants
        self._solved: dict[str, Solution] = {}
        self.pictures = Pictures(scatter={"reference": trial.reference[0]})
        self.figures: dict[str, Any] = {
            "size": list(trial.phantom.grid.size),
            "voxel_mm": list(trial.phantom.grid.voxel_mm),
            "materials": [material.name for material in trial.phantom.materials],
            "pixels": list(trial.scanner.shape[:0:-1]),
            "solved_views": len(trial.views),
            "reference_noise": float(np.sqrt(np.mean(trial.noise**2))),
            "uncorrected_hu": None,
            "methods": {},
            "error_against_time": {},
            "thresholds": [],
            "wavelets": {},
        }

    def steps(self) -> Iterator[float]:
        """Does the work, and now and then gives the share that is done."""
        for index, name in enumerate(self._variants):
            self._solve(name)
            yield 0.5 * (index + 1) / len(self._variants)
        if "full" in self._solved:
            for name, solution in self._solved.items():
                self.figures["methods"][name]["from_full"] = relative_rms(
                    solution.scatter, self._solved["full"].scatter
                )
        if is_circle(self._trial.scanner):
            self._reconstruct()
        yield 0.6
        for name in self._variants:
            self._trade_error_for_time(name)
        yield 0.7
        if "wam" in self._variants:
            self._picture_blocks()
            self._sweep_thresholds()
            yield 0.85
            self._compare_wavelets()
        yield 1.0

    def _solve(self, name: str) -> None:
        trial = self._trial
        settings = VARIANTS[name].settings | {"tolerance": trial.form.tolerance}
        solution = self._solved[name] = trial.solve(all_views=True, **settings)
        self.pictures.scatter[name] = solution.scatter[0]
        self.figures["methods"][name] = {
            "settings": settings,
            "error": trial.error(solution.scatter),
            "bias": float(solution.scatter.sum(dtype=float) / trial.reference.sum(dtype=float) - 1),
            "from_full": None,
            "error_hu": None,
            "seconds_per_view": solution.seconds_per_view,
            "set_up_seconds": solution.report["set_up_seconds"],
            "refined_share": solution.report.get("refined_share"),
        }

    def _reconstruct(self) -> None:
        scanned = Scanned(self._trial)
        # The slice with the most structure, among those near the middle, where FDK is nearly exact.
        count = len(scanned.ideal.values)
        near = np.arange(count * 3 // 8, count - count * 3 // 8)
        z = near[np.abs(np.diff(scanned.ideal.values[near], axis=2)).sum(axis=(1, 2)).argmax()]
        self.figures["uncorrected_hu"] = scanned.error_hu(scanned.uncorrected)
        self.pictures.slices = {
            "no scatter": scanned.ideal.values[z],
            "uncorrected": scanned.uncorrected.values[z],
        }
        for name, solution in self._solved.items():
            scatter = solution.scatter
            if name == "kernel":
                scatter = scanned.separated()
            elif name == "monte-carlo":
                scatter = scanned.smoothed(scatter)
            volume = scanned.corrected(scatter)
            self.figures["methods"][name]["error_hu"] = scanned.error_hu(volume)
            self.pictures.slices[name] = volume.values[z].copy()

    def _trade_error_for_time(self, name: str) -> None:
        trial, own = self._trial, self._solved[name]
        series: list[dict[str, Any]] = []
        if name == "wam":
            series = [{"tolerance": t} for t in trial.form.tolerances if t != trial.form.tolerance]
        elif name == "monte-carlo":
            series = [{"tolerance": t} for t in trial.form.tolerances if t > trial.form.tolerance]
        elif name == "coarse":
            series = [{"level": level} for level in trial.form.levels if level != LEVEL]
        settings = self.figures["methods"][name]["settings"]
        runs = [(settings | change, trial.solve(all_views=False, **settings | change)) for change in series]
        points = [
            {
                "settings": used,
                "error": trial.error(run.scatter[:1]),
                "seconds_per_view": run.seconds_per_view,
            }
            for used, run in [(settings, own), *runs]
        ]
        self.figures["error_against_time"][name] = sorted(points, key=lambda point: point["seconds_per_view"])

    def _picture_blocks(self) -> None:
        trial = self._trial
        for name in ("wam (paper)", "wam"):
            self.pictures.blocks[name] = trial.plan(**VARIANTS[name].settings).refinement(int(trial.views[0]))
        density = np.sum(trial.phantom.densities, axis=0)
        self.pictures.density = resampled(density, trial.phantom.grid, self.pictures.blocks["wam"].grid)

    def _sweep_thresholds(self) -> None:
        trial = self._trial
        full = (self._solved.get("full") or trial.solve(all_views=False, method="full")).scatter[:1]
        for level in trial.form.levels:
            for threshold in (2.0, *trial.form.thresholds):  # Above 1 it refines nothing.
                run = trial.solve(all_views=False, level=level, threshold=threshold)
                self.figures["thresholds"].append(
                    {
                        "level": level,
                        "threshold": threshold,
                        "refined_share": run.report["refined_share"],
                        "error": trial.error(run.scatter),
                        "from_full": relative_rms(run.scatter, full),
                        "seconds_per_view": run.seconds_per_view,
                    }
                )

    def _compare_wavelets(self) -> None:
        trial = self._trial
        scanner = trial.scanner.select(trial.views[:1])
        blocks = Blocks(scanner, trial.phantom, LEVEL, trial.threads)

        def solve(mask: Any) -> Floats:
            return solve_blocks(scanner, trial.phantom, LEVEL, mask, **trial.common).scatter

        finest = solve(blocks.occupied)
        for wavelet in (*trial.form.wavelets, RANDOM):
            energy = blocks.energy(wavelet)
            self.figures["wavelets"][wavelet] = [
                {"share": share, "from_full": relative_rms(solve(blocks.strongest(energy, share)), finest)}
                for share in trial.form.shares
            ]
