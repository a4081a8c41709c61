"""The order of a calibration's steps."""

import logging
import time
from collections.abc import Collection, Iterator
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from wambte import _core
from wambte._values import Progress, choice
from wambte.calibration import direct, fitted
from wambte.calibration.binned import read_binned
from wambte.calibration.fit import Fit, fit
from wambte.calibration.model import Model
from wambte.calibration.panel import Panel
from wambte.calibration.result import KEPT, QUANTITIES, Calibration, Outcome
from wambte.calibration.reuse import SCANNERS_OWN, like_earlier
from wambte.checks.sample import take_sample
from wambte.correction.upright import moved_back, stood_upright
from wambte.describe.axis import AxisFrame
from wambte.describe.reconstruction import Reconstruction
from wambte.describe.scan import Scan
from wambte.describe.scanner import Trajectory
from wambte.describe.settings import settings_from
from wambte.describe.volume import Volume
from wambte.errors import InputError

_LOG = logging.getLogger("wambte")
_SETTLED = 0.01  # Of the bulk's attenuation, in the last step.
_DENSITY_LIMIT = 0.08
_UNCERTAINTY_LIMIT = 0.04


def calibrate(
    scan: Scan,
    reconstruction: Reconstruction | None = None,
    *,
    keep: Collection[str] = (),
    like: Scan | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Calibration:
    """Finds the scanner's alignment, exposure, spectrum, glare, lag and scatter scale from the scan itself.

    Where there is no flat, give the scan `flat=1`. `keep` names what must stay as it is; so does any glare,
    lag, scatter scale, tube output, saturation or collimated field that the scan already has. `like` is an
    earlier calibration's scan, whose spectrum, response, glare, lag and scatter scale are taken over.
    `settings` are the solver's.
    """
    if not isinstance(scan, Scan) or not isinstance(like, Scan | None):
        raise InputError("give calibrate a wambte.Scan, and as `like` the scan of an earlier Calibration")
    if not isinstance(reconstruction, Reconstruction | None):
        raise InputError(f"reconstruction is a {type(reconstruction).__name__}; give a wambte.Reconstruction")
    settings_from(settings)
    wanted, kept = reconstruction or Reconstruction(), _kept(scan, keep)
    if (frame := AxisFrame.of(scan.scanner)) is None:
        return _about_z(scan, wanted, kept, like, progress or (lambda _: None), settings)
    upright, wanted = stood_upright(frame, scan, wanted)
    found = _about_z(upright, wanted, kept, like, progress or (lambda _: None), settings)
    path = scan.scanner.geometry
    if found.scan.scanner.geometry is not upright.scanner.geometry:
        vectors = found.scan.scanner.vectors() @ frame.axes
        path = Trajectory(vectors + np.outer([1, 1, 0, 0], frame.origin_mm))
    return replace(
        found,
        scan=replace(found.scan, scanner=replace(found.scan.scanner, geometry=path)),
        before=moved_back(frame, found.before),
        after=moved_back(frame, found.after),
    )


def _about_z(
    scan: Scan,
    wanted: Reconstruction,
    kept: set[str],
    like: Scan | None,
    report_share: Progress,
    settings: dict[str, Any],
) -> Calibration:
    start, stated = time.perf_counter(), scan.scanner
    if like is not None:
        scan = like_earlier(scan, like, kept)
    fixed = kept | (SCANNERS_OWN if like else set())

    sample = take_sample(scan)
    if (rough_flat := direct.lacks_flat(scan, sample)) and "flat" in kept:
        raise InputError("there is no flat to keep; give projections.flat, or let it be found")
    scan, outcomes = direct.with_limits(scan, sample, fixed)
    scan = direct.with_rough_flat(scan, sample) if rough_flat else scan
    binned = read_binned(
        scan,
        scan.saturation or sample.saturation,
        settings.get("threads"),
        lambda done: report_share(0.3 * done),
    )
    scan, aligned, warnings = direct.with_alignment(scan, binned.shadows, fixed)
    outcomes |= aligned
    if "rings" not in fixed:
        scan, rings = direct.with_rings(scan, binned.shadows)
        outcomes |= rings

    panel = Panel(scan, binned, fixed, rough_flat)
    model = Model(scan, wanted, binned, panel, fixed, settings)
    refusal = _refusal(model)
    found = None if refusal else fit(model, lambda done: report_share(0.3 + 0.7 * done))
    before = after = None
    if found:
        scan, physical = fitted.with_fit(scan, model, found)
        outcomes |= physical
        before = Volume(model.uncorrected(stated), model.grid)
        after = Volume(found.estimate.volume, model.grid)
    scan, levels = fitted.with_exposure(scan, model, found, rough_flat)
    outcomes |= levels | dict.fromkeys(kept, KEPT)
    outcomes |= dict.fromkeys(fixed - kept, Outcome("kept", "from the earlier calibration"))

    warnings += _doubts(found, refusal, rough_flat and not panel.air.any())
    for warning in warnings:
        _LOG.warning("%s", warning)
    unfitted = Outcome("unknown", "not fitted")
    report = {
        "values": {
            name: {"key": key, **asdict(outcomes.get(name, unfitted))} for name, key in QUANTITIES.items()
        },
        "fit": found and _figures(found, model),
        "seconds": time.perf_counter() - start,
        "warnings": warnings,
    }
    return Calibration(scan=scan, report=report, before=before, after=after)


def _kept(scan: Scan, keep: Collection[str]) -> set[str]:
    """What the user has named, and what has no default and so must have been typed."""
    names = {
        choice(name, "a name to keep", QUANTITIES) for name in ([keep] if isinstance(keep, str) else keep)
    }
    typed = {
        "glare": scan.glare is not None,
        "lag": scan.lag is not None,
        "scatter": scan.scatter_scale != 1,
        "rings": scan.remove_rings,
        "exposure": scan.tube_output is not None,
        "saturation": scan.saturation is not None,
        "field": scan.scanner.source.field_mm is not None,
    }
    return names | {name for name, given in typed.items() if given}


def _refusal(model: Model) -> str | None:
    """Why nothing can be fitted."""
    if model.scanner.source.spectrum.views:
        return "the spectrum changes from view to view"
    try:
        _core.fdk_coverage(model.scanner, model.grid)
    except InputError as error:
        return str(error).partition(". ")[0]
    return "the frames are too small" if min(model.grid.size[0], 4 * model.scanner.shape[1]) < 16 else None


def _doubts(found: Fit | None, refusal: str | None, blind: bool) -> Iterator[str]:
    if blind:
        yield (
            "there is no flat, and no view shows air that is not saturated, so the open beam's level and "
            "with it every CT number is uncertain; give projections.flat"
        )
    if found is None:
        why = refusal or "the volume shows neither air nor even matter"
        yield f"the spectrum, glare, lag and scatter were not fitted: {why}"
    elif found.bulk and abs((ratio := found.bulk.per_mm / found.bulk.expected_per_mm) - 1) > _DENSITY_LIMIT:
        yield (
            f"the bulk of the object still attenuates {ratio:.2f} times as much as "
            f"{found.bulk.material.name}, the nearest material; check the tube's kvp, the distances, "
            "pixel_mm and reconstruction.materials"
        )
    elif found.last_change > _SETTLED:
        yield (
            f"the fit had not settled: its last step changed the object by {1000 * found.last_change:.0f} "
            "HU; look at the volume, and give what you know of the filter, the grid and the materials"
        )
    elif found.uncertainty > _UNCERTAINTY_LIMIT:
        lacks = "too little air or too uneven an object" if found.bulk else "no large part that is even"
        yield (
            f"this scan shows {lacks}, so the calibration leaves the volume uncertain by about "
            f"{1000 * found.uncertainty:.0f} HU; calibrate on a solid phantom that fits in the field, and "
            "reuse that with --like"
        )


def _figures(found: Fit, model: Model) -> dict[str, Any]:
    bulk = found.bulk and {
        "material": found.bulk.material.name,
        "relative_density": found.bulk.per_mm / model.per_mm[found.bulk.material],
    }
    left = {name: 1000 * spread for name, spread in found.last_step.spreads.items() if name != "density"}
    return {
        "energy_kev": model.energy_kev,
        "bulk": bulk,
        "misfit": left,
        "uncertainty_hu": 1000 * found.uncertainty,
        "last_step_hu": 1000 * found.last_change,
    }
