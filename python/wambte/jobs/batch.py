"""Many jobs at once, on local processes or a Dask cluster. One that fails does not stop the rest."""

import logging
import multiprocessing
import os
import signal
import time
import traceback
import zlib
from collections import Counter, deque
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

from wambte._version import __version__
from wambte.errors import InputError
from wambte.jobs import commands
from wambte.jobs.failures import Exit, Terminated, explain, stop_on_sigterm
from wambte.jobs.running import fingerprint
from wambte.system import written
from wambte.system.outputs import plain, read_json, read_report, single_file, wait_until_free, write_json

SUMMARY = "batch.json"
SUMMARY_FORMAT = 1
_PLAIN_STEMS = ("scan", "case", "unireconstruction", "_frames", "scan settings", "data settings xre")
_SAME_RESULT = ("threads", "device", "no_checks")
"""Options whose change is no reason to do a scan again."""
_TRIES = 2
"""For a local process that dies. Dask has its own count, `distributed.scheduler.allowed-failures`."""
_CONNECT_SECONDS = 15
_HANDOVER_SECONDS = 1800
"""A worker that is told to stop gives its task away at once, but holds the folder until it ends."""
_SHOW_SECONDS = 5
"""For a worker's files to show on a network file system, once their folder has been listed anew."""


@dataclass(frozen=True)
class Task:
    command: str
    """"correct" or "simulate"."""
    source: Path
    output: Path
    options: dict[str, Any]
    overwrite: bool = False


@dataclass(frozen=True)
class Outcome:
    task: Task
    status: str
    """"done", "skipped" or "failed"."""
    exit_code: int = Exit.DONE
    message: str = ""
    warnings: tuple[str, ...] = ()
    trace: str = ""
    run: Any = None
    """What tells this run's report from any other."""


Outcomes = Generator[Outcome, None, None]


def tasks_for(
    command: str, sources: Sequence[Path], output: Path, options: dict[str, Any], overwrite: bool
) -> list[Task]:
    """A task for each distinct file. Paths are absolute, since a worker has its own working folder."""
    distinct = list(dict.fromkeys(Path(os.path.normpath(source.absolute())) for source in sources))
    tasks = []
    for source, name in zip(distinct, folder_names(distinct), strict=True):
        own = dict(options)
        if command == "simulate":  # With one seed for all, training data would share their noise.
            own["seed"] = (options.get("seed", 0) + zlib.crc32(os.fsencode(name))) % 2**31
        tasks.append(Task(command, source, output.absolute() / name, own, overwrite))
    return tasks


def folder_names(sources: Sequence[Path]) -> list[str]:
    """Each file's stem, or for a name like scan.toml its folder's, after enough parents to be unique."""
    words = [
        [*s.parent.parts[1:], *([] if s.stem.lower() in _PLAIN_STEMS and s.parent.name else [s.stem])]
        if not s.is_dir()
        else list(s.parts[1:])
        for s in sources
    ]
    depths = [1] * len(sources)
    while True:
        names = ["-".join(parts[-depth:]) for parts, depth in zip(words, depths, strict=True)]
        counts = Counter(name.casefold() for name in [*names, SUMMARY])
        clashing = [i for i, name in enumerate(names) if counts[name.casefold()] > 1]
        if not clashing:
            return names
        for i in clashing:
            if depths[i] < len(words[i]):
                depths[i] += 1
            elif words[i][-1] != sources[i].name:  # Such as scan.toml and case.toml in one folder.
                words[i], depths[i] = list(sources[i].parts[1:]), 2
            else:
                raise InputError(f"{sources[i]} and another file would both go to {names[i]}; rename one")


def write_summary(output: Path, command: str, scans: list[dict[str, Any]], overwrite: bool) -> None:
    """batch.json tells of the latest run, so each run replaces it; but not another program's."""
    ours = read_json(output / SUMMARY, "format", "version", "scans") is not None
    with single_file(output / SUMMARY, overwrite=overwrite or ours) as path:
        write_json(
            path, {"format": SUMMARY_FORMAT, "version": __version__, "command": command, "scans": scans}
        )


def perform(task: Task) -> Outcome:
    """Runs one task, wherever that is. It is safe to run again after a kill at any point."""
    try:
        if not task.overwrite and (report := _finished(task)) is not None:
            return Outcome(task, "skipped", warnings=tuple(report["warnings"]), run=_run_of(report))
        report = getattr(commands, task.command)(
            task.source, task.output, overwrite=task.overwrite, **task.options
        )
        return Outcome(task, "done", warnings=tuple(report["warnings"]), run=_run_of(report))
    except Exception as error:
        return Outcome(task, "failed", *explain(error), trace=traceback.format_exc())


def _run_of(report: dict[str, Any]) -> Any:
    return report.get("fingerprint"), report.get("job_seconds")


def _lost(folder: Path, report: dict[str, Any]) -> list[str]:
    """The results that are gone, cut or changed."""
    listed = written.listed(folder, report)
    return [name for name, stamp in listed.items() if not written.is_as_written(folder / name, stamp)]


