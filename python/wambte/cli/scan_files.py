"""init, import, check and geometry."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from wambte.cli import options
from wambte.cli.terminal import log, progress_bar
from wambte.errors import InputError
from wambte.jobs.failures import Exit
from wambte.system.outputs import single_file

if TYPE_CHECKING:
    from wambte.checks import Finding
    from wambte.io import ScanFile

_OWN_PICTURE = Path("wambte-geometry.png")


@click.command()
@click.argument("preset", required=False)
@click.option(
    "-o", "--output", type=options.NEW_FILE, default="scan.toml", show_default=True, help="The file to write."
)
@options.overwrite
def init(preset: str | None, output: Path, overwrite: bool) -> None:
    """Write a commented scan file from a preset, or list the presets.

    A preset holds typical values for a kind of scanner; replace them with your own.
    """
    from wambte import io

    if preset is None:
        click.echo("Choose a preset, as in `wambte init radiotherapy`:")
        for name in io.preset_names():
            click.echo(f"  {name:14}{io.preset_text(name).splitlines()[0].lstrip('# ')}")
        return
    text = io.preset_text(preset)
    with single_file(output, overwrite=overwrite) as path:
        path.write_text(text, encoding="utf-8")
    click.echo(f"Wrote {output}. Put in your scanner's values, then run `wambte check {output}`.")


@click.command("import")
@click.argument("source", type=options.EXISTING_FILE, metavar="FILE")
@click.option(
    "-o", "--output", type=options.NEW_FILE, default="scan.toml", show_default=True, help="The file to write."
)
@click.option(
    "--frames",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="The folder with the frames, if it is not FILE's own.",
)
@options.overwrite
@options.verbosity
def import_(source: Path, output: Path, frames: Path | None, overwrite: bool) -> None:
    """Write a commented scan file from a scanner's own file, or from its folder.

    Reads Bruker SkyScan (.log), CTSimU (.json), DICOM RT Image and XA, Elekta XVI (_Frames.xml), GE phoenix
    (.pca), Nikon (.xtekct), North Star (.nsipro), RX Solutions (unireconstruction.xml), Tescan (its settings
    .txt), Varian (Scan.xml) and Zeiss (.txrm). The frames need not be there.
    """
    from wambte.io.importing import imported, write_imported

    scan = imported(source, output.absolute().parent, frames)
    with single_file(output, overwrite=overwrite, inputs=scan.inputs) as path:
        write_imported(path, scan)
    for doubt in scan.doubts:
        log.warning("%s", doubt)
    click.echo(f"Wrote {output} ({scan.maker}). Look it over, then run `wambte calibrate {output} -o DIR`.")


@click.command()
@click.argument("scan", type=options.EXISTING_FILE, metavar="SCAN.toml")
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    help=f"The drawing (.png, .svg or .pdf), or a folder for geometry.png. Default: {_OWN_PICTURE} here.",
)
@options.overwrite
@click.option("--no-picture", is_flag=True, help="Do not draw the geometry.")
@click.option("--json", "as_json", is_flag=True, help="Print the findings as JSON.")
@options.verbosity
def check(scan: Path, output: Path | None, overwrite: bool, no_picture: bool, as_json: bool) -> Exit:
    """Look for common mistakes in a scan or case, and draw its geometry.

    A scanner's own file or folder may stand for SCAN.toml. Reads every frame. Exits with 2 if it finds an
    error, and with 0 if it finds only warnings.
    """
    from wambte import io

    file = io.load(scan)
    shape = file.scanner.shape
    findings, shown = _examine(file)
    if not as_json:
        click.echo("{}: {} views of {} rows and {} columns".format(scan, *shape))
        for finding in findings:
            click.echo(f"{finding.severity} [{finding.code}]: {finding.message}")
        if not findings:
            click.echo("No mistakes found.")
    picture = None if no_picture else _draw(file, shown, output, overwrite)
    if as_json:
        listed = [asdict(finding) for finding in findings]
        click.echo(
            json.dumps({"format": 1, "findings": listed, "picture": picture and str(picture)}, indent=2)
        )
    elif picture:
        click.echo(f"The geometry is drawn in {picture}.")
    if errors := [finding.code for finding in findings if finding.severity == "error"]:
        log.error("%s does not pass the checks: %s", scan, ", ".join(errors))
    return Exit.INPUT if errors else Exit.DONE


def _examine(file: "ScanFile") -> tuple[list["Finding"], dict[str, Any]]:
    """The findings, and the keywords for a drawing of as much as could be read."""
    from wambte import checks

    findings: list[Finding] = []
    shown: dict[str, Any] = {"subject": file.scanner}
    try:
        if file.has_object:
            shown["phantom"] = file.phantom
            findings += checks.check_phantom(file.scanner, file.phantom)
        if file.has_projections or not file.has_object:
            shown["reconstruction"] = file.reconstruction
            with progress_bar("reading") as progress:
                findings += checks.check(file.scan, file.reconstruction, every_frame=True, progress=progress)
            shown["subject"] = file.scan
    except InputError as error:
        findings.append(checks.Finding("error", "input", str(error)))
    return list(dict.fromkeys(findings)), shown


def _draw(file: "ScanFile", shown: dict[str, Any], output: Path | None, overwrite: bool) -> Path | None:
    from wambte import checks

    picture = output or _OWN_PICTURE
    if picture.is_dir() or not picture.suffix:
        picture /= "geometry.png"
    try:
        with single_file(picture, overwrite=overwrite or output is None, inputs=file.input_files) as path:
            checks.draw_geometry(path, **shown)
    except OSError as error:
        if output is not None:
            raise
        log.warning("the geometry cannot be saved here (%s); give -o", error.strerror)
        return None
    return picture


@click.command()
@click.argument("scan", type=options.EXISTING_FILE, metavar="SCAN.toml")
@click.option("-o", "--output", type=options.NEW_FILE, required=True, help="The file to write.")
@options.overwrite
@click.option(
    "--to",
    type=click.Choice(["rtk", "astra"]),
    default="rtk",
    show_default=True,
    help="RTK's XML, or ASTRA's cone_vec as text with a row for each view.",
)
@options.verbosity
def geometry(scan: Path, output: Path, overwrite: bool, to: str) -> None:
    """Write a scan's geometry for another toolkit.

    RTK's XML goes with the projections.mha of `wambte correct`. To read another toolkit's geometry, name its
    file in the scan file's [geometry] table.
    """
    import numpy as np

    from wambte import io

    file = io.load(scan)
    with single_file(output, overwrite=overwrite, inputs=file.input_files) as path:
        if to == "rtk":
            io.write_rtk(path, file.scanner)
        else:
            np.savetxt(path, io.to_astra(file.scanner)["Vectors"], fmt="%.12g")
    log.info("wrote %s", output)
