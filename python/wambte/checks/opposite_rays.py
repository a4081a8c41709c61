"""How well opposite rays agree under a trial geometry.

Two views of a circular scan share one ray: the line that joins their sources. Both therefore see the points
midway between the sources through the same matter, exactly in the plane of the orbit and nearly so above and
below it. That holds for full, short and half-fan scans, and for objects wider than the field. What is
compared is the slope across a narrow strip of such points, since scatter, drift and a missing flat add
something smooth to each view.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from wambte._values import Doubles, Floats
from wambte.checks.smoothing import blurred, chequered
from wambte.checks.views import Views
from wambte.describe.scanner import Orbit, Scanner, Trajectory

GROUPS = 12
"""The pairs fall into so many runs along the orbit, whose scatter gives the uncertainties."""
_MOST_PAIRS = 480
_MOST_STRIP_POINTS = 9
_FAINTEST_STEP = 2e-3  # Of the line integral across a strip's step: air agrees with air about any axis.


@dataclass(frozen=True)
class Alignment:
    """A change to a circular scan's geometry."""

    direction: int = 1
    """-1 turns the angles round."""
    arc_factor: float = 1.0
    shift_mm: float = 0.0
    """Added to the detector's offset along u."""
    roll_deg: float = 0.0
    """Added to its turn about the beam."""

    def angles_deg(self, stated: Doubles) -> Doubles:
        swept = np.unwrap(stated, period=360) - stated[0]
        return np.asarray(self.direction * (stated + (self.arc_factor - 1) * swept) + 0.0)

    def applied(self, scanner: Scanner) -> Scanner:
        orbit, panel = scanner.geometry, scanner.detector
        if isinstance(orbit, Orbit):
            panel = replace(
                panel,
                offset_mm=(panel.offset_mm[0] + self.shift_mm, panel.offset_mm[1]),
                tilt_deg=(*panel.tilt_deg[:2], panel.tilt_deg[2] + self.roll_deg),
            )
            path = replace(orbit, angles_deg=self.angles_deg(orbit.angles_deg))
            return replace(scanner, geometry=path, detector=panel)
        source, middle, u, v = np.moveaxis(orbit.vectors, 1, 0)
        cos, sin = np.cos(np.radians(self.roll_deg)), np.sin(np.radians(self.roll_deg))
        new_u, new_v, (along, up) = cos * u - sin * v, cos * v + sin * u, scanner.panel_offset_mm()
        middle = middle + along * (new_u - u) + up * (new_v - v) + self.shift_mm * new_u
        vectors, stated = np.stack([source, middle, new_u, new_v], axis=1), Views(scanner).angles_deg
        turn = np.exp(1j * np.radians(self.angles_deg(stated) - stated))[:, None]
        turned = (vectors[..., 0] + 1j * vectors[..., 1]) * turn
        return replace(
            scanner, geometry=Trajectory(np.stack([turned.real, turned.imag, vectors[..., 2]], -1))
        )


@dataclass(frozen=True)
class Shadows:
    """Line integrals of some views, on any even grid of lit pixels."""

    views: NDArray[np.intp]
    frames: Floats
    u_mm: Doubles
    v_mm: Doubles
    """Of the columns and the rows, from the detector's middle."""


@dataclass(frozen=True)
class Comparison:
    """Each array is pairs x points."""

    difference: Floats
    energy: Floats
    """What the squared difference would be if the two views had nothing in common."""
    weight: Floats
    """0 where either view misses the point."""

    @property
    def mismatch(self) -> float:
        """0 if opposite rays agree, and about 1 if they have nothing in common or are too few to tell."""
        pairs = float(np.sum(self.weight.max(axis=1, initial=0)))
        share = np.sum(self.weight * self.difference**2 + self.weight * _FAINTEST_STEP**2) / max(
            np.sum(self.weight * (self.energy + _FAINTEST_STEP**2)), 1e-30
        )
        return float((pairs * share + 1) / (pairs + 1))

    @property
    def mean_energy(self) -> float:
        return float(np.sum(self.weight * self.energy) / max(self.weight.sum(), 1e-30))

    def by_group(self) -> Doubles:
        sums = [in_groups((self.weight * part).sum(axis=1)) for part in (self.difference**2, self.energy)]
        return np.asarray(sums[0] / max(sums[1].mean(), 1e-30))


def in_groups(by_pair: NDArray[np.floating]) -> Doubles:
    return np.array([part.sum(axis=0) for part in np.array_split(by_pair, GROUPS)], dtype=np.float64)


