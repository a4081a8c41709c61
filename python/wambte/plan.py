"""Scatter for a known object."""

import logging
import time
from dataclasses import replace
from typing import Any

import numpy as np

from wambte import _core
from wambte._values import Doubles, Floats, Progress
from wambte.describe.materials import water
from wambte.describe.scanner import Scanner
from wambte.describe.settings import Settings, instruction_set, settings_from
from wambte.describe.volume import Phantom, Volume
from wambte.errors import InputError
from wambte.solve.result import Estimate, Method
from wambte.solve.solver import Solver, check_clearance
from wambte.tables.sampling import build_tables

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
        self._method = _method(scanner, phantom, self._settings, allow_contact=bool(self._warnings))
        self._set_up_seconds = time.perf_counter() - start

    def estimate(
        self, views: Any = None, *, components: bool = False, progress: Progress | None = None
    ) -> Estimate:
        """Solves the scanner's views, or those that `views` picks: indices or a slice."""
        vectors, settings = self._vectors(views), self._settings
        start = time.perf_counter()
        result = self._method.solve(vectors, components, progress)
        seconds, judged = (
            (self._set_up_seconds, time.perf_counter() - start),
            isinstance(self._method, Solver),
        )
        report = whole_report(result.report, settings, len(vectors), seconds, self._warnings, judged)
        if components and result.primary is None:
            result = replace(
                result, primary=_direct("primary", self._scanner, vectors, self._phantom, settings)
            )
        return replace(result, report=report)

    def refinement(self, view: int = 0) -> Volume:
        """The Haar level of the block that holds each voxel in a view; -1 where the beam meets nothing."""
        if not isinstance(self._method, Solver):
            raise InputError(f"the method {self._settings.method!r} has no blocks; use 'wam'")
        return self._method.leaf_levels(self._vectors([view]))

    def _vectors(self, views: Any) -> Doubles:
        vectors = self._scanner.vectors()
        try:
            picked = vectors if views is None else vectors[np.arange(len(vectors))[views].ravel()]
        except (IndexError, TypeError) as error:
            raise InputError(f"views is {views!r}; give a slice or indices below {len(vectors)}") from error
        if len(picked) == 0:
            raise InputError(f"views is {views!r}, which picks none of the {len(vectors)}")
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
            f"the scatter's error may be {own['error_estimate']:.1%}, above the tolerance of "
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


def primary(
    scanner: Scanner,
    phantom: Phantom,
    *,
    physics: str = "full",
    threads: int | None = None,
    device: str = "auto",
    progress: Progress | None = None,
) -> Floats:
    """The unscattered signal as a fraction of the open beam, along an exact ray to each pixel's centre."""
    settings = Settings(physics=physics, threads=threads, device=device)
    return _direct("primary", scanner, scanner.vectors(), phantom, settings, progress)


def mass_thickness(
    scanner: Scanner, phantom: Phantom, *, threads: int | None = None, device: str = "auto"
) -> Floats:
    """Materials x views x rows x columns, in g/cm2."""
    settings = Settings(
        physics="paper", threads=threads, device=device
    )  # Its tables are the quickest to build.
    return _direct("thickness", scanner, scanner.vectors(), phantom, settings)


def open_beam(scanner: Scanner, view: int = 0, *, physics: str = "full") -> Floats:
    """What each pixel reads with no object and the collimator open, relative to the brightest."""
    settings = Settings(physics=physics, threads=1, device="cpu")
    image: Floats = _direct("open", scanner, scanner.vectors()[[view]], None, settings)[0]
    return np.asarray(image / image.max())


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
    if settings.method == "monte-carlo":
        from wambte.methods.monte_carlo import MonteCarlo

        return MonteCarlo(scanner, phantom, settings)
    if settings.method == "kernel":
        from wambte.methods.kernel import KernelMethod

        return KernelMethod(scanner, phantom, settings)
    if settings.method == "single-material":
        from wambte.methods.single_material import as_water

        return Solver(
            scanner, as_water(scanner, phantom), replace(settings, weights=None), None, allow_contact
        )
    return Solver(scanner, phantom, settings, None, allow_contact)


def _direct(
    what: str,
    scanner: Scanner,
    vectors: Doubles,
    phantom: Phantom | None,
    settings: Settings,
    progress: Progress | None = None,
) -> Floats:
    tables = build_tables(scanner, phantom.materials if phantom else [water()], settings.physics)
    grid, densities = (phantom.grid, phantom.densities) if phantom else (None, ())
    return _core.direct_images(
        what,
        tables,
        scanner,
        vectors,
        grid,
        densities,
        settings.threads or 0,
        instruction_set(),
        progress,
        settings.device,
    )
