"""The file that carries a scanner's and its materials' physics to the C++ and C library."""

import os
from collections.abc import Sequence
from pathlib import Path

from wambte import _core
from wambte.describe.materials import Material, water
from wambte.describe.scanner import Scanner
from wambte.errors import InputError
from wambte.tables.sampling import build_tables


def export_tables(
    path: str | os.PathLike[str],
    scanner: Scanner,
    materials: Sequence[Material],
    *,
    physics: str = "full",
    for_correction: bool = False,
) -> None:
    """Writes the cross sections, spectrum, response, bowtie and grid, replacing any file at `path`.

    The library takes one density array for each of `materials`, in this order. `for_correction` adds what its
    corrector needs after them: water, and the spare metals. docs/sdk.md has the rest.
    """
    from wambte.system.outputs import single_file

    content = table_bytes(scanner, materials, physics, for_correction)
    with single_file(Path(path), overwrite=True) as scratch:
        scratch.write_bytes(content)


def spare_materials() -> list[Material]:
    """What a part is taken to be if it is denser than all that is listed."""
    return [
        Material(name, formula=formula, density_g_cm3=density)
        for name, formula, density in _core.SPARE_METALS
    ]


def with_spare_materials(materials: Sequence[Material]) -> list[Material]:
    return [*materials, *(extra for extra in (water(), *spare_materials()) if extra not in materials)]


def table_bytes(
    scanner: Scanner, materials: Sequence[Material], physics: str = "full", for_correction: bool = False
) -> bytes:
    if not isinstance(scanner, Scanner):
        raise InputError(f"scanner is a {type(scanner).__name__}; give a wambte.Scanner")
    if not (
        isinstance(materials, Sequence) and materials and all(isinstance(m, Material) for m in materials)
    ):
        raise InputError(f"materials is {materials!r}; give a list of at least one wambte.Material")
    listed = with_spare_materials(materials) if for_correction else materials
    return _core.encode_tables(build_tables(scanner, listed, physics))
