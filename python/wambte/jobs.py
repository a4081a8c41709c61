"""From a scan file to a folder of results: the work of the commands, which `batch` also runs elsewhere."""

import hashlib
import logging
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import wambte
from wambte._values import Progress
from wambte.errors import InputError
from wambte.outputs import REPORT, Stage, results
from wambte.result import Estimate
from wambte.scanner import Scanner
from wambte.settings import Settings
from wambte.volume import Phantom, Volume

if TYPE_CHECKING:
    from wambte.checks import Finding
    from wambte.io import ScanFile

log = logging.getLogger("wambte")

VOLUME_FORMATS = ("mha", "mhd", "nrrd", "nii", "nii.gz", "vtk", "tif", "npy", "dicom")
PAGE = "report.html"
_PARTS = ("primary", "compton", "rayleigh", "multiple")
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
    from wambte import io

    parts = ("scatter", *_PARTS) if components else ("scatter",)
    chosen = asdict(Settings(**settings))
    with job("estimate", case, output, overwrite, [f"{part}.mha" for part in parts]) as (file, stage):
        scanner, phantom = file.scanner, file.phantom
        stage.reserve(len(parts) * projection_bytes(scanner))
        if not no_checks:
            _check_object(scanner, phantom)
        chunks: Iterable[Estimate]
        if interpolate is None:
            chunks = _in_chunks(wambte.Plan(scanner, phantom, **settings), scanner, components, progress)
        else:
            chunks = [
                wambte.estimate_interpolated(
                    scanner, phantom, interpolate, components=components, progress=progress, **settings
                )
            ]
        reports, views = [], [0]
        with ExitStack() as stack:
            writers: dict[str, Any] = {}
            for chunk in chunks:
                views.append(views[-1] + len(chunk.scatter))
                reports.append(chunk.report)
                for part in (*parts, "sigma"):
                    if (frames := getattr(chunk, part)) is None:
                        continue
                    if part not in writers:
                        writers[part] = stack.enter_context(
                            io.ProjectionWriter(stage.path / f"{part}.mha", scanner)
                        )
                    writers[part][views[-2] : views[-1]] = frames
        stage.report |= _merged(reports, np.diff(views).tolist()) | {"settings": chosen}
    return stage.report


def correct(
    scan: Path,
    output: Path,
    *,
    overwrite: bool = False,
    volume_format: str = "mha",
    volume_only: bool = False,
    no_checks: bool = False,
    progress: Progress | None = None,
    **settings: Any,
) -> dict[str, Any]:
    Settings(**settings)
    images = () if volume_only else ("projections.mha", "scatter.mha")
    with job("correct", scan, output, overwrite, [_volume_name(volume_format), *images, PAGE]) as (
        file,
        stage,
    ):
        stage.reserve(len(images) * projection_bytes(file.scanner))
        if not no_checks:
            _check_scan(file)
        correct_into(
            stage,
            file.scan,
            file.reconstruction,
            volume_format=volume_format,
            volume_only=volume_only,
            progress=progress,
            **settings,
        )
    return stage.report


def correct_into(
    stage: Stage,
    scan: wambte.Scan,
    reconstruction: wambte.Reconstruction,
    *,
    volume_format: str = "mha",
    volume_only: bool = False,
    progress: Progress | None = None,
    **settings: Any,
) -> "wambte.Correction":
    """Corrects a scan and writes the images and the page."""
    from wambte import io

    with ExitStack() as stack:
        sinks: dict[str, Any] = {
            f"{name}_out": stack.enter_context(io.ProjectionWriter(stage.path / f"{name}.mha", scan.scanner))
            for name in (() if volume_only else ("projections", "scatter"))
        }
        result = wambte.correct(
            scan, reconstruction, keep_projections=False, progress=progress, **sinks, **settings
        )
    if result.volume is not None:
        _write_volume(stage, result.volume, volume_format)
    elif volume_only:
        raise InputError("FDK cannot reconstruct this trajectory, so there is no volume; drop --volume-only")
    warnings = list(dict.fromkeys([*stage.report.get("warnings", []), *result.report["warnings"]]))
    stage.report |= result.report | {"warnings": warnings, "settings": asdict(Settings(**settings))}
    return result