class OppositeRays:
    """`blur` is in columns of the shadows; `heights` is how many levels along z are compared."""

    def __init__(self, scanner: Scanner, shadows: Shadows, blur: float, heights: int) -> None:
        self._scanner, self._shadows, self._views = scanner, shadows, Views(scanner)
        self._pitch = shadows.u_mm[1] - shadows.u_mm[0], shadows.v_mm[1] - shadows.v_mm[0]
        self._heights = min(heights, shadows.v_mm.size)
        # Matter before the axis looks higher to one view and lower to the other, the more so the higher it
        # is. A blur that grows with the height hides that.
        self._parallax = 0.6 * self._views.field_radius_mm() / float(self._views.radius_mm.mean())
        rows = np.abs(shadows.v_mm - self._views.axis_mm()[1]) / self._pitch[1]
        down = np.hypot(max(0.5 * rows.size / self._heights, 0.7), self._parallax * rows)
        self._frames = blurred(shadows.frames, (down, blur))
        self.step_mm = 1.5 * blur * self._pitch[0]
        """Between the points of a strip, on the detector."""
        self.noise = float(np.mean(chequered(shadows.frames) ** 2)) * 0.14 * float(np.mean(1 / down)) / blur
        """The part of a squared difference that is noise: white noise through that blur and step, twice."""
        self._turn: tuple[int, float] | None = None

    def compare(self, trial: Alignment) -> Comparison:
        if self._turn != (trial.direction, trial.arc_factor):
            self._turn = trial.direction, trial.arc_factor
            self._lay_out(Alignment(*self._turn))
        offset, roll = self._scanner.panel_offset_mm(), np.radians(trial.roll_deg)
        cos, sin = float(np.cos(roll)), float(np.sin(roll))
        u = cos * self._along - sin * self._up - (offset[0] + trial.shift_mm)
        v = cos * self._up + sin * self._along - offset[1]
        if radius := self._scanner.detector.radius_mm:  # The length along the arc, to third order.
            u = u + u**3 * (1 / (6 * radius**2) - 1 / (2 * radius * float(self._views.depth_mm.mean())))
        values, inside = self._sampled(np.asarray(u, np.float32), np.asarray(v, np.float32))
        slopes, inside = np.diff(values, axis=2), inside.min(axis=0)
        weight = np.minimum(inside[:, 1:], inside[:, :-1]) * self._taper
        # A slope that is fixed to the panel, as of the heel effect or of a half fan's scatter, is no shift.
        slopes -= np.sum(weight * slopes, axis=(1, 2), keepdims=True) / (weight.sum(axis=(0, 1)) + 1e-6)
        parts = slopes[0] - slopes[1], (slopes**2).sum(axis=0), weight
        return Comparison(*(part.reshape(len(part), part.shape[1] * part.shape[2]) for part in parts))

    def _lay_out(self, turn: Alignment) -> None:
        """Finds the pairs, and where their strips fall: 2 views x pairs x points across x heights."""
        shadows, zoom = self._shadows, self._views.magnification
        views = Views(turn.applied(self._scanner).select(shadows.views))
        depth, radius = views.depth_mm.mean(), views.radius_mm.mean()
        first, second = np.triu_indices(len(shadows.views), 1)
        fan = np.radians((views.angles_deg[second] - views.angles_deg[first]) % 360 - 180) / 2
        near = np.flatnonzero(np.abs(fan) < np.arctan(np.ptp(shadows.u_mm) / 2 / depth))
        if near.size > _MOST_PAIRS:  # Rays near the axis come first, as a half-fan scan has no others.
            rank = (near * 0.6180339887) % 1 * (np.abs(fan[near]) + 0.3 * np.abs(fan[near]).max())
            near = np.sort(near[np.argsort(rank)[:_MOST_PAIRS]])
        self._pairs = np.stack([first[near], second[near]])

        # The strips are wide enough to meet, so that no edge of the object falls between them.
        gap_mm = np.diff(np.unique(np.round(fan[near], 3))).max(initial=0) * depth
        count = int(np.clip(np.ceil(gap_mm / self.step_mm) + 1, 3, _MOST_STRIP_POINTS))
        across = (np.arange(count) - (count - 1) / 2) * self.step_mm / zoom
        # Beside the shared ray the two views look along slightly different lines.
        apart = (np.arange(count - 1) - (count - 2) / 2) * 3 * self._parallax
        self._taper = (1 / (1 + 4 * apart**2)).astype(np.float32)[:, None]
        levels = np.linspace(shadows.v_mm[0], shadows.v_mm[-1], 2 * self._heights + 1)[1::2]
        heights = (levels - self._views.axis_mm()[1]) / zoom
        one, other = views.source[self._pairs]
        sideways = np.cross(other - one, [0, 0, 1]) / (2 * radius * np.cos(fan[near, None]))
        points = ((one + other) / 2)[:, None, None] + sideways[:, None, None] * across[:, None, None]
        points = points + heights[:, None] * np.array([0, 0, 1])
        flat = points.reshape(near.size, count * self._heights, 3)
        hits = np.stack([views.project(flat, side) for side in self._pairs]) + self._scanner.panel_offset_mm()
        hits = np.nan_to_num(hits, nan=1e6).reshape(2, *points.shape[:3], 2).astype(np.float32)
        self._along, self._up = hits[..., 0].copy(), hits[..., 1].copy()

    def _sampled(self, u_mm: Floats, v_mm: Floats) -> tuple[Floats, Floats]:
        """Bilinear samples, and a weight that falls to 0 where the blur feels the frame's sides."""
        _, rows, columns = self._frames.shape
        x = (u_mm - float(self._shadows.u_mm[0])) / float(self._pitch[0])
        y = (v_mm - float(self._shadows.v_mm[0])) / float(self._pitch[1])
        margin = float(self.step_mm / self._pitch[0])
        inside = np.clip(np.minimum(x, columns - 1 - x) / margin - 0.5, 0, 1) * ((y > -1) & (y < rows))
        x, y = np.clip(x, 0, columns - 1.001), np.clip(y, 0, rows - 1.001)
        left, low = np.floor(x), np.floor(y)
        x, y, flat = x - left, y - low, self._frames.ravel()
        at = (self._pairs[..., None, None] * rows + low.astype(np.intp)) * columns + left.astype(np.intp)
        below = flat[at] * (1 - x) + flat[1:][at] * x
        above = flat[columns:][at] * (1 - x) + flat[columns + 1 :][at] * x
        return below + y * (above - below), inside
