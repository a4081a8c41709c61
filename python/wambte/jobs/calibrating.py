"""From a scan file to a calibrated one, with its report and page."""

from collections.abc import Collection
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wambte._values import Progress
from wambte.describe.settings import Settings
from wambte.errors import InputError
from wambte.jobs.running import Job, log, running

if TYPE_CHECKING:
    from wambte.calibration import Calibration
    from wambte.io import ScanFile

_SHADING = ("spectrum", "glare", "scatter")


def calibrate(
    scan: Path,
    output: Path,
    *,
    overwrite: bool = False,
    keep: Collection[str] | None = None,
    like: Path | None = None,
    no_checks: bool = False,
    progress: Progress | None = None,
    **settings: Any,
) -> dict[str, Any]:
    from wambte import io

    chosen, file = Settings(**settings), io.load(scan)
    names, inputs = ("scan.toml", "report.html"), [*file.input_files, *([like] if like else [])]
    with running("calibrate", inputs, output, overwrite, names) as job:
        found = calibrate_into(job, output, names, file, keep, like, no_checks, progress, settings)
        job.note(found.report | {"settings": asdict(chosen)})
        job.note({"options": {"keep": keep, "like": like}})
    log.info("next: wambte correct %s -o DIR. The page is %s", output / names[0], output / names[1])
    return job.report


def calibrate_into(
    job: Job,
    output: Path,
    names: tuple[str, str],
    file: "ScanFile",
    keep: Collection[str] | None,
    like: Path | None,
    no_checks: bool,
    progress: Progress | None,
    settings: dict[str, Any],
) -> "Calibration":
    """Writes the scan file and the page under these names, for a job whose results go to `output`."""
    from threadpoolctl import threadpool_limits

    from wambte import calibration, io
    from wambte.calibration.direct import past_mending
    from wambte.io import rewrite
    from wambte.report.calibration import write_calibration_page

    stated = rewrite.scan_to_calibrate(file)
    if not no_checks and (errors := past_mending(stated, file.reconstruction)):
        raise InputError(". Also, ".join(errors) + " (if the input is right, pass --no-checks)")
    earlier = rewrite.scan_without_frames(io.load(like)) if like else None
    with threadpool_limits(1, "blas"):
        found = calibration.calibrate(
            stated,
            file.reconstruction,
            keep={*(keep or ()), *rewrite.typed_defaults(file)},
            like=earlier,
            progress=progress,
            **settings,
        )
    values = found.report["values"]
    rewrite.write_calibrated(job.path / names[0], output, file, stated, found.scan, values)
    write_calibration_page(job.path / names[1], str(file.path), found)
    for name, value in values.items():
        if value["status"] == "found":
            log.info("%s: %s", name, value["summary"])
    if (
        found.report["fit"]
        and found.report["fit"]["bulk"]
        and any(values[name]["status"] == "found" for name in _SHADING)
    ):
        log.info(
            "the fit takes the object's bulk to be as dense at its rim as in its middle; if it is not, "
            "calibrate on a phantom and reuse that with --like"
        )
    return found
