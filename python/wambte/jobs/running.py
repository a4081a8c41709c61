"""What surrounds every job: its staged results, its warnings, and the record of what it read."""

import hashlib
import logging
import threading
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from wambte.system.outputs import Stage, results

log = logging.getLogger("wambte")


class Job(logging.Handler):
    """Write files into `path`. Warnings that this thread logs join the report as they come."""

    def __init__(self, stage: Stage) -> None:
        super().__init__(logging.WARNING)
        self.stage, self.path, self.report = stage, stage.path, stage.report
        self.report["warnings"] = []
        self._thread = threading.get_ident()  # A Dask worker runs other jobs on its other threads.

    def note(self, facts: Mapping[str, Any]) -> None:
        warnings = list(dict.fromkeys([*self.report["warnings"], *facts.get("warnings", ())]))
        self.report.update(facts, warnings=warnings)

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:
            self.note({"warnings": [record.getMessage()]})


@contextmanager
def running(
    command: str, inputs: Sequence[Path], output: Path, overwrite: bool, names: Iterable[str]
) -> Iterator[Job]:
    """The first of the inputs is the scan file."""
    start = time.perf_counter()
    with results(output, command, names, overwrite=overwrite, inputs=inputs) as stage:
        job = Job(stage)
        if inputs:
            job.note({"input": str(inputs[0].resolve()), "fingerprint": fingerprint(inputs)})
        log.addHandler(job)
        try:
            yield job
        finally:
            log.removeHandler(job)
        job.note({"job_seconds": time.perf_counter() - start})
    log.info("wrote %s in %.1f s", output, job.report["job_seconds"])


def fingerprint(inputs: Sequence[Path], *, whole_seconds: bool = False) -> str:
    """Changes with the scan file's text, and with the name, size or date of any other input.

    Version 0.1.0 took `whole_seconds` and no names, and so missed a quick change or a swap of two frames.
    """
    digest = hashlib.sha256()
    for path in filter(Path.is_file, inputs):
        status = path.stat()
        if path.suffix.lower() == ".toml":
            digest.update(path.read_bytes())
        elif whole_seconds:
            digest.update(f"{status.st_size} {int(status.st_mtime)}\n".encode())
        else:
            digest.update(f"{path.name!a} {status.st_size} {status.st_mtime_ns}\n".encode())
    return digest.hexdigest()
