"""From a scan file to a folder of results: the work of the commands, which `batch` also runs elsewhere."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import wambte
from wambte._values import Progress, part_of
from wambte.describe.scanner import Scanner
from wambte.describe.settings import Settings
from wambte.describe.volume import Phantom, Volume, VoxelGrid
from wambte.errors import InputError
from wambte.jobs.calibrating import calibrate_into
from wambte.jobs.running import Job, log, running
from wambte.solve.result import Estimate, merge_reports

if TYPE_CHECKING:
    from wambte.checks import Finding
    from wambte.io import ScanFile

VOLUME_FORMATS = ("mha", "mhd", "nrrd", "nii", "nii.gz", "vtk", "tif", "npy", "dicom")
PHANTOMS = ("sphere", "head", "thorax")
PAGE = "report.html"
_CALIBRATED = ("calibrated.toml", "calibration.html")
_PARTS = ("primary", "compton", "rayleigh", "multiple")
_SIMULATED = ("scan.toml", "ideal.toml", "case.toml", "counts.mha", "ideal.mha", "primary.mha", "scatter.mha")
_CHUNK_BYTES = 32 * 2**20  # Of one image; a chunk with components holds five or six.


def estimate(
    case: Path,
    output: Path,
    *,
    overwrite: bool = False,
    components: bool = False,
    interpolate: int | None = None,
    no_checks: bool = False,
    progress: Progress | None = None,
    **settings: Any,
) -> dict[str, Any]:
    chosen, file = Settings(**settings), _load(case)
    parts = ("scatter", *_PARTS) if components else ("scatter",)
    with running("estimate", file.input_files, output, overwrite, [f"{part}.mha" for part in parts]) as job:
        scanner, phantom = file.scanner, file.phantom
        job.stage.reserve(len(parts) * _stack_bytes(scanner))
        if not no_checks:
            _check_object(scanner, phantom)
        chunks: Iterable[Estimate]
        if interpolate is None:
            chunks = _in_chunks(wambte.Plan(scanner, phantom, **settings), scanner, components, progress)
        else:
            keywords = {"components": components, "progress": progress, **settings}
            chunks = [wambte.estimate_interpolated(scanner, phantom, interpolate, **keywords)]
        job.note(_write_chunks(job.path, scanner, chunks, (*parts, "sigma")))
        job.note(
            {"settings": asdict(chosen), "options": {"components": components, "interpolate": interpolate}}
        )
    return job.report


def correct(
    scan: Path,
    output: Path,
    *,
    overwrite: bool = False,
    energy_kev: float | None = None,
    one_energy_projections: bool | None = None,
    pixel_weights: bool | None = None,
    volume_format: str = "mha",
    volume_only: bool = False,
    calibrate: bool | None = None,
    keep: Sequence[str] | None = None,
    like: Path | None = None,
    no_checks: bool = False,
    progress: Progress | None = None,
    **settings: Any,
) -> dict[str, Any]:
    Settings(**settings)
    file = _load(scan)
    reconstruction = _at_energy(file.reconstruction, energy_kev)
    images = [] if volume_only else ["projections.mha", "scatter.mha"]
    images += ["one_energy.mha"] * bool(one_energy_projections) + ["weights.mha"] * bool(pixel_weights)
    names = [_volume_name(volume_format, file), *images, PAGE]
    if (keep or like) and not calibrate:
        raise InputError("--keep and --like steer a calibration; add --calibrate, or remove them")
    names += _CALIBRATED * bool(calibrate)
    with running("correct", [*file.input_files, *filter(None, [like])], output, overwrite, names) as job:
        job.stage.reserve(len(images) * _stack_bytes(file.scanner))
        if calibrate:
            first, progress = part_of(progress, 0, 0.5), part_of(progress, 0.5, 1)
            found = calibrate_into(job, output, _CALIBRATED, file, keep, like, no_checks, first, settings)
            job.note({"calibration": found.report})
        elif not no_checks:
            _check_scan(file)
        measured = found.scan if calibrate else file.scan
        correct_into(job, str(scan), measured, reconstruction, names[0], images, progress, settings)
        options = {"volume_format": volume_format, "volume_only": volume_only, "energy_kev": energy_kev}
        options |= {"one_energy_projections": one_energy_projections, "calibrate": calibrate}
        job.note({"options": options | {"pixel_weights": pixel_weights, "keep": keep, "like": like}})
    log.info("%s; see %s", _summary(job.report), output / PAGE)
    return job.report


def _summary(report: dict[str, Any]) -> str:
    steps, ratio, warnings = len(report["iterations"]), report["scatter_to_primary"], len(report["warnings"])
    ending = f"{'converged' if report['converged'] else 'NOT converged'} after {steps} iterations"
    return (
        f"{ending if steps else 'corrected from the prior'}; behind the object the scatter was "
        f"{ratio['mean']:.0%} of the primary on average, and {ratio['p99']:.0%} at its highest; "
        f"{warnings or 'no'} warning{'s' * (warnings != 1)}"
    )


def correct_into(
    job: Job,
    title: str,
    scan: wambte.Scan,
    reconstruction: wambte.Reconstruction,
    volume_name: str,
    images: Sequence[str],
    progress: Progress | None,
    settings: dict[str, Any],
) -> wambte.Correction:
    """Writes the volume, the page, and the stacks that `images` names, such as scatter.mha."""
    from threadpoolctl import threadpool_limits

    from wambte import io
    from wambte.report import write_page

    with ExitStack() as stack:
        # The loop's matrices are small, and after each product BLAS's threads spin on the solver's cores.
        stack.enter_context(threadpool_limits(1, "blas"))
        sinks: dict[str, Any] = {
            f"{Path(name).stem}_out": stack.enter_context(io.ProjectionWriter(job.path / name, scan.scanner))
            for name in images
        }
        result = wambte.correct(
            scan, reconstruction, keep_projections=False, progress=progress, **sinks, **settings
        )
    if result.volume is not None:
        _write_volume(job, volume_name, result.volume, reconstruction)
    elif not images:
        raise InputError("FDK cannot reconstruct this trajectory, so there is no volume; drop --volume-only")
    job.note(result.report | {"settings": asdict(Settings(**settings))})
    write_page(job.path / PAGE, title, scan.scanner, result.preview, job.report)
    return result


def reconstruct(
    scan: Path,
    output: Path,
    *,
    overwrite: bool = False,
    energy_kev: float | None = None,
    volume_format: str = "mha",
    no_checks: bool = False,
    progress: Progress | None = None,
    **settings: Any,
) -> dict[str, Any]:
    Settings(**settings)
    file = _load(scan)
    name, reconstruction = _volume_name(volume_format, file), _at_energy(file.reconstruction, energy_kev)
    with running("reconstruct", file.input_files, output, overwrite, [name]) as job:
        if not no_checks:
            _check_scan(file)
        volume = wambte.reconstruct(file.scan, reconstruction, progress=progress, **settings)
        _write_volume(job, name, volume, reconstruction)
        job.note(
            {"settings": settings, "options": {"volume_format": volume_format, "energy_kev": energy_kev}}
        )
    return job.report


def simulate(
    case: Path | None,
    output: Path,
    *,
    overwrite: bool = False,
    phantom: str | None = None,
    default_scanner: dict[str, Any] | None = None,
    photons: float | None = None,
    interpolate: int | None = None,
    no_checks: bool = False,
    progress: Progress | None = None,
    **settings: Any,
) -> dict[str, Any]:
    """`phantom` replaces the case's object. With no case, `default_scanner` has the keywords of one."""
    from wambte import phantoms

    chosen, file = Settings(**settings), None if case is None else _load(case)
    inputs = [
        *(file.input_files if file else ()),
        *([Path(phantom)] if phantom not in (None, *PHANTOMS) else []),
    ]
    with running("simulate", inputs, output, overwrite, _SIMULATED) as job:
        if phantom is not None:
            body = _named_phantom(phantom)
        elif file is not None:
            body = file.phantom
        else:
            raise InputError(f"give a case file, or --phantom with {', '.join(PHANTOMS)} or a CT volume")
        scanner = file.scanner if file else phantoms.scanner(body, **(default_scanner or {}))
        job.stage.reserve(4 * _stack_bytes(scanner))
        if not no_checks:
            _check_object(scanner, body)
        made = wambte.simulate(
            scanner, body, photons=photons, solved_views=interpolate, progress=progress, **settings
        )
        made.write(job.path)
        options = {"phantom": phantom, "photons": photons, "interpolate": interpolate}
        job.note(made.report | {"settings": asdict(chosen), "options": options})
    return job.report


