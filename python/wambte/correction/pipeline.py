"""`reconstruct` and `correct`: each reads the full-size frames once, in chunks."""

import logging
import time
from typing import Any

import numpy as np

from wambte import _core
from wambte._values import Floats, Progress
from wambte.correction import diagnosis
from wambte.correction.binned import BinnedScan
from wambte.correction.fdk import Reconstructor, describe_orbit, fdk_bytes
from wambte.correction.frames import FrameReader, chunk_views
from wambte.correction.loop import ScatterSolver, Solution, iterate, primary_of
from wambte.correction.model import ObjectModel
from wambte.correction.output import REPORT_KEYS, VolumeBuilder
from wambte.correction.placing import placed_prior
from wambte.correction.result import Correction, Preview, Sink
from wambte.correction.views import blend, logarithm
from wambte.describe.field import output_grid
from wambte.describe.reconstruction import Reconstruction
from wambte.describe.scan import Scan
from wambte.describe.settings import Settings, instruction_set, settings_from
from wambte.describe.volume import Volume, VoxelGrid
from wambte.errors import InputError
from wambte.plan import open_beam, primary
from wambte.system.memory import require_memory

_LOG = logging.getLogger("wambte")
_PREVIEW_VOXELS = 128
_PREVIEW_VIEWS = 4
_CHUNKS_HELD = 5  # Raw, converted, normalised, its gains and its scatter.


def reconstruct(
    scan: Scan,
    reconstruction: Reconstruction | None = None,
    *,
    threads: int | None = None,
    device: str = "auto",
    progress: Progress | None = None,
) -> Volume:
    """The volume that `correct` would give, with no scatter correction."""
    settings = Settings(threads=threads, device=device)
    reconstruction = _checked(scan, reconstruction)
    grid = output_grid(scan.scanner, reconstruction)
    require_memory(_memory_needs(scan, grid))
    reader = FrameReader(scan, settings.threads or 0)
    builder = VolumeBuilder(reader.scanner, grid, reconstruction, settings)
    _stream(reader, None, builder, (None, None), settings, _stage(progress, 0, 1))
    for warning in builder.warnings + diagnosis.of_pixels(reader)[1]:
        _LOG.warning("%s", warning)
    return builder.finish()


def correct(
    scan: Scan,
    reconstruction: Reconstruction | None = None,
    *,
    reconstructor: Reconstructor | None = None,
    projections_out: Sink | None = None,
    scatter_out: Sink | None = None,
    keep_projections: bool = True,
    progress: Progress | None = None,
    **settings: Any,
) -> Correction:
    """Removes the scatter from a scan, and reconstructs it. `settings` are the solver's.

    `reconstructor(line_integrals, scanner, grid)` takes the place of FDK: it gives the attenuation per mm on
    that grid, indexed [z, y, x]. It gets binned frames in each iteration, and the whole scan at the end.

    The corrected projections and the scatter go to their sinks chunk by chunk. Without a sink they are
    returned whole, unless `keep_projections` is false.
    """
    clock = [time.perf_counter()]
    solving, reconstruction = settings_from(settings), _checked(scan, reconstruction)
    threads, grid = solving.threads or 0, output_grid(scan.scanner, reconstruction)
    refusal = None if reconstructor else _fdk_refusal(scan, grid, reconstruction)
    kept = [keep_projections and sink is None for sink in (projections_out, scatter_out)]
    require_memory(_memory_needs(scan, None if refusal else grid, sum(kept), reconstructor is not None))
    reader = FrameReader(scan, threads)
    builder = None if refusal else VolumeBuilder(reader.scanner, grid, reconstruction, solving, reconstructor)

    binned = BinnedScan(reader, _stage(progress, 0, 0.05))
    clock.append(time.perf_counter())
    solver = ScatterSolver(binned, reconstruction, solving)
    solution, findings = _solve(
        binned, solver, reconstruction, solving, reconstructor, _stage(progress, 0.05, 0.5)
    )
    preview = _preview(
        binned, solver, solution, None if refusal else grid, reconstruction, solving, reconstructor
    )
    clock.append(time.perf_counter())

    projections, scatter = (np.empty(scan.scanner.shape, np.float32) if keep else None for keep in kept)
    sinks = (projections if kept[0] else projections_out, scatter if kept[1] else scatter_out)
    estimate = _FullSizeScatter(reader, binned, solver, solution, threads)
    clamped = _stream(reader, estimate, builder, sinks, solving, _stage(progress, 0.5, 1))
    volume = builder.finish() if builder else None
    clock.append(time.perf_counter())

    findings += [
        diagnosis.of_clamping(reader, clamped),
        diagnosis.of_pixels(reader),
        (builder.report, builder.warnings)
        if builder
        else (dict.fromkeys(REPORT_KEYS), [f"no volume: {refusal}"]),
    ]
    report: dict[str, Any] = {key: value for figures, _ in findings for key, value in figures.items()} | {
        "solved_views": sorted(solver.solved.views.tolist()),
        "interpolation_error": solver.solved.error,
        "solver": solver.report,
        "seconds": dict(zip(("binning", "iterations", "full_size"), np.diff(clock).tolist(), strict=True)),
        "warnings": [warning for _, warnings in findings for warning in warnings],
    }
    for warning in report["warnings"]:
        _LOG.warning("%s", warning)
    report["warnings"] += solver.report.get("warnings", [])  # The solver has logged its own.
    return Correction(volume=volume, projections=projections, scatter=scatter, report=report, preview=preview)


