"""Writes a fit's values into the scan, and says what became of each."""

from dataclasses import replace
from typing import Any

import numpy as np

from wambte.calibration.beam import SCINTILLATOR
from wambte.calibration.binned import mean_frame
from wambte.calibration.direct import Outcomes
from wambte.calibration.fit import Fit
from wambte.calibration.model import Model
from wambte.calibration.result import Outcome
from wambte.describe.detector import Response
from wambte.describe.scan import Scan

_TOLD_BELOW = 0.5  # The scan tells a value if it narrows its prior to this share.
_STEADY = 0.01  # An exposure that is off by less cannot be told from an error of the scatter in air.


def with_fit(scan: Scan, model: Model, fit: Fit) -> tuple[Scan, Outcomes]:
    values, panel = fit.values, model.panel
    scanner = model.beam.applied(values, scan.scanner)
    glare, lag, scale = panel.glare(values), panel.lag(values), round(model.scale(values), 3)
    outcomes = {"scatter": _outcome(model, fit, "scatter", f"{scale:.0%} of the modelled scatter", scale)}
    for name, tails, unit in (("glare", glare, "mm"), ("lag", lag, "frames")):
        keys = (
            {key: [float(f"{x:.4g}") for x in part] for key, part in vars(tails).items()} if tails else None
        )
        pairs = zip(*keys.values(), strict=True) if keys else ()
        summary = ", ".join(f"{share:.1%} over {size:g} {unit}" for share, size in pairs)
        outcomes[name] = _outcome(model, fit, name, summary or "none", keys)

    added = {name: float(f"{mm:.3g}") for name, mm in model.beam.filters_mm(values).items()}
    summary = " and ".join(f"{mm:g} mm of {name}" for name, mm in added.items())
    outcomes["spectrum"] = _outcome(
        model, fit, "spectrum", f"{summary} added" if added else "as stated", added
    )
    thickness_mm = float(f"{np.exp(values.get('scintillator', 0)):.3g}")
    if "scintillator" in values:
        response = Response.scintillator(SCINTILLATOR, thickness_mm)
        scanner = replace(scanner, detector=replace(scanner.detector, response=response))
        layer = {"scintillator": SCINTILLATOR.name, "thickness_mm": thickness_mm}
        outcomes["response"] = _outcome(model, fit, "response", f"{thickness_mm:g} mm of CsI", layer)
    else:
        outcomes["response"] = Outcome("unknown", "as stated; a filter can stand in for it")
    return replace(scan, scanner=scanner, glare=glare, lag=lag, scatter_scale=scale), outcomes


def _outcome(model: Model, fit: Fit, group: str, summary: str, value: Any) -> Outcome:
    """The uncertainty is that of the group's sum, or for a spectrum that of its mean energy in keV."""
    members = np.array([u.group == group for u in model.unknowns])
    if not members.any():
        return Outcome("unknown", summary, value)
    slopes = members * 1.0
    if group == "spectrum":
        slopes = np.array(
            [_mean_kev(model, {**fit.values, u.name: fit.values[u.name] + 0.01}) for u in model.unknowns]
        )
        slopes = (slopes - _mean_kev(model, fit.values)) / 0.01
        summary += f"; the detected beam's mean is {_mean_kev(model, fit.values):.1f} keV"
    sigma = float(np.sqrt(slopes @ fit.last_step.covariance @ slopes))
    told = sigma < _TOLD_BELOW * np.linalg.norm(slopes * [u.sigma for u in model.unknowns])
    sigma *= np.exp(fit.values["scintillator"]) if group == "response" else 1
    if group in fit.held:
        return Outcome("confirmed" if told else "unknown", summary, value, sigma)
    guess = not told and all(u.assumed for u in model.unknowns if u.group == group)
    summary += ", which is a usual value more than a measured one" if guess else ""
    return Outcome("unknown" if guess else "found", summary, value, sigma, 1000 * fit.effects[group])


def _mean_kev(model: Model, values: Any) -> float:
    energy, shares = model.beam.detected(values)
    return float(shares.mean(axis=0) @ energy)


def with_exposure(scan: Scan, model: Model, fit: Fit | None, rough_flat: bool) -> tuple[Scan, Outcomes]:
    """A flat that is one number, or a rough one, takes the level; a measured flat is left as it is."""
    values, panel = fit.values if fit else model.defaults, model.panel
    exposure, seen = model.exposures(values), panel.air.any(axis=(1, 2))
    stated = np.ones(exposure.size) if scan.tube_output is None else scan.tube_output
    blind = Outcome("unknown", "no view shows air beside the object")
    outcomes = {"flat": Outcome("confirmed", "as stated") if seen.any() else blind}

    level = float(np.median(exposure / stated))
    shape = panel.flat_shape(values, *scan.scanner.shape[1:])
    if panel.finds_flat and (rough_flat or abs(level - 1) > _STEADY or np.ptp(shape) > 0):
        dark, flat = (mean_frame(0 if x is None else x, scan.scanner) for x in (scan.dark, scan.flat))
        flat, exposure = np.asarray(dark + (flat - dark) * level * shape), exposure / level
        middle = float(f"{flat[flat.shape[0] // 2, flat.shape[1] // 2]:.5g}")
        scan = replace(scan, flat=flat if np.ptp(flat) > 0 else middle)
        summary = f"{middle:g}" + (f" in the middle, varying by {np.ptp(shape):.1%}" if np.ptp(shape) else "")
        summary += "" if seen.any() else ", from the bulk's attenuation alone"
        outcomes["flat"] = Outcome("found", summary, middle)

    summary = f"from {exposure.min():.3f} to {exposure.max():.3f}, with air in {seen.mean():.0%} of the views"
    if np.percentile(np.abs(exposure / stated - 1), 98) > _STEADY:
        scan = replace(scan, tube_output=np.round(exposure, 5))
        outcomes["exposure"] = Outcome("found", summary, scan.tube_output.tolist())
    else:
        outcomes["exposure"] = Outcome("confirmed", f"steady: {summary}") if seen.any() else blind
    return scan, outcomes
