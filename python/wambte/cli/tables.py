"""tables."""

from collections.abc import Sequence
from pathlib import Path

import click

from wambte.cli import options
from wambte.describe.materials import Material
from wambte.system.outputs import single_file
from wambte.tables.file import table_bytes, with_spare_materials


@click.command()
@click.argument("scan", type=options.EXISTING_FILE, metavar="SCAN.toml")
@click.option(
    "-o",
    "--output",
    type=options.NEW_FILE,
    required=True,
    metavar="FILE",
    help="The file, such as tables.wbt.",
)
@options.overwrite
@click.option(
    "--for-correction",
    is_flag=True,
    help="For the library's corrector: the materials of [reconstruction], then water and the spare metals.",
)
@options.physics()
@options.verbosity
def tables(scan: Path, output: Path, overwrite: bool, for_correction: bool, physics: str) -> None:
    """Export the physics that the C++ and C library loads.

    The file holds the spectrum, response, bowtie and grid, and the cross sections of the materials of
    [object], or else of [reconstruction]. Prints the materials in the order that their densities must have.
    """
    from wambte import io
    from wambte.correction.frames import whole_scanner

    file = io.load(scan)
    with single_file(output, overwrite=overwrite, inputs=file.input_files) as scratch:
        materials: Sequence[Material] = (
            file.phantom.materials
            if file.has_object and not for_correction
            else file.reconstruction.materials or ()
        )
        materials = with_spare_materials(materials) if for_correction else materials
        # The projections need not exist yet, unless the bowtie comes from their flat.
        scanner = whole_scanner(file.scan) if file._infers_bowtie else file.scanner
        scratch.write_bytes(table_bytes(scanner, materials, physics))
    for index, material in enumerate(materials):
        click.echo(f"{index} {material.name}")