def _checked(scan: Scan, reconstruction: Reconstruction | None) -> Reconstruction:
    if not isinstance(scan, Scan):
        raise InputError(f"scan is a {type(scan).__name__}; give a wambte.Scan")
    if not isinstance(reconstruction, Reconstruction | None):
        raise InputError(f"reconstruction is a {type(reconstruction).__name__}; give a wambte.Reconstruction")
    return reconstruction or Reconstruction()


def _stage(progress: Progress | None, start: float, stop: float) -> Progress:
    return lambda done: progress(start + done * (stop - start)) if progress else None


def _fdk_refusal(scan: Scan, grid: VoxelGrid, reconstruction: Reconstruction) -> str | None:
    """Why FDK cannot reconstruct the scan. That is an error, unless a prior makes up for it."""
    try:
        describe_orbit(scan.scanner, grid)
    except InputError as error:
        if reconstruction.prior is None:
            raise
        return str(error).partition(". ")[0]
    return None


def _memory_needs(
    scan: Scan, grid: VoxelGrid | None, stacks: int = 0, gathered: bool = False
) -> dict[str, int]:
    views, rows, columns = scan.scanner.shape
    volume, filtered = fdk_bytes(scan.scanner, grid) if grid else (0, 0)
    frame = 4 * rows * columns
    return {
        "give a smaller reconstruction.size, or a larger voxel_mm": volume,
        "bin the projections": filtered + frame * (_CHUNKS_HELD * chunk_views(scan.scanner) + 16),
        "pass projections_out and scatter_out, or keep_projections=False": stacks * views * frame,
        "a reconstructor takes the whole scan at once; bin it, or use FDK": gathered * views * frame,
    }


def _solve(
    binned: BinnedScan,
    solver: ScatterSolver,
    reconstruction: Reconstruction,
    settings: Settings,
    reconstructor: Reconstructor | None,
    progress: Progress,
) -> tuple[Solution, list[diagnosis.Findings]]:
    tolerance = settings.target_error
    if reconstruction.prior is None:
        model = ObjectModel(binned, reconstruction, settings, reconstructor)
        solution = iterate(binned, model, solver, reconstruction.max_iterations, tolerance, progress)
        return solution, [
            diagnosis.of_solution(binned, solution, tolerance, from_prior=False),
            diagnosis.of_densities(model, reconstruction),
            diagnosis.of_unseen_beam(binned, model),
        ]
    prior = placed_prior(reconstruction, binned.scanner.detector.pixel_mm[0] / binned.field.zoom / 2)
    scatter = solver.solve(prior, False, lambda _: progress(0))
    solution = Solution(
        scatter,
        scatter,
        binned.crop(
            primary(
                binned.scanner,
                prior,
                physics=settings.physics,
                threads=settings.threads,
                device=settings.device,
            )
        ),
    )
    return solution, [
        diagnosis.of_solution(binned, solution, tolerance, from_prior=True),
        ({"bulk": None}, []),
    ]