def _finished(task: Task) -> dict[str, Any] | None:
    """The report of an earlier run of this very task, if its results are all there."""
    from wambte import io

    report = read_report(task.output)
    if report is None:
        return None
    used = report.get("settings", {}) | report.get("options", {})
    changed = [
        key
        for key, value in plain(task.options).items()
        if key not in _SAME_RESULT and used.get(key) != value
    ]
    file = io.load(task.source)
    if (report["command"], report.get("input")) != (task.command, str(file.path.resolve())):
        reason = f"holds the results of `wambte {report['command']}` for {report.get('input')}"
    elif report.get("fingerprint") != fingerprint(file.input_files, whole_seconds="stamps" not in report):
        reason = "was made before the input changed"
    elif changed:
        reason = f"was made with another {', '.join(changed)}"
    elif missing := _lost(task.output, report):
        reason = f"has lost {', '.join(missing[:5])}, which is gone or changed"
    else:
        return report
    raise InputError(f"{task.output} {reason}; remove it, or pass --overwrite to do every scan again")


def on_processes(tasks: Sequence[Task], count: int) -> Outcomes:
    """A process for each task, so that a crash or the out-of-memory killer costs that task alone."""
    context = multiprocessing.get_context("spawn")
    waiting = deque((task, 1) for task in tasks)
    running: dict[Any, tuple[Any, Task, int]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < count:
                task, attempt = waiting.popleft()
                receiver, sender = context.Pipe(duplex=False)
                process = context.Process(target=_serve, args=(task, sender))
                # Ctrl-C reaches the whole process group, but only this process should act on it.
                mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
                try:
                    process.start()
                    running[receiver] = process, task, attempt
                finally:
                    signal.pthread_sigmask(signal.SIG_SETMASK, mask)
                sender.close()
            for ready in wait(list(running)):
                process, task, attempt = running[ready]
                outcome = _received(ready)
                process.join()
                del running[ready]
                if outcome is not None:
                    yield outcome
                elif attempt < _TRIES:
                    waiting.append((task, attempt + 1))
                else:
                    death = f"its process died {_TRIES} times, last with code {process.exitcode}"
                    yield Outcome(task, "failed", Exit.FAULT, f"{death}; if memory ran out, use fewer --jobs")
    finally:
        for process, _, _ in running.values():
            process.terminate()
        for process, _, _ in running.values():
            process.join()


def _received(connection: Any) -> Outcome | None:
    try:
        with connection:
            outcome: Outcome = connection.recv()
            return outcome
    except (EOFError, OSError):
        return None


def _serve(task: Task, sender: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    stop_on_sigterm()
    logging.getLogger("wambte").propagate = False
    logging.getLogger("wambte").addHandler(logging.NullHandler())  # Warnings go back with the outcome.
    try:
        sender.send(perform(task))
    except (Terminated, BrokenPipeError):
        raise SystemExit(Exit.TERMINATED) from None


def _take_over(task: Task) -> Outcome:
    """Runs a task that another worker may have begun, and may still finish."""
    waited = wait_until_free(task.output, _HANDOVER_SECONDS)
    outcome = perform(task)
    return replace(outcome, status="done") if waited and outcome.status == "skipped" else outcome


def _as_seen_here(outcome: Outcome) -> Outcome:
    """A worker may have written to a folder of its own that has the same path, such as /tmp or /scratch."""
    folder, deadline = outcome.task.output, time.monotonic() + _SHOW_SECONDS
    while outcome.status != "failed":
        for place in filter(Path.is_dir, (folder.parent, folder)):
            list(place.iterdir())  # NFS remembers that a name was missing until its folder is read again.
        report = read_report(folder)
        if report is not None and _run_of(report) == outcome.run and not _lost(folder, report):
            break
        if time.monotonic() > deadline:
            message = (
                f"a worker finished, but its results are not in {folder} here; "
                "write to a folder that all workers share"
            )
            return Outcome(outcome.task, "failed", Exit.FILE_SYSTEM, message)
        time.sleep(0.2)
    return outcome


def on_dask(tasks: Sequence[Task], scheduler: str) -> Outcomes:
    """Dask gives the tasks of a lost worker to another. Workers need wambte, and the files at these paths."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask; pip install distributed, or wambte's extra [dask]"
        ) from None
    place = {"scheduler_file" if Path(scheduler).is_file() else "address": scheduler}
    try:
        client = distributed.Client(**place, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {scheduler} ({error}); start it, or mend --scheduler"
        ) from error
    with client:
        if not client.nthreads():
            logging.getLogger("wambte").warning("the scheduler has no workers yet; waiting for one")
        # As a closure, a task is opaque to Dask, which would otherwise look into it for keys.
        futures = {
            client.submit(lambda task=task: _take_over(task), key=f"wambte-{os.urandom(12).hex()}"): task
            for task in tasks
        }
        for future in distributed.as_completed(list(futures), loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:  # Such as KilledWorker, or a worker without wambte.
                outcome = Outcome(
                    futures[future], "failed", Exit.FAULT, f"Dask: {type(error).__name__}: {error}"
                )
            future.release()  # Or Dask would do the task again when the worker with its outcome is lost.
            yield _as_seen_here(outcome)
