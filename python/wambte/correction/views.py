"""Solving for scatter on a few views, and interpolating between them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wambte._values import Doubles, Floats, Progress, whole
from wambte.describe.scanner import Orbit, Scanner
from wambte.describe.volume import Phantom
from wambte.plan import Plan, primary
from wambte.solve.result import Estimate
from wambte.system.memory import require_memory

Indices = NDArray[np.intp]
_FINEST_STEP_DEG = 2.5


class Path:
    """Where each view lies along the trajectory, in degrees. A shift counts as the angle it subtends."""

    def __init__(self, scanner: Scanner) -> None:
        geometry = scanner.geometry
        if isinstance(geometry, Orbit) and geometry.feed_mm_per_turn == 0:
            angles = np.unique(geometry.angles_deg % 360)
            gaps = np.diff(angles, prepend=angles[-1] - 360)
            position, gap = (geometry.angles_deg % 360 - angles[gaps.argmax()]) % 360, gaps.max()
        else:
            source, centre = scanner.vectors()[:, 0], scanner.vectors()[:, 1]
            ray = centre - source
            length = np.linalg.norm(ray, axis=1, keepdims=True)
            moves = [
                np.roll(p, -1, axis=0) - p for p in (ray / length, (source + centre) / 2 / length.mean())
            ]
            steps = np.degrees(np.linalg.norm(np.hstack(moves), axis=1))
            position, gap = np.cumsum(steps) - steps, steps[-1]
            # A helix ends at the angle where it began, but not at the height.
            rises = np.abs(np.roll(source[:, 2], -1) - source[:, 2])
            if rises[-1] > 2.5 * rises[:-1].max(initial=0) + 1e-3 * length.mean():
                gap = np.inf
        self.position: Doubles = np.round(position, 6)
        self._stops, self._views = np.unique(self.position, return_index=True)
        step = np.diff(self._stops).max(initial=0)
        self.closed = bool(self._stops.size > 3 and gap <= 2.5 * step)
        self.length = float(self._stops[-1] + (max(gap, 1e-3) if self.closed else 0))

    def evenly(self, count: int) -> Indices:
        """So many views, as evenly spread as may be, in the path's order. Views that coincide count once."""
        stops = self._stops.size
        if count >= stops:
            return self._views
        wanted = np.linspace(0, self.length, count, endpoint=not self.closed)
        nearest = np.rint(np.interp(wanted, self._stops, np.arange(stops))).astype(int) - np.arange(count)
        # Where views are sparse, two would be the same: move on to the next.
        return self._views[np.minimum(np.maximum.accumulate(nearest), stops - count) + np.arange(count)]

    def every(self, step_deg: float, at_least: int) -> Indices:
        return self.evenly(max(at_least, round(self.length / step_deg) + (not self.closed)))

    def intervals(self, views: Indices) -> list[tuple[float, float]]:
        ends = np.sort(self.position[views]).tolist()
        return list(zip(ends, ends[1:] + [ends[0] + self.length] * self.closed, strict=False))

    def middle(self, low: float, high: float) -> int | None:
        """The view nearest the middle of an interval, if one lies inside."""
        inside = (self._stops > low) & (self._stops < high)
        distance = np.where(inside, np.abs(self._stops - (low + high) / 2), np.inf)
        return int(self._views[distance.argmin()]) if inside.any() else None

    def spline(self, known: Indices) -> Floats:
        """The weights of the known views in each view, for a cubic spline: periodic, or else natural."""
        count, order = len(known), np.argsort(self.position[known])
        if count == 1:
            return np.ones((self.position.size, 1), np.float32)
        knots = self.position[known][order]
        width = np.diff(knots, append=knots[0] + self.length if self.closed else knots[-1] + 1)
        same = np.eye(count)
        after, before, earlier = np.roll(same, -1, 0), np.roll(same, 1, 0), np.roll(width, 1)[:, None]
        left = earlier * (before + 2 * same) + width[:, None] * (after + 2 * same)
        right = 6 * ((after - same) / width[:, None] - (same - before) / earlier)
        if not self.closed:
            left[[0, -1]], right[[0, -1]] = same[[0, -1]], 0
        curvature = np.linalg.solve(left, right)
        k = np.searchsorted(knots, self.position, side="right") - 1
        t, square = ((self.position - knots[k]) / width[k])[:, None], width[k, None] ** 2 / 6
        bend = ((1 - t) ** 3 - (1 - t)) * curvature[k] + (t**3 - t) * curvature[(k + 1) % count]
        weights = (1 - t) * same[k] + t * after[k] + square * bend
        return np.asarray(weights[:, np.argsort(order)], dtype=np.float32)


