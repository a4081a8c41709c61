"""The direction, arc, axis and roll at which opposite rays agree best."""

from dataclasses import dataclass, replace

import numpy as np

from wambte._values import Doubles
from wambte.checks.opposite_rays import GROUPS, Alignment, Comparison, OppositeRays, Shadows, in_groups
from wambte.checks.smoothing import noise_of
from wambte.checks.views import Views
from wambte.describe.scanner import Scanner

DECISIVE = 3.0
"""So many standard errors overrule what the user has stated."""
_POOR = 0.4  # A mismatch, noise aside, that the cone and the sampling of a right geometry do not reach.
_DOUBTFUL = 0.25  # From this mismatch on, a search for a better axis or arc is worth its time.
_ARCS_DEG = np.arange(188.0, 400.0, 4.0)
_MOST_ROLL_DEG = 10.0


@dataclass(frozen=True)
class AlignmentFit:
    alignment: Alignment
    """Only what the rays show for certain; the rest is as stated."""
    mismatch: float
    """`Comparison.mismatch` there."""
    stated_mismatch: float
    noise_share: float
    """The mismatch that noise alone would leave."""
    shift_sigma_mm: float
    roll_sigma_deg: float
    direction_sigmas: float
    """By how many standard errors this direction fits better than the other."""
    telling: bool
    """Whether the rays that were compared cross edges, and not just noise."""

    @property
    def poor(self) -> bool:
        return self.mismatch > _POOR + min(self.noise_share, 0.3)


def can_align(scanner: Scanner, shadows: Shadows) -> bool:
    big_enough = min(shadows.frames.shape) >= 4 and shadows.u_mm.size >= 16
    return big_enough and Views(scanner).is_circle and float(np.ptp(shadows.frames)) > 0.05


def fit_alignment(scanner: Scanner, shadows: Shadows, *, search: bool) -> AlignmentFit:
    """From the stated geometry. A `search` tries every axis and arc too, and needs many views."""
    fine = OppositeRays(scanner, shadows, 1.2, 24 if search else 12)
    coarse = OppositeRays(scanner, shadows, max(shadows.u_mm.size / 64, 1.8), 6)
    starts = [Alignment(direction) for direction in (1, -1)]
    found = [_refined(fine, _refined(coarse, start, roll=False)) for start in starts]
    search = search and _is_refuted(fine, _least(fine, found)[1], scanner, shadows)
    if search and _least(fine, found)[0] > _DOUBTFUL:
        found = _better(fine, found, _refined(coarse, _best_axis(coarse, scanner, shadows), roll=False), 0.7)
    if search and Views(scanner).arc_deg > 90:
        found = _better(fine, found, _best_arc(coarse, fine, _least(fine, found)[1], scanner), 0.7)

    stated, turned = (fine.compare(trial) for trial in found)
    gain = stated.by_group() - turned.by_group()
    # A round object fits both directions to rounding errors, so no difference counts as nearly exact.
    sigmas = gain.mean() / (gain.std(ddof=1) / np.sqrt(GROUPS) + 0.005 * stated.mismatch + 2e-4)
    # Where the wrong direction is far off, its misfit is too uneven for that test.
    sigmas += DECISIVE * np.clip(np.log(stated.mismatch / turned.mismatch) / np.log(3), -2, 2)
    turn = sigmas > DECISIVE and _is_refuted(fine, found[0], scanner, shadows)
    best, there = (found[1], turned) if turn else (found[0], stated)
    noise_share = min(fine.noise / max(there.mean_energy, 1e-30), 1.0)
    # What disagrees beyond the noise belongs to the object and is alike in all pairs, so it may be a bias.
    bias_mm = max(there.mismatch - noise_share, 0.01) * fine.step_mm
    biases = bias_mm / 2, np.degrees(bias_mm / (np.ptp(shadows.v_mm) / 2))
    errors = np.hypot(_step(fine, best, roll=True)[1], biases)
    for name, error in zip(("roll_deg", "shift_mm"), errors[::-1], strict=True):
        without = replace(best, roll_deg=0.0) if name == "roll_deg" else replace(best, shift_mm=0.0)
        chance = 0.01 + 6 / np.sqrt(there.weight.sum() + 1)  # What a fit to noise would gain.
        gained = fine.compare(without).mismatch > (1 + chance) * there.mismatch
        best = best if gained and abs(getattr(best, name)) > 2 * error else without
    return AlignmentFit(
        best,
        there.mismatch,
        fine.compare(Alignment()).mismatch,
        noise_share,
        float(errors[0]),
        float(errors[1]),
        float(sigmas * best.direction * -1),
        bool(there.mean_energy > 5 * fine.noise + 1e-4 and there.weight.any(axis=1).sum() >= GROUPS),
    )


def _is_refuted(rays: OppositeRays, trial: Alignment, scanner: Scanner, shadows: Shadows) -> bool:
    """Whether anything speaks against it. Rays that cross no edge agree badly, but by very little."""
    here, deepest = rays.compare(trial), float(np.percentile(shadows.frames, 99))
    at_axis = shadows.frames[..., np.abs(shadows.u_mm - Views(scanner).axis_mm()[0]).argmin()].mean()
    squared = np.sum(here.weight * here.difference**2) / max(here.weight.sum(), 1e-30)
    return bool(squared > 2 * rays.noise + (0.004 * deepest) ** 2 or at_axis < 0.03 * deepest)