def reconstruct(
    scan: Path,
    output: Path,
    *,
    overwrite: bool = False,
    volume_format: str = "mha",
    no_checks: bool = False,
    threads: int | None = None,
    device: str = "auto",
    progress: Progress | None = None,
) -> dict[str, Any]:
    Settings(threads=threads, device=device)
    with job("reconstruct", scan, output, overwrite, [_volume_name(volume_format)]) as (file, stage):
        if not no_checks:
            _check_scan(file)
        volume = wambte.reconstruct(
            file.scan, file.reconstruction, threads=threads, device=device, progress=progress
        )
        _write_volume(stage, volume, volume_format)
        stage.report |= {
            "units": file.reconstruction.units,
            "settings": {"threads": threads, "device": device},
        }
    return stage.report


@contextmanager
def job(
    command: str, source: Path, output: Path, overwrite: bool, names: Sequence[str]
) -> Iterator[tuple["ScanFile", Stage]]:
    from wambte import io

    start = time.perf_counter()
    with _gathered_warnings() as warnings:
        file = io.load(source)
        inputs = [source, *file.input_files]
        with results(output, command, names, overwrite=overwrite, inputs=inputs) as stage:
            stage.report |= {
                "input": str(source.resolve()),
                "fingerprint": fingerprint(source, inputs),
                "warnings": warnings,
            }
            yield file, stage
            stage.report["warnings"] = list(dict.fromkeys([*warnings, *stage.report["warnings"]]))
            stage.report["job_seconds"] = time.perf_counter() - start
    log.info(
        "wrote %s in %.1f s; see %s",
        output,
        stage.report["job_seconds"],
        output / (PAGE if PAGE in names else REPORT),
    )


def fingerprint(source: Path, inputs: Iterable[Path]) -> str:
    """Changes with the scan file's text, and with the size or date of a file that it names."""
    digest = hashlib.sha256(source.read_bytes())
    for path in sorted({Path(p).resolve() for p in inputs} - {source.resolve()}):
        if path.is_file():
            status = path.stat()
            digest.update(f"{status.st_size} {int(status.st_mtime)}\n".encode())
    return digest.hexdigest()


def _check_object(scanner: Scanner, phantom: Phantom) -> None:
    from wambte.checks import check_phantom

    _heed(check_phantom(scanner, phantom))


def _check_scan(file: "ScanFile") -> None:
    from wambte.checks import check

    _heed(check(file.scan, file.reconstruction))


def _heed(findings: Sequence["Finding"]) -> None:
    """Logs the warnings, and stops at errors."""
    for finding in findings:
        if finding.severity != "error":
            log.warning("%s", finding.message)
    if errors := [finding.message for finding in findings if finding.severity == "error"]:
        raise InputError("; also, ".join(errors) + " (if the input is right, pass --no-checks)")


def projection_bytes(scanner: Scanner) -> int:
    views, rows, columns = scanner.shape
    return 4 * views * rows * columns


def _volume_name(volume_format: str) -> str:
    return "volume" if volume_format == "dicom" else f"volume.{volume_format}"


def _write_volume(stage: Stage, volume: Volume, volume_format: str) -> None:
    from wambte import io

    io.write_volume(stage.path / _volume_name(volume_format), volume)


def _in_chunks(
    plan: "wambte.Plan", scanner: Scanner, components: bool, progress: Progress | None
) -> Iterator[Estimate]:
    views = scanner.shape[0]
    step = max(1, _CHUNK_BYTES * views // projection_bytes(scanner))
    for first in range(0, views, step):
        last = min(views, first + step)
        yield plan.estimate(
            slice(first, last), components=components, progress=part_of(progress, first / views, last / views)
        )


def part_of(progress: Progress | None, start: float, stop: float) -> Progress | None:
    """The callback for a step that is this part of the whole."""
    return None if progress is None else lambda share: progress(start + share * (stop - start))


def _merged(reports: list[dict[str, Any]], views: list[int]) -> dict[str, Any]:
    """One report for all chunks: means by view, the worst error, and every warning."""
    merged = dict(reports[0])
    if len(reports) > 1:
        for key, value in merged.items():
            values = [report.get(key) for report in reports]
            if type(value) in (int, float) and None not in values and len(set(values)) > 1:
                merged[key] = max(values) if "error" in key else float(np.average(values, weights=views))
    merged["warnings"] = [text for report in reports for text in report.get("warnings", [])]
    return merged | {"views": sum(views)}


@contextmanager
def _gathered_warnings() -> Iterator[list[str]]:
    """The warnings that this thread logs; a Dask worker runs other jobs on its other threads."""
    warnings: list[str] = []
    thread = threading.get_ident()

    class Gather(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.thread == thread:
                warnings.append(record.getMessage())

    handler = Gather(logging.WARNING)
    log.addHandler(handler)
    try:
        yield warnings
    finally:
        log.removeHandler(handler)
