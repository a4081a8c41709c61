"""Gauss-Newton steps on the unknowns, with the scatter and the denser materials renewed between them."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from wambte._values import Doubles, Floats, Progress
from wambte.calibration.evidence import Bulk, Regions
from wambte.calibration.model import Derivative, Estimate, Model
from wambte.calibration.posterior import Step, bears_out, best_step, unrefuted
from wambte.calibration.unknowns import Unknown, Values

_LOG = logging.getLogger("wambte")
# For each step, how far shading may have moved a voxel, as a share of the bulk's attenuation.
_SHADING = (0.35, 0.2, 0.1, 0.06, 0.06, 0.06, 0.06)
_SOLVES_BEFORE = (0, 2, 4)
_DERIVATIVES_BEFORE = (0, 2)  # But for those by a thickness, they change little.
_JUDGED_AT = (3, 4)
_SETTLED = 0.004  # A step that changes the object by less than this share of the bulk is the last.
_FIRST_SCALE = 0.5  # Behind a grid that was not stated, all of the scatter would be more than the signal.
_LONGEST_CHANGE = 0.45  # Of a line integral in one step; past that the logarithm bends too much.


@dataclass(frozen=True, kw_only=True)
class Fit:
    """Sizes of changes are means over the object, as shares of the bulk's attenuation."""

    values: Values
    held: set[str]
    """The groups whose defaults the scan does not refute."""
    last_step: Step
    last_change: float
    effects: dict[str, float]
    """The change that each group makes, from its default."""
    uncertainty: float
    """The change that one standard error of all the unknowns makes."""
    bulk: Bulk | None
    estimate: Estimate


def fit(model: Model, progress: Progress) -> Fit | None:
    """None if the scan holds no evidence."""
    unknowns, values = model.unknowns, dict(model.defaults)
    derivatives: dict[str, Derivative] = {}
    unevenness = 0.0
    # With the scanner known, what is left to find hardly changes the scatter or the materials.
    groups = {u.group for u in unknowns} - {"flat"}
    known = not groups or _is_as_stated(model)
    first, held = (_JUDGED_AT[-1], groups) if known else (0, set[str]())
    values |= {"scatter": _FIRST_SCALE} if "scatter" in values and not known else {}
    for index in range(first, len(_SHADING)):
        if index in _SOLVES_BEFORE:
            model.renew_scatter(values, effort=_SOLVES_BEFORE.index(index))
        at = model.estimate(values)
        if index == first:
            model.renew_materials(at.volume, Regions(model, at, _SHADING[index]).base_per_mm)
            at = model.estimate(values)
        regions, renewed = Regions(model, at, _SHADING[index]), index in (first, *_DERIVATIVES_BEFORE)
        derivatives |= {u.name: model.derivative(at, u) for u in unknowns if u.logarithm or renewed}
        volumes = [derivative.volume for derivative in derivatives.values()]
        if not (evidence := regions.evidence(list(derivatives.values()), unevenness)):
            return None
        if index in _JUDGED_AT and not (known and groups):
            # A change that is lost in the object's own unevenness may well come of that.
            effects = _effects(unknowns, values, volumes, regions)
            slight = {u.group for u in unknowns if not u.assumed and effects[u.group] < unevenness / 2}
            held = unrefuted(evidence, unknowns, values, slight - {"flat"})

        step = best_step(evidence, unknowns, values, held)
        of_read = _combined(step.change, (derivative.read[::4] for derivative in derivatives.values()))
        share = min(1.0, _LONGEST_CHANGE / max(float(np.percentile(of_read, 99)), 1e-9))
        for u, change in zip(unknowns, step.change.tolist(), strict=True):
            values[u.name] = u.default if u.group in held else u.moved(values[u.name], share * change)
        of_volume = np.broadcast_to(_combined(share * step.change, volumes), at.volume.shape)
        unevenness, last_change = step.spreads.get("bulk", 0.0), regions.size_of(of_volume)
        _LOG.debug("calibration step %d: %s, with the spreads %s", index + 1, values, step.spreads)
        progress((index + 1) / len(_SHADING))
        if index >= _JUDGED_AT[-1] and last_change < _SETTLED:
            break
        model.renew_materials(at.volume + of_volume, regions.base_per_mm * (1 + regions.growth_of(of_volume)))

    variances, directions = np.linalg.eigh(step.covariance)
    errors = [regions.size_of(_combined(direction, volumes)) for direction in directions.T]
    return Fit(
        values=values,
        held=held,
        last_step=step,
        last_change=last_change,
        effects=_effects(unknowns, values, volumes, regions),
        uncertainty=float(np.sqrt(np.abs(variances) @ np.square(errors))),
        bulk=regions.bulk,
        estimate=model.estimate(values),
    )


def _is_as_stated(model: Model) -> bool:
    """Only a scanner that is described in full can tell a real gradient towards the rim from shading."""
    if any(u.assumed for u in model.unknowns):
        return False
    model.renew_scatter(model.defaults, effort=1)
    for _ in range(2):
        at = model.estimate(model.defaults)
        model.renew_materials(at.volume, Regions(model, at, _SHADING[-1]).base_per_mm)
    at = model.estimate(model.defaults)
    regions, derivatives = Regions(model, at, _SHADING[-1]), [model.derivative(at, u) for u in model.unknowns]
    even, graded = (regions.evidence(derivatives, 0.0, graded) for graded in (False, True))
    return any(part.name == "density" for part in even) and bears_out(
        even, graded, model.unknowns, model.defaults
    )


def _effects(
    unknowns: Sequence[Unknown], values: Values, volumes: Sequence[Floats], regions: Regions
) -> dict[str, float]:
    whole = np.array([-u.step_to(values[u.name], u.default) for u in unknowns])
    groups = np.array([u.group for u in unknowns])
    return {str(g): regions.size_of(_combined(whole * (groups == g), volumes)) for g in set(groups)}


def _combined(factors: Doubles, parts: Iterable[Floats]) -> Floats:
    return np.asarray(sum(factor * part for factor, part in zip(factors.tolist(), parts, strict=True)))
