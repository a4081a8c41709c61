"""The reference of a case, and each method's error and time against it."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wambte._values import Doubles, Floats
from wambte.bench.cases import Case, Form
from wambte.correction.views import Path as ViewPath
from wambte.describe.panels import block_sums
from wambte.describe.scanner import Orbit, Scanner
from wambte.errors import InputError
from wambte.plan import Plan
from wambte.solve.noise import noise_block

_REFERENCE_SEED = 1  # The rival Monte Carlo has seed 0, so their noise is independent.
_SHORT_SECONDS = 0.2


@dataclass(frozen=True, eq=False)
class Solution:
    scatter: Floats
    seconds_per_view: float
    report: dict[str, Any]


def is_circle(scanner: Scanner) -> bool:
    return isinstance(scanner.geometry, Orbit) and scanner.geometry.feed_mm_per_turn == 0


def relative_rms(scatter: Floats, truth: Floats, noise: float = 0.0) -> float:
    """Over the blocks that have scatter in `truth`, with its own `noise` taken out."""
    block = noise_block(truth.shape[-2:])
    found, true = (block_sums(np.asarray(frames, np.float64), block) for frames in (scatter, truth))
    squared = np.mean((found[true > 0] / true[true > 0] - 1) ** 2)
    return float(np.sqrt(max(squared - noise**2, 0)))


class Trial:
    """A case with its Monte Carlo reference, on a few evenly spread views.

    A circular orbit becomes a whole turn from its first angle, so that it can be reconstructed.
    """

    def __init__(self, case: Case, form: Form, threads: int | None, physics: str = "paper") -> None:
        self.name, self.phantom, self.scanner = case.name, case.phantom, case.scanner
        self.form, self.threads, self.physics = form, threads, physics
        # On the CPU, since a GPU would serve only some of the methods.
        self.common: dict[str, Any] = {
            "tolerance": form.tolerance,
            "threads": threads,
            "device": "cpu",
            "physics": physics,
        }
        if is_circle(case.scanner) and isinstance(orbit := case.scanner.geometry, Orbit):
            angles = orbit.angles_deg[0] + np.linspace(0, 360, form.scan_views, endpoint=False)
            self.scanner = replace(case.scanner, geometry=replace(orbit, angles_deg=angles))
        self.views = ViewPath(self.scanner).evenly(form.solved_views)
        plan = self.plan(method="monte-carlo", tolerance=form.reference_tolerance, seed=_REFERENCE_SEED)
        runs = [plan.estimate([view]) for view in self.views]
        self.reference: Floats = np.concatenate([run.scatter for run in runs])
        if not self.reference.any(axis=(1, 2)).all():
            raise InputError(f"the case {case.name!r} has a view with no scatter; put its object in the beam")
        self.noise: Doubles = np.array([run.report["error_estimate"] for run in runs])

    def plan(self, **settings: Any) -> Plan:
        return Plan(self.scanner, self.phantom, **self.common | settings)

    def solve(self, *, all_views: bool, **settings: Any) -> Solution:
        """The time leaves out building the plan, and is the best of three where it is short."""
        plan, views = self.plan(**settings), self.views if all_views else self.views[:1]
        seconds: list[float] = []
        while len(seconds) < 3 and sum(seconds) < _SHORT_SECONDS:
            start = time.perf_counter()
            result = plan.estimate(views)
            seconds.append(time.perf_counter() - start)
        return Solution(result.scatter, min(seconds) / len(views), result.report)

    def error(self, scatter: Floats) -> float:
        """Of the first so many views."""
        count = len(scatter)
        return relative_rms(scatter, self.reference[:count], float(np.sqrt(np.mean(self.noise[:count] ** 2))))
