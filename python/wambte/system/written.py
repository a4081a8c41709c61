"""The record of which files a run wrote, so that a later run removes those and no others."""

import re
import zlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any

Stamps = dict[str, str | None]
"""Each file's path from the output folder, and its stamp. Reports of version 0.1.0 have no stamps."""

_PIECES, _PIECE_BYTES = 16, 2**14
_UNSTAMPED_IN_FOLDERS = re.compile(
    r"\d{5}\.dcm|(counts|flat|primary|scatter|ideal|density-\d+-.*)\.mha"
    r"|(scan|ideal|case)(\.toml|-(spectrum|response|bowtie|vectors)\.csv)"
)
"""What version 0.1.0 put into volume/ and scan/, whose content it did not list."""


def stamp(path: Path) -> str:
    """The size, and a checksum of a small file or of pieces of a large one. Copying keeps it."""
    size, checksum = path.stat().st_size, 0
    with path.open("rb") as file:
        for start in range(0, size, max(_PIECE_BYTES, size // _PIECES)):
            file.seek(start)
            checksum = zlib.crc32(file.read(_PIECE_BYTES), checksum)
    return f"{size}-{checksum:08x}"


def stamps_of(folder: Path) -> Stamps:
    """Of every file in the folder, at any depth."""
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): stamp(path) for path in files}


def listed(folder: Path, report: Mapping[str, Any]) -> Stamps:
    """What a report says that its run wrote. An edited one cannot point outside the folder."""
    if isinstance(stamps := report.get("stamps"), dict):
        return {name: str(value) for name, value in stamps.items() if _is_inside(folder, name)}
    found: Stamps = {}
    for name in report["files"] if isinstance(report.get("files"), list) else ():
        if not _is_inside(folder, name) or (folder / name).is_symlink():
            continue
        if (folder / name).is_dir():
            inner = (entry.name for entry in (folder / name).iterdir())
            found |= {f"{name}/{file}": None for file in filter(_UNSTAMPED_IN_FOLDERS.fullmatch, inner)}
        else:
            found[name] = None
    return found


def is_as_written(path: Path, expected: str | None) -> bool:
    try:
        return path.is_file() and expected in (None, stamp(path))
    except OSError:
        return False


def top(name: str) -> str:
    """The entry of the output folder that a listed file is, or lies in."""
    return name.partition("/")[0]


def remove(folder: Path, names: Iterable[str]) -> None:
    """Removes these files, and those of their folders that are then empty."""
    parents: set[PurePosixPath] = set()
    for name in names:
        (folder / name).unlink(missing_ok=True)
        parents.update(PurePosixPath(name).parents[:-1])
    for parent in sorted(parents, reverse=True):
        with suppress(OSError):
            (folder / parent).rmdir()


def _is_inside(folder: Path, name: Any) -> bool:
    if not isinstance(name, str) or "\0" in name or {"", ".", ".."} & set(name.split("/")):
        return False
    return not any((folder / parent).is_symlink() for parent in PurePosixPath(name).parents[:-1])
