"""The fixed point at which the object that the corrected scan shows gives the scatter that was removed."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from wambte._values import Floats, Progress
from wambte.correction.anderson import Anderson
from wambte.correction.binned import DETAIL_WIDTH, BinnedScan, scattered_once
from wambte.correction.model import ObjectModel
from wambte.correction.views import Indices, Solved, blend, logarithm, solve_adaptively
from wambte.describe.reconstruction import Reconstruction
from wambte.describe.settings import TOLERANCES, Settings
from wambte.describe.volume import Phantom, Volume
from wambte.plan import Plan, open_beam

LEAST_PRIMARY_SHARE = 0.01
_FIRST_STEP_DEG = 30.0
_FIRST_VIEWS = 7
_ROUGHER = 2.5
_SCATTER_WIDTH = 0.2  # Of the field: about how far a change of the primary is felt in the scatter.
_POWER = 0.7  # Behind thick matter, scatter falls about as this power of the primary.
_LINEAR_BELOW = 0.2  # A longer step tells nothing of the slope near the fixed point.


@dataclass
class Solution:
    """The binned scan's lit pixels, as fractions of the open beam."""

    scatter: Floats
    """What is removed."""
    modelled_scatter: Floats
    modelled_primary: Floats
    """Both of the last object."""
    detail_width: float = DETAIL_WIDTH
    """The finest detail that this object can show, as a share of the field."""
    converged: bool = True
    iterations: list[dict[str, Any]] = field(default_factory=list)


class ScatterSolver:
    """Scatter in every view of the binned scan, from solves on a few."""

    def __init__(self, scan: BinnedScan, reconstruction: Reconstruction, settings: Settings) -> None:
        self._scan, self._settings = scan, settings
        count = reconstruction.solved_views
        self._first = scan.path.every(_FIRST_STEP_DEG, _FIRST_VIEWS)
        self._chosen = None if count is None else scan.path.evenly(count)
        if self._chosen is not None and len(self._chosen) < len(self._first):
            self._first = self._chosen
        self._adaptive = count is None
        self._error: float | None = None
        self.report: dict[str, Any] = {}

    def solve(self, phantom: Phantom, rough: bool, progress: Progress) -> Floats:
        """Rough solves only find the neighbourhood of the fixed point, so they are few and fast."""
        settings = self._settings
        if rough:
            quick = settings.method in ("wam", "coarse", "kernel")
            settings = (
                settings
                if quick
                else Settings(physics=settings.physics, threads=settings.threads, device=settings.device)
            )
            settings = replace(settings, tolerance=None, quality="fast")
        path, tolerance = self._scan.path, settings.target_error
        self._plan = Plan(self._scan.all_views, phantom, **asdict(settings))
        # Views between the first only mend the spline, so they can be solved roughly and then levelled.
        levelled = self._adaptive and settings.method == "wam" and _ROUGHER * tolerance <= TOLERANCES["fast"]
        between = self._plan
        if levelled:
            rougher = replace(settings, tolerance=_ROUGHER * tolerance)
            between = Plan(self._scan.all_views, phantom, **asdict(rougher))

        def solve(views: Indices, plan: Plan = between) -> Floats:
            estimate = plan.estimate(views, progress=progress)
            self.report = estimate.report
            return estimate.scatter

        if (views := self._first if rough else self._chosen) is not None:
            self.solved = Solved(views, logarithm(solve(views)), self._error)
        else:
            self.solved = solve_adaptively(path, self._first, solve, tolerance)
            self._chosen, self._error = self.solved.views, self.solved.error
        if levelled:
            logs = self.solved.log_scatter  # The first views come first.
            misses = logarithm(solve(self._first, self._plan)) - logs[: len(self._first)]
            logs += blend(path.spline(self._first)[self.solved.views], misses)
        weights = self._scan.path.spline(self.solved.views)[self._scan.views]
        return np.asarray(np.exp(blend(weights, self._scan.crop(self.solved.log_scatter))))

    def refinement(self, view: int) -> Volume | None:
        return self._plan.refinement(view) if self._settings.method in ("wam", "coarse") else None


def primary_of(measured: Floats, scatter: Floats) -> Floats:
    return np.asarray(np.maximum(measured - scatter, LEAST_PRIMARY_SHARE * measured))


