"""Scatter for a known object."""

import logging
import time
from dataclasses import replace
from typing import Any

import numpy as np

from wambte import _core
from wambte._values import Floats, Progress
from wambte.describe.scanner import Indices, Scanner
from wambte.describe.settings import Settings, settings_from
from wambte.describe.volume import Phantom, Volume
from wambte.errors import InputError
from wambte.methods import rival
from wambte.solve.direct import by_spectrum, primary_of
from wambte.solve.direct import mass_thickness as mass_thickness
from wambte.solve.direct import open_beam as open_beam
from wambte.solve.direct import primary as primary
from wambte.solve.result import Estimate, Method, joined
from wambte.solve.solver import CORE_METHODS, Solver, check_clearance

_log = logging.getLogger("wambte")


class Plan:
    """The tables, pyramid and buffers for one scanner and object; it solves any number of views.

    The keywords are those of `wambte.estimate`.
    """

    def __init__(self, scanner: Scanner, phantom: Phantom, **settings: Any) -> None:
        if not isinstance(scanner, Scanner) or not isinstance(phantom, Phantom):
            raise InputError("give a wambte.Scanner and then a wambte.Phantom")
        start = time.perf_counter()
        self._scanner, self._phantom, self._settings = scanner, phantom, settings_from(settings)
        self._warnings = check_clearance(scanner, phantom)
        for warning in self._warnings:
            _log.warning(warning)
        self._method = _method(scanner.with_spectrum_of(0), phantom, self._settings, bool(self._warnings))
        self._set_up_seconds = time.perf_counter() - start

    def estimate(
        self, views: Any = None, *, components: bool = False, progress: Progress | None = None
    ) -> Estimate:
        """Solves the scanner's views, or those that `views` picks: indices or a slice."""
        picked, start = self._indices(views), time.perf_counter()
        places, parts = [], []
        for alike, scanner, tell in by_spectrum(self._scanner, picked, progress):
            vectors = scanner.vectors()[picked[alike]]
            part = self._method_for(picked[alike[0]]).solve(vectors, components, tell)
            places.append(alike)
            parts.append(part)
        seconds, judged = (
            (self._set_up_seconds, time.perf_counter() - start),
            isinstance(self._method, Solver),
        )
        result = joined(parts, places)
        report = whole_report(result.report, self._settings, len(picked), seconds, self._warnings, judged)
        if components and result.primary is None:
            result = replace(result, primary=primary_of(self._scanner, picked, self._phantom, self._settings))
        return replace(result, report=report)

    def refinement(self, view: int = 0) -> Volume:
        """The Haar level of the block that holds each voxel in a view; -1 where the beam meets nothing."""
        picked = self._indices([view])
        if not isinstance(method := self._method_for(picked[0]), Solver):
            raise InputError(f"the method {self._settings.method!r} has no blocks; use 'wam'")
        return method.leaf_levels(self._scanner.vectors()[picked])

    def _method_for(self, view: int) -> Method:
        """Each spectrum needs its own set-up. That of the first view is kept."""
        spectra = self._scanner.source.spectrum.views
        if not spectra or spectra[view] is spectra[0]:
            return self._method
        return _method(
            self._scanner.with_spectrum_of(view), self._phantom, self._settings, bool(self._warnings)
        )

    def _indices(self, views: Any) -> Indices:
        every = np.arange(self._scanner.shape[0])
        try:
            picked = every if views is None else every[views].ravel()
        except (IndexError, TypeError) as error:
            raise InputError(f"views is {views!r}; give a slice or indices below {every.size}") from error
        if picked.size == 0:
            raise InputError(f"views is {views!r}, which picks none of the {every.size}")
        return picked


def whole_report(
    own: dict[str, Any],
    settings: Settings,
    views: int,
    seconds: tuple[float, float],
    warnings: list[str],
    judged: bool,
) -> dict[str, Any]:
    """From a method's own. `seconds` are for the set-up and the views; `judged` holds it to the tolerance."""
    report: dict[str, Any] = {
        "method": settings.method,
        "physics": settings.physics,
        "device": "cpu",
        "tolerance": settings.target_error,
        "views": views,
        "set_up_seconds": seconds[0],
        "seconds_per_view": seconds[1] / views,
        "error_estimate": None,
    } | own
    report["warnings"] = [*warnings, *own.get("warnings", ())]
    if judged and (own["error_estimate"] or 0) > settings.target_error:
        warning = (
            f"the scatter's error may be {own['error_estimate']:.2%}, above the tolerance of "
            f"{settings.target_error:.1%}; ask for a smaller tolerance, or use the method monte-carlo"
        )
        _log.warning(warning)
        report["warnings"].append(warning)
    return report


def estimate(
    scanner: Scanner,
    phantom: Phantom,
    *,
    components: bool = False,
    progress: Progress | None = None,
    **settings: Any,
) -> Estimate:
    """The scatter in every view, as a fraction of the open beam.

    The usual settings are `quality` ("fast", "standard" or "precise") or `tolerance`, `method`, `physics`,
    `threads` and `device`. docs/solver.md lists them all.
    """
    return Plan(scanner, phantom, **settings).estimate(components=components, progress=progress)


def detail_energy(scanner: Scanner, phantom: Phantom, level: int, **settings: Any) -> Floats:
    """The material-weighted detail energy of each block [z, y, x] of a level, for each voxel in it."""
    return Solver(scanner, phantom, settings_from(settings | {"level": level})).top_level()[1]


def solve_blocks(scanner: Scanner, phantom: Phantom, level: int, mask: Any, **settings: Any) -> Estimate:
    """Refines exactly the blocks in `mask`, which has the shape of `detail_energy`."""
    solver = Solver(scanner, phantom, settings_from(settings | {"level": level}), np.asarray(mask, bool))
    return solver.solve(scanner.vectors(), False, None)


def _method(scanner: Scanner, phantom: Phantom, settings: Settings, allow_contact: bool) -> Method:
    if settings.method in ("monte-carlo", "kernel") and settings.device.startswith("cuda"):
        _core.choose_device(settings.device)  # A GPU that is named must be there, whatever the method.
        _log.warning("the method %s runs on the CPU", settings.method)
    if settings.method in CORE_METHODS:
        return Solver(scanner, phantom, settings, None, allow_contact)
    return rival(scanner, phantom, settings, allow_contact)