def _load(path: Path) -> "ScanFile":
    from wambte import io

    return io.load(path)


def _at_energy(reconstruction: wambte.Reconstruction, energy_kev: float | None) -> wambte.Reconstruction:
    return reconstruction if energy_kev is None else replace(reconstruction, energy_kev=energy_kev)


def _named_phantom(name: str) -> Phantom:
    """A built-in one, or a CT volume with its middle on the origin."""
    from wambte import hu, io, phantoms

    if name in PHANTOMS:
        built: Phantom = getattr(phantoms, name)()
        return built
    if not Path(name).exists():
        raise InputError(
            f"--phantom is {name!r}, which is no file; give {', '.join(PHANTOMS)} or a CT volume"
        )
    ct = io.read_volume(name)
    return hu.phantom_from_hu(
        Volume(ct.values, VoxelGrid(ct.grid.size, ct.grid.voxel_mm, None, ct.grid.axes))
    )


def _check_object(scanner: Scanner, phantom: Phantom) -> None:
    from wambte.checks import check_phantom

    _heed(check_phantom(scanner, phantom))


def _check_scan(file: "ScanFile") -> None:
    from wambte.checks import check

    _heed(check(file.scan, file.reconstruction))


def _heed(findings: Sequence["Finding"]) -> None:
    for finding in findings:
        if finding.severity != "error":
            log.warning("%s", finding.message)
    if errors := [finding.message for finding in findings if finding.severity == "error"]:
        raise InputError(". Also, ".join(errors) + " (if the input is right, pass --no-checks)")