def logarithm(frames: Floats) -> Floats:
    """Scatter changes with the angle by factors, and its logarithm's spline cannot go negative."""
    return np.asarray(np.log(np.maximum(frames, 1e-5 * frames.mean(axis=(1, 2), keepdims=True) + 1e-30)))


def blend(weights: Floats, frames: Floats) -> Floats:
    return np.tensordot(weights, frames, 1)


@dataclass(frozen=True)
class Solved:
    views: Indices
    log_scatter: Floats
    error: float | None = None
    """The relative RMS error with which the last views to be added had been predicted."""


def solve_adaptively(
    path: Path, start: Indices, solve: Callable[[Indices], Floats], tolerance: float
) -> Solved:
    """Solves the middle of each interval, and goes on halving where the spline had missed it.

    Halving cuts the error at least four times, so a miss of four tolerances leaves at most one.
    """
    solved = Solved(start, logarithm(solve(start)))
    pending, errors = path.intervals(start), []
    while splits := [
        (low, view, high) for low, high in pending if (view := path.middle(low, high)) is not None
    ]:
        views = np.array([view for _, view, _ in splits])
        found = logarithm(solve(views))
        misses = np.sqrt(
            np.mean((blend(path.spline(solved.views)[views], solved.log_scatter) - found) ** 2, (1, 2))
        )
        solved = Solved(np.append(solved.views, views), np.concatenate([solved.log_scatter, found]))
        pending = []
        for (low, view, high), miss in zip(splits, misses, strict=True):
            if miss > 4 * tolerance and high - low >= 4 * _FINEST_STEP_DEG:
                pending += [(low, path.position[view]), (path.position[view], high)]
            else:
                errors.append(miss)
    return replace(solved, error=float(np.sqrt(np.mean(np.square(errors)))) if errors else 0.0)


def estimate_interpolated(
    scanner: Scanner,
    phantom: Phantom,
    solved_views: int,
    *,
    components: bool = False,
    progress: Progress | None = None,
    **settings: Any,
) -> Estimate:
    """Like `estimate`, but solves only so many evenly spread views. The primary is exact in every view."""
    path = Path(scanner)
    views = path.evenly(whole(solved_views, "solved_views"))
    size = 4 * int(np.prod(scanner.shape)) * (6 if components else 2)
    require_memory({"estimate fewer views at a time": size})
    few = Plan(scanner, phantom, **settings).estimate(views, components=components, progress=progress)
    weights = path.spline(views)

    def spread(frames: Floats | None) -> Floats | None:
        if frames is None:
            return None
        logs = blend(weights, logarithm(frames))
        return np.exp(logs, out=logs)

    scatter, *parts = map(spread, (few.scatter, few.compton, few.rayleigh, few.multiple))
    assert scatter is not None
    if present := [part for part in parts if part is not None]:
        scale = scatter / sum(present)  # Interpolated apart, they would not quite add up.
        for part in present:
            part *= scale
    return Estimate(
        scatter=scatter,
        primary=primary(
            scanner,
            phantom,
            physics=settings.get("physics", "full"),
            threads=settings.get("threads"),
            device=settings.get("device", "auto"),
        )
        if components
        else None,
        compton=parts[0],
        rayleigh=parts[1],
        multiple=parts[2],
        sigma=spread(few.sigma),
        report={**few.report, "solved_views": sorted(views.tolist())},
    )