def shadow_of(primary: Floats) -> Any:
    """The pixels behind the object; all of them if there is none."""
    lines = -np.log(primary)
    return lines >= min(0.5, 0.25 * float(lines.max())) if lines.max() > 0 else np.ones(lines.shape, bool)


def iterate(
    scan: BinnedScan,
    model: ObjectModel,
    solver: ScatterSolver,
    most: int,
    tolerance: float,
    progress: Progress,
) -> Solution:
    """The state is the scatter, and the beam hardening that the base material does not account for."""
    measured, beam = scan.measured, scan.crop(open_beam(scan.scanner))
    state, primary = np.zeros((2, *measured.shape), np.float32), measured
    anderson, ones = Anderson(), np.ones_like(measured)
    history: list[dict[str, Any]] = []
    rough, done = most > 1, False
    while not done:
        scatter, hardening = state
        phantom, one_energy, as_read = model.fit(model.linearised(-np.log(primary)) + hardening)
        modelled = solver.solve(phantom, rough, lambda _: progress(1 - 0.75 ** len(history)))
        target = modelled * _data_over_model(scan, beam, primary, as_read)

        proposal = np.stack(
            [_settled(scan, primary, scatter, target), one_energy - model.linearised(as_read)]
        )
        state = anderson.step(state, proposal, weight=np.stack([1 / (primary + 0.05 * measured), ones]))
        np.maximum(state[0], proposal[0] / 2, out=state[0])
        previous, primary = primary, primary_of(measured, state[0])

        change = float(np.abs(np.log(primary / previous))[shadow_of(primary)].mean())
        history.append(
            {
                "change": change,
                "solved_views": len(solver.solved.views),
                "quality": "rough" if rough else "final",
            }
        )
        done = not rough and (change <= tolerance or len(history) >= most)
        stalled = len(history) > 4 and change > 0.8 * history[-3]["change"]
        if rough and (change <= TOLERANCES["fast"] or stalled or len(history) >= most - 1):
            rough = False
            anderson.skip_secant()
        elif change > _LINEAR_BELOW:
            anderson.skip_secant()
    return Solution(state[0], modelled, np.exp(-as_read), model.detail_width, change <= tolerance, history)


def _data_over_model(scan: BinnedScan, beam: Floats, primary: Floats, model_lines: Floats) -> Floats:
    """Makes up, to first order, for how the model's rays still differ from the measured ones.

    Scatter is roughly a wide blur of P L. That is far too crude for the scatter, but good enough for a ratio
    near 1. The skin matters most: blurred over a voxel, it lies in the full beam and scatters too much.
    """
    # Away from the object, a slight error of the flat would count as matter.
    near = beam * np.minimum(scan.blur(model_lines, DETAIL_WIDTH / 2) * (200 / (model_lines.max() + 1e-9)), 1)
    data = scan.blur(near * (scattered_once(primary) - scan.binning_excess), _SCATTER_WIDTH)
    model = scan.blur(near * model_lines * np.exp(-model_lines), _SCATTER_WIDTH)
    floor = 0.02 * model.mean(axis=(1, 2), keepdims=True) + np.float32(1e-20)
    return np.asarray(np.clip((data + floor) / (model + floor), 0.5, 2))


def _settled(scan: BinnedScan, primary: Floats, scatter: Floats, target: Floats) -> Floats:
    """Where the scatter would settle if, from `target`, it followed a power of the primary.

    Removing the target itself would overshoot, and diverge once scatter exceeds the primary. Here each pixel
    finds the factor x for which P x + target x^power is the signal, which is always positive. It is 1 when
    the target is what was removed, so the power sets only the speed and not the fixed point.
    """
    signal, log_factor = primary + scatter, np.zeros_like(primary)
    for _ in range(3):  # Newton's method, on logarithms.
        direct, scattered = primary * np.exp(log_factor), target * np.exp(_POWER * log_factor)
        log_factor -= (
            np.log((direct + scattered) / signal) * (direct + scattered) / (direct + _POWER * scattered)
        )
    return np.asarray(target * np.exp(_POWER * scan.blur(log_factor, _SCATTER_WIDTH / 4)))
