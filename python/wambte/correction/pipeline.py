"""`reconstruct` and `correct`. The work is the core's, in cpp/src/correction."""

import logging
from typing import Any

import numpy as np

from wambte import _core
from wambte._values import Floats, Progress
from wambte.correction.callbacks import Reconstructor
from wambte.correction.problem import Problem
from wambte.correction.result import Correction, Preview, Sink
from wambte.correction.upright import moved_back, stood_upright
from wambte.describe.axis import AxisFrame
from wambte.describe.field import output_grid
from wambte.describe.reconstruction import Reconstruction
from wambte.describe.scan import Scan
from wambte.describe.settings import Settings, settings_from
from wambte.describe.volume import Volume, VoxelGrid
from wambte.errors import InputError
from wambte.plan import whole_report
from wambte.solve.solver import block_levels, solver_report
from wambte.system.memory import require_memory

_LOG = logging.getLogger("wambte")
_VOLUME_KEYS = ("scan_type", "units", "water_per_mm", "reference_kev")
_CHUNK_VIEWS, _CHUNK_BYTES = 16, 2**26  # As in the core's correction/tuning.hpp.
_CHUNKS_HELD = 12  # Two each of raw frames, their gains, and the four kinds of result.


def reconstruct(
    scan: Scan,
    reconstruction: Reconstruction | None = None,
    *,
    threads: int | None = None,
    device: str = "auto",
    progress: Progress | None = None,
) -> Volume:
    """The volume that `correct` would give, with no scatter correction."""
    settings, reconstruction = Settings(threads=threads, device=device), _checked(scan, reconstruction)
    if frame := AxisFrame.of(scan.scanner):
        scan, reconstruction = stood_upright(frame, scan, reconstruction)
    grid = output_grid(scan.scanner, reconstruction)
    require_memory(_memory_needs(scan, grid))
    problem = Problem(scan, reconstruction, settings, progress, solving=False)
    values, warnings = _core.reconstruct(problem.described, problem.readout, problem.advance)
    for warning in warnings:
        _LOG.warning("%s", warning)
    return Volume(values, frame.grid_out(grid) if frame else grid)


def correct(
    scan: Scan,
    reconstruction: Reconstruction | None = None,
    *,
    reconstructor: Reconstructor | None = None,
    projections_out: Sink | None = None,
    scatter_out: Sink | None = None,
    one_energy_out: Sink | None = None,
    weights_out: Sink | None = None,
    keep_projections: bool = True,
    progress: Progress | None = None,
    **settings: Any,
) -> Correction:
    """Removes the scatter from a scan, and reconstructs it. `settings` are the solver's.

    `reconstructor(line_integrals, scanner, grid)` takes the place of FDK: it gives the attenuation per mm on
    that grid, indexed [z, y, x]. It gets binned frames in each iteration, and the whole scan at the end.

    The corrected projections and the scatter go to their sinks chunk by chunk. Without a sink they are
    returned whole, unless `keep_projections` is false. `one_energy_out` gets the corrected projections as
    they would be at the reconstruction's `energy_kev`. `weights_out` gets each line integral's statistical
    weight: 1 over its variance, if a count is a photon.
    """
    solving, reconstruction = settings_from(settings), _checked(scan, reconstruction)
    if frame := None if reconstructor else AxisFrame.of(scan.scanner):
        scan, reconstruction = stood_upright(frame, scan, reconstruction)
    if one_energy_out is not None and reconstruction.energy_kev is None:
        raise InputError("projections at one energy need that energy; give energy_kev (--energy-kev)")
    grid = output_grid(scan.scanner, reconstruction)
    refusal = None if reconstructor else _fdk_refusal(scan, grid, reconstruction)
    kept = [keep_projections and sink is None for sink in (projections_out, scatter_out)]
    require_memory(_memory_needs(scan, None if refusal else grid, sum(kept), reconstructor is not None))
    problem = Problem(scan, reconstruction, solving, progress, reconstructor)
    projections, scatter = (np.empty(scan.scanner.shape, np.float32) if keep else None for keep in kept)
    sinks = (projections if kept[0] else projections_out, scatter if kept[1] else scatter_out)
    found = _core.correct(
        problem.described,
        problem.readout,
        not refusal,
        (*sinks, one_energy_out, weights_out),
        problem.advance,
    )

    report = dict.fromkeys(_VOLUME_KEYS) | found["report"] | {"tolerance": solving.target_error}
    if refusal:
        report["warnings"].append(f"no volume: {refusal}")
    else:
        report["units"] = reconstruction.units
    for warning in report["warnings"]:
        _LOG.warning("%s", warning)
    report["solver"], refinement = _last_solve(problem, solving, found["last_solve"], found["views"][0])
    report["warnings"] += report["solver"]["warnings"]  # The solver has logged its own.
    preview = Preview(
        before=moved_back(frame, _volume(found["before"])),
        after=moved_back(frame, _volume(found["after"])),
        views=tuple(found["views"]),
        scatter_to_primary=found["scatter_to_primary"],
        refinement=moved_back(frame, refinement),
    )
    volume = None if refusal else moved_back(frame, Volume(found["volume"], grid))
    return Correction(volume=volume, projections=projections, scatter=scatter, report=report, preview=preview)


