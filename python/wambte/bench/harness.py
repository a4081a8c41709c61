"""Runs the experiments on each case, and writes their results."""

import os
import platform
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from wambte import __version__, _core
from wambte._values import Progress
from wambte.bench.cases import FULL, QUICK, Case, chosen_cases, chosen_variants
from wambte.describe.settings import Settings, instruction_set

FORMAT = 1
_REFERENCE_SHARE = 0.35  # Of a case's progress.


def run(
    out_folder: str | os.PathLike[str],
    *,
    cases: Sequence[str | os.PathLike[str] | Case] | None = None,
    methods: Sequence[str] | None = None,
    quick: bool = False,
    physics: str = "paper",
    threads: int | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Writes results.json, results.md and PNG figures, and returns what results.json holds.

    A case is "sphere", "head", "thorax", the path of a case file, or a `Case`. By default all methods run on
    those three phantoms. `quick` uses small sizes, to see that it works. Earlier files are replaced.
    """
    from wambte.bench import figures, tables
    from wambte.bench.accuracy import Trial
    from wambte.bench.experiments import Experiments
    from wambte.system.files import staged
    from wambte.system.outputs import plain, write_json

    start, form, folder = time.perf_counter(), QUICK if quick else FULL, Path(out_folder)
    threads = Settings(threads=threads, physics=physics).threads
    variants, chosen = chosen_variants(methods), chosen_cases(cases, form)
    folder.mkdir(parents=True, exist_ok=True)
    results: dict[str, Any] = {
        "format": FORMAT,
        "version": __version__,
        "quick": bool(quick),
        "physics": physics,
        "machine": _machine(threads),
        "cases": {},
    }
    with staged(folder / "results.json") as scratch:
        stage = scratch.parent
        for index, case in enumerate(chosen):
            experiments = Experiments(Trial(case, form, threads, physics), variants)
            for done in experiments.steps():
                if progress:
                    progress((index + _REFERENCE_SHARE + (1 - _REFERENCE_SHARE) * done) / len(chosen))
            results["cases"][case.name] = experiments.figures
            figures.draw_case(stage, case.name, experiments.pictures)
        figures.draw_summary(stage, results["cases"])
        results["figures"] = sorted(path.name for path in stage.glob("*.png"))
        results["seconds"] = time.perf_counter() - start
        (stage / "results.md").write_text(tables.markdown(results), encoding="utf-8")
        write_json(scratch, results)
    return dict(plain(results))


def _machine(threads: int | None) -> dict[str, Any]:
    processor = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        processor = Path("/proc/cpuinfo").read_text().split("model name")[1].splitlines()[0].strip("\t :")
    chosen = instruction_set()
    return {
        "processor": processor,
        "threads": threads or _core.available_threads(),
        "instruction_set": _core.supported_isas()[-1] if chosen in ("", "auto") else chosen,
    }