def _preview(
    binned: BinnedScan,
    solver: ScatterSolver,
    solution: Solution,
    grid: VoxelGrid | None,
    reconstruction: Reconstruction,
    settings: Settings,
    reconstructor: Reconstructor | None,
) -> Preview:
    def volume(frames: Floats) -> Volume | None:
        if grid is None:
            return None
        extent = np.array(grid.size) * grid.voxel_mm
        size = np.minimum(grid.size, np.ceil(extent / extent.max() * _PREVIEW_VOXELS - 1e-6).astype(int))
        small = VoxelGrid(size, extent / size, grid.origin_mm + (extent / size - grid.voxel_mm) / 2)
        builder = VolumeBuilder(binned.scanner, small, reconstruction, settings, reconstructor)
        builder.add(binned.uncrop(-np.log(frames)))
        return builder.finish()

    primary = primary_of(binned.measured, solution.scatter)
    shown = np.unique(np.arange(_PREVIEW_VIEWS) * len(binned.views) // _PREVIEW_VIEWS)
    return Preview(
        before=volume(binned.measured),
        after=volume(primary),
        views=tuple(binned.views[shown].tolist()),
        scatter_to_primary=(solution.scatter / primary)[shown],
        refinement=solver.refinement(int(binned.views[0])),
    )


class _FullSizeScatter:
    """The solution's scatter in every view and pixel."""

    def __init__(
        self, reader: FrameReader, binned: BinnedScan, solver: ScatterSolver, solution: Solution, threads: int
    ) -> None:
        # The last step of the iteration lies between what was removed and what was modelled.
        step = binned.uncrop(logarithm(solution.scatter) - logarithm(solution.modelled_scatter))
        self._logs = np.concatenate([solver.solved.log_scatter, step])
        self._weights = np.hstack([binned.path.spline(solver.solved.views), binned.path.spline(binned.views)])
        # The signal is smooth; its fraction of the open beam has the bowtie's shape.
        full = open_beam(reader.scanner)
        self._open, self._per_open = np.empty((1, *self._logs.shape[1:]), np.float32), 1 / full
        _core.resize_frames(full[None], self._open, threads)
        self._buffer = np.empty((chunk_views(reader.scanner), *full.shape), np.float32)
        self._threads = threads

    def __getitem__(self, views: slice) -> Floats:
        out = self._buffer[: views.stop - views.start]
        _core.resize_frames(np.exp(blend(self._weights[views], self._logs)) * self._open, out, self._threads)
        for frame in out:
            np.maximum(np.multiply(frame, self._per_open, out=frame), 0, out=frame)
        return out


def _stream(
    reader: FrameReader,
    estimate: _FullSizeScatter | None,
    builder: VolumeBuilder | None,
    sinks: tuple[Sink | None, Sink | None],
    settings: Settings,
    progress: Progress,
) -> int:
    """Gives the number of clamped pixels."""
    clamped = 0
    for views, frames in reader.chunks():
        scatter = estimate[views] if estimate else None
        clamped += _core.remove_scatter(
            frames, scatter, reader.window, settings.threads or 0, instruction_set()
        )
        for sink, values in zip(sinks, (frames, scatter), strict=True):
            if sink is not None and values is not None:
                sink[views] = values
        if builder:
            builder.add(frames, progress)
        progress(views.stop / reader.scanner.shape[0])
    return clamped
