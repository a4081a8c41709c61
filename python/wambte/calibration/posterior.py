"""The likeliest step of the unknowns, with the evidence taken as linear in them.

Each kind of misfit is normal, on an even floor of strays. Its spread and the strays' share are fitted too.
So evidence that cannot be met counts for little, and an insert or a couch for nothing.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from wambte._values import Doubles
from wambte.calibration.evidence import Companion, Evidence
from wambte.calibration.unknowns import Unknown, Values
from wambte.checks.smoothing import spread_of

_FITTING_SHARE = (0.3, 0.98)
_COMPANION_COST = 0.03  # For each misfit that counts: a second kind of matter must explain something.
_ODD_KIND = 0.03  # The chance that a block differs from all its neighbours.
_INSIDE = 0.8  # Of a block's neighbours, so many are of one kind away from a border.
_DENSITY_FREEDOM = 8.0
_EASY_STEP, _LONGEST_STEP = 0.7, 1.4  # Of a logarithm.
_REFUTED = 4.5
"""By this much the log-likelihood must rise before a group leaves its default: three standard errors."""


@dataclass(frozen=True)
class Step:
    change: Doubles
    """Of each unknown, for `Unknown.moved`."""
    cost: float
    """Minus the logarithm of the posterior."""
    covariance: Doubles
    spreads: dict[str, float]
    """Of each kind of evidence, after the step."""


def best_step(
    evidence: Sequence[Evidence], unknowns: Sequence[Unknown], at: Values, held: Collection[str] = ()
) -> Step:
    """The groups in `held` go to their defaults."""
    companions = [None, *(companion for part in evidence for companion in part.companions)]
    return min((_step(evidence, unknowns, at, held, c) for c in companions), key=lambda step: step.cost)


def _step(
    evidence: Sequence[Evidence],
    unknowns: Sequence[Unknown],
    at: Values,
    held: Collection[str],
    companion: Companion | None,
) -> Step:
    count, size = len(unknowns), evidence[0].slopes.shape[1]
    free = np.ones(size, bool)
    free[:count] = [u.group not in held for u in unknowns]
    # Steps are in widths of the prior.
    sigma, aim, step = np.ones(size), np.zeros(size), np.zeros(size)
    low, high = np.full(size, -np.inf), np.full(size, np.inf)
    for k, u in enumerate(unknowns):
        here, sigma[k] = at[u.name], u.sigma
        least, most = (max(u.low, here - _LONGEST_STEP), min(u.high, here + _LONGEST_STEP))
        low[k], high[k] = u.step_to(here, least) / u.sigma, u.step_to(here, most) / u.sigma
        aim[k], step[k] = (u.default - here) / u.sigma, 0 if free[k] else u.step_to(here, u.default) / u.sigma
    aim, slopes = np.where(free, aim, step), [e.slopes * sigma for e in evidence]
    # Two layers can stand in for each other along a bent line, and a full step along it would overshoot.
    damping = np.pad([u.logarithm * (u.sigma / _EASY_STEP) ** 2 for u in unknowns], (0, size - count))
    last_cost = np.inf
    laws = [_Misfits(part, companion if part.companions else None) for part in evidence]
    for _ in range(40):  # Iteratively reweighted least squares.
        normal, pull, cost = np.eye(size), aim.copy(), 0.5 * float(np.sum((step - aim) ** 2))
        for part, slope, law in zip(evidence, slopes, laws, strict=True):
            weights, expected, part_cost = law.weighed(part.misfit + slope @ step)
            normal += slope.T @ (slope * weights[:, None])
            pull -= (weights * (part.misfit - expected)) @ slope
            cost += part_cost
            if (members := law.free_members) is not None:  # Their level moves with the unknowns.
                tied, total = (weights * members) @ slope, weights @ members**2 + 1e-9
                normal -= np.outer(tied, tied) / total
                pull += tied * ((weights * members) @ (part.misfit - expected)) / total
        root = np.linalg.cholesky((normal + np.diag(damping))[np.ix_(free, free)]).T
        target = np.linalg.solve(root.T, pull[free] - normal[np.ix_(free, ~free)] @ step[~free])
        before = step.copy()
        step[free] = lsq_linear(root, target, (low[free], high[free]), "bvls").x
        if np.abs(step - before).max() < 4e-3 and last_cost - cost < 0.05:
            break
        last_cost = cost
    # What rests on a bound is not free to make up for the others.
    loose = (step > low + 1e-6) & (step < high - 1e-6) | ~free
    covariance = np.zeros((size, size))
    covariance[np.ix_(loose, loose)] = np.linalg.inv(normal[np.ix_(loose, loose)])
    return Step(
        (step * sigma)[:count],
        cost,
        (covariance * np.outer(sigma, sigma))[:count, :count],
        {part.name: law.spread for part, law in zip(evidence, laws, strict=True)},
    )


class _Misfits:
    """The distribution of one kind of misfit, which each call brings a step nearer to the likeliest."""

    def __init__(self, evidence: Evidence, companion: Companion | None) -> None:
        self._evidence, self._companion = evidence, companion
        self.spread = float(
            np.hypot(spread_of(evidence.misfit) / (1 + bool(companion)), evidence.least_spread)
        )
        self._offsets = np.array([0.0, np.mean(companion.offsets)] if companion else [0.0])[:, None]
        self._shares = np.full(self._offsets.shape, 0.8 / self._offsets.size)
        self._first_bulk = companion.first_bulk if companion else 0.0
        self._kinds: Doubles | None = None
        self.free_members: Doubles | None = None
        """How far each misfit is of the companion, unless that one's level rests on a bound."""

    def weighed(self, misfit: Doubles) -> tuple[Doubles, Doubles | float, float]:
        """Each misfit's weight, what it is expected to be, and their cost."""
        count, least = self._evidence.independent, self._evidence.least_spread
        if count == 0:  # One value, whose spread is known.
            ratio = (misfit / least) ** 2 / _DENSITY_FREEDOM
            cost = (_DENSITY_FREEDOM + 1) / 2 * np.log1p(ratio).sum()
            return (1 + 1 / _DENSITY_FREEDOM) / (1 + ratio) / least**2, 0.0, float(cost)
        misfit, self._first_bulk = misfit - self._first_bulk, 0.0
        squares = (misfit - self._offsets) ** 2 + least**2
        shares = self._shares if self._kinds is None else self._shares.sum() * self._kinds
        peaks = shares * np.exp(-0.5 * squares / self.spread**2) / (np.sqrt(2 * np.pi) * self.spread)
        total = peaks.sum(axis=0) + (1 - self._shares.sum()) / self._evidence.stray_range
        weights, cost = peaks / total + 1e-12, -count * np.log(total).mean()
        self.spread = float(np.sqrt(np.sum(weights * squares) / weights.sum()))
        self._shares = weights.mean(axis=1, keepdims=True)
        if self._companion:
            self._shares[1] = min(self._shares[1, 0], self._companion.most_share * self._shares.sum())
            level = weights[1] @ misfit / weights[1].sum()
            self._offsets[1] = np.clip(level, *self._companion.offsets)
            self.free_members = weights[1] / weights.sum(axis=0) if level == self._offsets[1] else None
            cost += _COMPANION_COST * count
            # Matter comes in pieces, so a block is most likely of its neighbours' kind.
            around = (weights / weights.sum(axis=0))[:, self._evidence.neighbours].mean(axis=2)
            self._kinds = _ODD_KIND + (1 - 2 * _ODD_KIND) * around
        self._shares *= np.clip(self._shares.sum(), *_FITTING_SHARE) / self._shares.sum()
        if (
            self._kinds is not None
        ):  # A block on the border holds both kinds, and would make their step look small.
            weights = weights * (self._kinds.max(axis=0) > _INSIDE) + 1e-12
        both = weights.sum(axis=0)
        expected = (self._offsets * weights).sum(axis=0) / both
        return both * (count / misfit.size / self.spread**2), expected, float(cost)


def unrefuted(
    evidence: Sequence[Evidence], unknowns: Sequence[Unknown], at: Values, held: set[str]
) -> set[str]:
    """These groups and all others that may stay at their defaults.

    The least needed goes first, since two may stand in for each other.
    """
    groups, cost = {u.group for u in unknowns if not u.assumed}, best_step(evidence, unknowns, at, held).cost
    while groups - held:
        least, group = min((best_step(evidence, unknowns, at, held | {g}).cost, g) for g in groups - held)
        if least - cost > _REFUTED:
            break
        held, cost = held | {group}, least
    return held


def bears_out(
    even: Sequence[Evidence], graded: Sequence[Evidence], unknowns: Sequence[Unknown], at: Values
) -> bool:
    """Whether the scanner as stated, with an object that may be graded, is as likely as any other."""
    held = {u.group for u in unknowns} - {"flat"}
    return best_step(graded, unknowns, at, held).cost - best_step(even, unknowns, at).cost < _REFUTED