def _checked(scan: Scan, reconstruction: Reconstruction | None) -> Reconstruction:
    if not isinstance(scan, Scan):
        raise InputError(f"scan is a {type(scan).__name__}; give a wambte.Scan")
    if not isinstance(reconstruction, Reconstruction | None):
        raise InputError(f"reconstruction is a {type(reconstruction).__name__}; give a wambte.Reconstruction")
    return reconstruction or Reconstruction()


def _fdk_refusal(scan: Scan, grid: VoxelGrid, reconstruction: Reconstruction) -> str | None:
    """Why FDK cannot reconstruct the scan. That is an error, unless a prior makes up for it."""
    try:
        _core.describe_orbit(scan.scanner, grid)
    except InputError as error:
        if reconstruction.prior is None:
            raise
        return str(error).partition(". ")[0]
    return None


def _memory_needs(
    scan: Scan, grid: VoxelGrid | None, stacks: int = 0, gathered: bool = False
) -> dict[str, int]:
    views, rows, columns = scan.scanner.shape
    frame, (x, y, z) = 4 * rows * columns, grid.size if grid else (0, 0, 0)
    chunk = frame * min(_CHUNK_VIEWS, max(1, _CHUNK_BYTES // frame))
    filtered = 4 * _CHUNK_VIEWS * (rows + 48) * 2 * columns if grid else 0
    return {
        # FDK holds the volume in two orders at the end.
        "give a smaller reconstruction.size, or a larger voxel_mm": 4 * x * y * (2 * z + 16),
        "bin the projections": filtered + _CHUNKS_HELD * chunk + 16 * frame,
        "pass projections_out and scatter_out, or keep_projections=False": stacks * views * frame,
        "a reconstructor takes the whole scan at once; bin it, or use FDK": gathered * views * frame,
    }


def _last_solve(
    problem: Problem, settings: Settings, last: Any, shown_view: int
) -> tuple[dict[str, Any], Volume | None]:
    """Its report, and its blocks in one view if the method has any."""
    if problem.method:
        return problem.method.report, None
    solver, views, set_up_seconds, seconds = last
    own = solver_report(solver, views, settings)
    report = whole_report(own, settings, len(views), (set_up_seconds, seconds), problem.warnings, judged=True)
    vectors = problem.scanner.vectors()[[shown_view]]
    return report, None if settings.method == "full" else block_levels(solver, vectors)


def _volume(found: tuple[Floats, tuple[Any, ...]] | None) -> Volume | None:
    return None if found is None else Volume(found[0], VoxelGrid(*found[1]))
