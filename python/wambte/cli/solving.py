"""calibrate, estimate, correct and reconstruct."""

from pathlib import Path
from typing import Any

import click

from wambte.cli import options
from wambte.cli.terminal import progress_bar
from wambte.jobs import calibrating, commands


@click.command()
@click.argument("scan", type=options.EXISTING_FILE, metavar="SCAN.toml")
@options.output()
@options.calibration
@options.no_checks
@options.settings
@options.verbosity
def calibrate(scan: Path, output: Path, **keywords: Any) -> None:
    """Find from a scan what is not known of its scanner.

    That is its direction, axis and roll; the open beam and each view's exposure; and the spectrum, glare, lag
    and share of the scatter. Writes scan.toml for `wambte correct`, report.html and report.json.
    """
    with progress_bar("calibrating") as progress:
        calibrating.calibrate(scan, output, progress=progress, **keywords)


@click.command()
@click.argument("scan", type=options.EXISTING_FILE, metavar="SCAN.toml")
@options.output()
@options.correction
@options.settings
@options.verbosity
def correct(scan: Path, output: Path, **keywords: Any) -> None:
    """Remove the scatter from a scan and reconstruct it.

    Writes volume.mha, projections.mha (line integrals), scatter.mha (a fraction of the open beam),
    report.html and report.json.
    """
    with progress_bar("correcting") as progress:
        commands.correct(scan, output, progress=progress, **keywords)


@click.command()
@click.argument("scan", type=options.EXISTING_FILE, metavar="SCAN.toml")
@options.output()
@options.energy
@options.volume_format
@options.no_checks
@options.hardware
@options.verbosity
def reconstruct(scan: Path, output: Path, **keywords: Any) -> None:
    """Reconstruct a scan with no scatter correction.

    Writes volume.mha and report.json.
    """
    with progress_bar("reconstructing") as progress:
        commands.reconstruct(scan, output, progress=progress, **keywords)


@click.command()
@click.argument("case", type=options.EXISTING_FILE, metavar="CASE.toml")
@options.output()
@click.option("--components", is_flag=True, help="Also write the primary, and the scatter's parts.")
@options.interpolate
@options.no_checks
@options.settings
@options.verbosity
def estimate(case: Path, output: Path, **keywords: Any) -> None:
    """Compute the scatter of a known object.

    Writes scatter.mha and report.json; with --components also primary.mha, compton.mha, rayleigh.mha and
    multiple.mha. All are fractions of the open beam.
    """
    with progress_bar("estimating") as progress:
        commands.estimate(case, output, progress=progress, **keywords)
