"""simulate and demo."""

from pathlib import Path
from typing import Any

import click

from wambte.cli import options
from wambte.cli.terminal import progress_bar
from wambte.jobs import commands

_SCANNER_OPTIONS = ("views", "columns", "rows", "kvp")


@click.command()
@click.argument("case", type=options.EXISTING_FILE, required=False, metavar="[CASE.toml]")
@options.output()
@click.option(
    "--phantom",
    metavar="NAME|CT",
    help=f"{', '.join(commands.PHANTOMS)}, or a CT volume in HU. It replaces the case's object.",
)
@click.option(
    "--views", type=click.IntRange(1), metavar="N", help="With no case file: views over the full circle."
)
@click.option(
    "--columns", type=click.IntRange(1), metavar="N", help="With no case file: the detector's columns."
)
@click.option("--rows", type=click.IntRange(1), metavar="N", help="With no case file: the detector's rows.")
@click.option("--kvp", type=float, help="With no case file: the tube's voltage.")
@options.simulation
@options.settings
@options.verbosity
def simulate(case: Path | None, output: Path, **keywords: Any) -> None:
    """Make a scan of a known object, with its truth.

    The scanner is the case file's, or else one that fits the phantom. Writes scan.toml with its images, ready
    for `wambte correct`; ideal.toml, the same scan with no scatter and no noise; primary.mha and scatter.mha.
    """
    scanner = {name: value for name in _SCANNER_OPTIONS if (value := keywords.pop(name)) is not None}
    if case and scanner:
        raise click.UsageError(
            f"{case} describes the scanner; drop --{', --'.join(scanner)}, or edit the file"
        )
    with progress_bar("simulating") as progress:
        commands.simulate(case, output, default_scanner=scanner, progress=progress, **keywords)


@click.command()
@options.output("demo")
@options.hardware
@options.verbosity
def demo(output: Path, **keywords: Any) -> None:
    """Simulate a small head scan, correct it, and save pictures."""
    from wambte.jobs.demo import PICTURES, run

    with progress_bar("demo") as progress:
        errors = run(output, progress=progress, **keywords)["error_hu"]
    click.echo(
        f"Mean error in the head: {errors['before']:.0f} HU uncorrected, {errors['after']:.1f} HU corrected."
    )
    click.echo(f"Look at {', '.join(str(output / name) for name in PICTURES)} and {output / commands.PAGE}.")
    click.echo(f"The scan is {output / 'scan' / 'scan.toml'}, to try `wambte check` and `wambte correct` on.")
