"""batch."""

from collections import Counter
from contextlib import closing
from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from wambte.cli import options
from wambte.cli.terminal import log, progress_bar
from wambte.describe.settings import Settings
from wambte.jobs import batch as batches
from wambte.jobs.failures import Exit

_common = options.together(
    # A file that is missing is one failed scan, not a reason to start none.
    click.argument(
        "sources", nargs=-1, required=True, type=click.Path(path_type=Path), metavar="FILE.toml..."
    ),
    options.output(),
    click.option(
        "-j",
        "--jobs",
        "processes",
        type=click.IntRange(1),
        metavar="N",
        help="Local processes. Default: one for every two cores.",
    ),
    click.option(
        "--scheduler", metavar="ADDRESS", help="Run on this Dask cluster: its address or scheduler file."
    ),
)


@click.group()
def batch() -> None:
    """Correct or simulate many scans, here or on a Dask cluster.

    Each gets a folder in DIR, and batch.json lists how each went. One that fails does not stop the rest, and
    a second run skips those that are finished.
    """


@batch.command()
@_common
@options.correction
@options.settings
@options.verbosity
def correct(**keywords: Any) -> Exit:
    """Run `wambte correct` on each scan file."""
    return _run("correct", **keywords)


@batch.command()
@_common
@options.simulation
@options.settings
@options.verbosity
def simulate(**keywords: Any) -> Exit:
    """Run `wambte simulate` on each case file, each with a seed of its own."""
    return _run("simulate", **keywords)


def _run(
    command: str,
    sources: tuple[Path, ...],
    output: Path,
    overwrite: bool,
    processes: int | None,
    scheduler: str | None,
    **keywords: Any,
) -> Exit:
    from wambte import _core

    Settings(**{field.name: keywords[field.name] for field in fields(Settings)})
    if processes and scheduler:
        raise click.UsageError("--jobs counts local processes; with --scheduler the cluster's size decides")
    cores = _core.available_threads()
    processes = min(len(sources), processes or max(1, cores // (keywords["threads"] or 2)))
    if keywords["threads"] is None:  # Dask counts each task as one of a worker's threads.
        keywords["threads"] = 1 if scheduler else max(1, cores // processes)
    tasks = batches.tasks_for(command, sources, output, keywords, overwrite)
    entries: dict[Path, dict[str, Any]] = {
        task.source: {"input": task.source, "output": task.output.name, "status": "unfinished"}
        for task in tasks
    }
    running = batches.on_dask(tasks, scheduler) if scheduler else batches.on_processes(tasks, processes)
    batches.write_summary(output, command, list(entries.values()), overwrite)
    try:
        with closing(running) as outcomes, progress_bar(f"{len(tasks)} scans") as progress:
            for count, outcome in enumerate(outcomes, 1):
                _tell(outcome)
                entries[outcome.task.source] |= {
                    key: getattr(outcome, key) for key in ("status", "exit_code", "message", "warnings")
                }
                if progress:
                    progress(count / len(tasks))
    finally:
        batches.write_summary(output, command, list(entries.values()), overwrite)
    counts = Counter(entry["status"] for entry in entries.values())
    tally = f"{counts['done']} done, {counts['skipped']} skipped, {counts['failed']} failed"
    (log.error if counts["failed"] else log.info)("%s; see %s", tally, output / batches.SUMMARY)
    return Exit.BATCH if counts["failed"] else Exit.DONE


def _tell(outcome: batches.Outcome) -> None:
    source = outcome.task.source
    if outcome.status == "failed":
        log.debug("%s", outcome.trace)
        log.error("%s: %s", source, outcome.message)
        return
    for warning in outcome.warnings if outcome.status == "done" else ():
        log.warning("%s: %s", source, warning)
    log.info("%s: %s", source, outcome.status)
