"""info, selftest and bench."""

import json
import platform
from pathlib import Path
from typing import Any

import click

from wambte._values import choice
from wambte._version import __version__
from wambte.cli import options
from wambte.cli.terminal import progress_bar
from wambte.describe.settings import METHODS, Settings, instruction_set
from wambte.errors import DeviceError, WambteError
from wambte.jobs.commands import PHANTOMS
from wambte.jobs.running import running


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print it as JSON.")
def info(as_json: bool) -> None:
    """Show the version, and the instruction set, threads and devices in use."""
    from wambte import _core
    from wambte.system import devices

    supported = _core.supported_isas()
    wanted = choice(instruction_set() or "auto", "WAMBTE_ISA", ["auto", *supported])
    facts: dict[str, Any] = {
        "version": __version__,
        "python": platform.python_version(),
        "platform": f"{platform.system()} {platform.machine()}",
        "instruction_set": supported[-1] if wanted == "auto" else wanted,
        "supported_instruction_sets": supported,
        "threads": _core.available_threads(),
        **devices.facts(),
    }
    if as_json:
        click.echo(json.dumps({"format": 1, **facts}, indent=2))
        return
    for name, value in facts.items():
        if isinstance(value, bool):
            value = "yes" if value else "no"
        if value:
            click.echo(
                f"{name.replace('_', ' ') + ':':28}{', '.join(value) if isinstance(value, list) else value}"
            )


@click.command()
@options.hardware
@options.verbosity
def selftest(threads: int | None, device: str) -> None:
    """Hold each GPU and instruction set against the CPU's baseline kernels.

    The scatter, the primary and a reconstruction of a small head scan must agree within 0.1 %. With
    --device cuda it is an error if there is no GPU.
    """
    from wambte import _core
    from wambte.jobs.selftest import MOST_DIFFERENCE, compare

    Settings(threads=threads, device=device)
    if device == "auto":
        found = _core.gpu_inventory()
        gpus = [f"cuda:{index}" for index in range(len(found["gpus"]))]
        if not gpus:
            click.echo(f"No GPU is tested: {found['why_none']}.")
    else:
        gpus = [] if device == "cpu" else [_core.choose_device(device)["device"]]
    if not gpus and len(_core.supported_isas()) == 1:
        click.echo("This processor has only the baseline kernels, so there is nothing to compare.")
        return
    wrong = []
    for row in compare(gpus, threads):
        name = row.instruction_set or row.device
        verdict = "ok" if row.agrees else "WRONG"
        click.echo(f"{row.what:16}{name:9}differs by {row.difference:8.4%}{row.seconds:8.2f} s  {verdict}")
        if not row.agrees:
            wrong.append(row)
    if wrong:
        names = ", ".join(dict.fromkeys(row.instruction_set or row.device for row in wrong))
        problem = f"the results of {names} differ from the baseline's by over {MOST_DIFFERENCE:.1%}"
        if any(row.device == "cpu" for row in wrong):
            raise WambteError(f"{problem}; set WAMBTE_ISA=baseline, and report this with `wambte info`")
        raise DeviceError(f"{problem}; use --device cpu, and report this with `wambte info`")


@click.command()
@click.argument("cases", nargs=-1, metavar="[CASE]...")
@options.output("benchmark")
@click.option(
    "--method",
    "methods",
    type=click.Choice(METHODS),
    multiple=True,
    help="Give it once for each method to run. Default: all.",
)
@click.option("--quick", is_flag=True, help="Small sizes, to see that it works.")
@options.physics("paper")
@options.threads
@options.verbosity
def bench(
    cases: tuple[str, ...],
    output: Path,
    overwrite: bool,
    methods: tuple[str, ...],
    quick: bool,
    physics: str,
    threads: int | None,
) -> None:
    """Compare the methods' errors and times.

    A CASE is sphere, head, thorax, or a case file; the default is those three phantoms. Writes results.json,
    results.md and figures.
    """
    from wambte import bench as harness
    from wambte import io

    Settings(threads=threads)
    inputs = [path for case in cases if case not in PHANTOMS for path in io.load(case).input_files]
    with (
        running("bench", inputs, output, overwrite, ["results.json", "results.md"]) as job,
        progress_bar("benchmark") as progress,
    ):
        harness.run(
            job.path,
            cases=list(cases) or None,
            methods=list(methods) or None,
            quick=quick,
            physics=physics,
            threads=threads,
            progress=progress,
        )
        job.note({"options": {"cases": cases, "methods": methods, "quick": quick, "physics": physics}})
    click.echo((output / "results.md").read_text(encoding="utf-8"))