def _stack_bytes(scanner: Scanner) -> int:
    views, rows, columns = scanner.shape
    return 4 * views * rows * columns


def _volume_name(volume_format: str, file: "ScanFile") -> str:
    if volume_format != "dicom":
        return f"volume.{volume_format}"
    if file.reconstruction.units != "hu":
        raise InputError(f'a DICOM series holds HU; set reconstruction.units = "hu" in {file.path}')
    return "volume"


def _write_volume(job: Job, name: str, volume: Volume, reconstruction: wambte.Reconstruction) -> None:
    from wambte import io

    io.write_volume(job.path / name, volume)
    # TIFF and .npy cannot say where the volume lies, so the report does.
    described = {key: getattr(volume.grid, key) for key in ("size", "voxel_mm", "origin_mm")}
    described |= {key: getattr(reconstruction, key) for key in ("units", "filter", "extend", "energy_kev")}
    described |= {
        "materials": [material.name for material in reconstruction.materials or ()],
        "beam_hardening": getattr(reconstruction.beam_hardening, "name", None),
        "prior": reconstruction.prior is not None,
        "extra": reconstruction.extra is not None,
    }
    job.note({"reconstruction": described})


def _in_chunks(
    plan: wambte.Plan, scanner: Scanner, components: bool, progress: Progress | None
) -> Iterator[Estimate]:
    views = scanner.shape[0]
    step = max(1, _CHUNK_BYTES * views // _stack_bytes(scanner))
    for first in range(0, views, step):
        last = min(views, first + step)
        yield plan.estimate(
            slice(first, last), components=components, progress=part_of(progress, first / views, last / views)
        )


def _write_chunks(
    folder: Path, scanner: Scanner, chunks: Iterable[Estimate], parts: Sequence[str]
) -> dict[str, Any]:
    """Writes those of the parts that the method gives, and returns one report for all chunks."""
    from wambte import io

    reports, ends = [], [0]
    with ExitStack() as stack:
        writers: dict[str, io.ProjectionWriter] = {}
        for chunk in chunks:
            ends.append(ends[-1] + len(chunk.scatter))
            reports.append(chunk.report)
            for part in (part for part in parts if getattr(chunk, part) is not None):
                if part not in writers:
                    writers[part] = stack.enter_context(io.ProjectionWriter(folder / f"{part}.mha", scanner))
                writers[part][ends[-2] : ends[-1]] = getattr(chunk, part)
    return merge_reports(reports, np.diff(ends).tolist()) | {"views": ends[-1]}