def _least(rays: OppositeRays, trials: list[Alignment]) -> tuple[float, Alignment]:
    return min(((rays.compare(trial).mismatch, trial) for trial in trials), key=lambda pair: pair[0])


def _better(rays: OppositeRays, found: list[Alignment], rival: Alignment, share: float) -> list[Alignment]:
    """The rival in both directions, if it leaves under this share of the mismatch."""
    if any(
        abs(rival.shift_mm - trial.shift_mm) < rays.step_mm and rival.arc_factor == trial.arc_factor
        for trial in found
    ):
        return found
    rivals = [_refined(rays, replace(rival, direction=direction)) for direction in (1, -1)]
    return rivals if _least(rays, rivals)[0] < share * min(_least(rays, found)[0], 0.6) else found


def _best_axis(rays: OppositeRays, scanner: Scanner, shadows: Shadows) -> Alignment:
    places = np.arange(shadows.u_mm[0], shadows.u_mm[-1], rays.step_mm / 2)
    shifts = (Views(scanner).axis_mm()[0] - places).tolist()
    trials = [Alignment(direction, shift_mm=shift) for direction in (1, -1) for shift in shifts]
    return _least(rays, trials)[1]


def _best_arc(coarse: OppositeRays, fine: OppositeRays, start: Alignment, scanner: Scanner) -> Alignment:
    stated = Views(scanner).arc_deg
    here, beside = fine.compare(start).mismatch, (1 - 4 / stated, 1 + 4 / stated)
    if here < _DOUBTFUL and here < _least(fine, [replace(start, arc_factor=k) for k in beside])[0]:
        return start
    # Over a wrong arc the axis was fitted badly, and the stated one may be better.
    shifts = {0.0, start.shift_mm * (abs(start.shift_mm) > coarse.step_mm / 2)}
    trials = [
        Alignment(direction, arc / stated, shift)
        for direction in (1, -1)
        for arc in _ARCS_DEG.tolist()
        for shift in shifts
    ]
    best = _least(coarse, trials)[1]
    for span_deg in (4.0, 2.0, 1.0):
        best = _refined(fine, best, roll=False)
        factors = (best.arc_factor + np.linspace(-span_deg, span_deg, 5) / stated).tolist()
        best = _least(fine, [replace(best, arc_factor=factor) for factor in factors])[1]
    return best if abs(best.arc_factor - 1) * stated > 2 else start


def _refined(rays: OppositeRays, trial: Alignment, roll: bool = True) -> Alignment:
    for _ in range(6):
        (shift, turn), _ = _step(rays, trial, roll)
        shift = float(np.clip(shift, -rays.step_mm, rays.step_mm))
        roll_deg = float(np.clip(trial.roll_deg + np.clip(turn, -1, 1), -_MOST_ROLL_DEG, _MOST_ROLL_DEG))
        trial = replace(trial, shift_mm=trial.shift_mm + shift, roll_deg=roll_deg)
        if abs(shift) < 0.02 * rays.step_mm and abs(turn) < 0.04:
            break
    return trial


def _step(rays: OppositeRays, trial: Alignment, roll: bool) -> tuple[Doubles, Doubles]:
    """A robust Gauss-Newton step in the shift and the roll, and their standard errors."""
    here = rays.compare(trial)
    sizes = {"shift_mm": 0.3 * rays.step_mm, "roll_deg": 0.3}
    slopes = np.zeros((*here.difference.shape, 2), np.float32)
    for k, (name, size) in enumerate(list(sizes.items())[: 1 + roll]):
        ahead, behind = (
            rays.compare(replace(trial, **{name: getattr(trial, name) + side * size})) for side in (1, -1)
        )
        slopes[..., k] = (ahead.difference - behind.difference) / (2 * size)
    weighted = slopes * _robust_weight(here)[..., None]
    normal = weighted.reshape(-1, 2).T @ slopes.reshape(-1, 2) + 1e-12 * np.eye(2)
    pulls = in_groups((here.difference[:, None] @ weighted)[:, 0]) @ np.linalg.inv(normal)
    errors = np.sqrt(GROUPS) * pulls.std(axis=0, ddof=1)
    return -pulls.sum(axis=0), np.where(normal.diagonal() > 1e-10, errors, np.inf)


def _robust_weight(here: Comparison) -> Doubles:
    """Cauchy's, since the cone leaves a few large differences at flat ends and small dense parts."""
    squares, counted = here.difference**2, here.weight * here.energy
    typical = np.sum(counted * squares) / max(counted.sum(), 1e-30)
    return np.asarray(here.weight / (1 + squares / (2 * typical + 1e-12)))


def looks_aligned(scanner: Scanner, shadows: Shadows) -> bool:
    """A quick look at a few views: whether no other axis, direction or arc fits clearly better."""
    rays = OppositeRays(scanner, shadows, 1.2, 12)
    stated = rays.compare(Alignment())
    energy = stated.mean_energy
    if energy < 3 * rays.noise + 1e-5:
        return not stated.weight.any() or bool(shadows.frames.std() < 3 * noise_of(shadows.frames))
    others = [_refined(rays, Alignment()), Alignment(-1), Alignment(1, 0.97), Alignment(1, 1.03)]
    least = _least(rays, others)[0]
    return bool(stated.mismatch < min(1.2 * least + 0.01, _POOR + rays.noise / energy))
