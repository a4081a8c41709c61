"""From the paths and globs that people write to files on disk."""

import fnmatch
import re
import unicodedata
from pathlib import Path

from wambte.errors import InputError
from wambte.io.images.dicom_files import is_dicom
from wambte.io.images.dicom_frames import in_taken_order
from wambte.io.images.naming import in_order
from wambte.io.images.readers import IMAGE_SUFFIXES, RAW_SUFFIXES, SCANNER_SUFFIXES
from wambte.system.files import PathLike, existing, suffix_of


def spelt(path: Path) -> Path:
    """The path as the disk has it, where only its case or the encoding of its accents differs."""
    if _exists(path):
        return path
    found = Path()
    for part in path.parts:
        if not _exists(found / part):
            alike = [entry.name for entry in _entries(found) if folded(entry.name) == folded(part)]
            part = alike[0] if len(alike) == 1 else part
        found /= part
    return found


def folded(name: str) -> str:
    """macOS stores an accent apart from its letter, and Windows takes no notice of case."""
    return unicodedata.normalize("NFC", name).lower()


def find_files(pattern: PathLike, folder: Path = Path(), *, by_tags: bool = True) -> list[Path]:
    """A file, a folder's images or a glob's matches, in the order that their names or DICOM tags tell."""
    files = in_order(_matching(pattern, folder))
    return in_taken_order(files) if by_tags and len(files) > 1 and is_dicom(files[0]) else files


def _matching(pattern: PathLike, folder: Path = Path()) -> list[Path]:
    path = spelt(folder / pattern)
    if not _exists(path) and re.search(r"[*?[]", str(pattern)):
        files = _matches(Path(), path.parts)
        if not files:
            raise InputError(f"{path}: no file matches; check the folder and the pattern")
        return files
    return _images_in(path) if existing(path).is_dir() else [path]


def _images_in(folder: Path) -> list[Path]:
    files = [entry for entry in visible(folder) if entry.is_file()]
    images = [file for file in files if suffix_of(file) in IMAGE_SUFFIXES]
    own = [file for file in files if suffix_of(file) in SCANNER_SUFFIXES]
    own = own if len(own) > len(images) else []  # The fewer are previews, or a reference image.
    found = own or images or [file for file in files if suffix_of(file) in RAW_SUFFIXES]
    if not found or all(suffix_of(file) == ".dcm" for file in found):
        found = [file for file in files if is_dicom(file)]
        kinds = {".dcm"} if found else set()
    else:
        kinds = {suffix_of(file).replace("tiff", "tif") for file in found}
    if len(kinds) != 1:
        held = f"images of several kinds ({', '.join(sorted(kinds))})" if kinds else "no images"
        raise InputError(f'{folder}: the folder holds {held}; give a glob like "{folder.name}/view_*.tif"')
    return found


def _matches(place: Path, parts: tuple[str, ...]) -> list[Path]:
    """Brackets are first taken as part of a name, as in "part [A]_*.tif", and only then as a set."""
    if not parts:
        return [place] if place.is_file() else []
    part, rest = parts[0], parts[1:]
    if _exists(place / part):
        return _matches(place / part, rest)
    entries = visible(place)
    if part == "**" and rest:
        inner = [entry for entry in entries if entry.is_dir() and not entry.is_symlink()]
        return _matches(place, rest) + [file for entry in inner for file in _matches(entry, parts)]
    named = re.sub(r"\[(?![!^]?(\w-\w)+\])", "[[]", part)  # A range, as in [0-9], may stand beside them.
    for reading in dict.fromkeys((part.replace("[", "[[]"), named, part)):
        wanted = re.compile(fnmatch.translate(folded(reading)))
        if found := [file for e in entries if wanted.match(folded(e.name)) for file in _matches(e, rest)]:
            return found
    return []


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except PermissionError:
        raise
    except OSError:  # Such as a name that is too long.
        return False


def _entries(folder: Path) -> list[Path]:
    return list(folder.iterdir()) if _exists(folder) and folder.is_dir() else []


def visible(folder: Path) -> list[Path]:
    return [entry for entry in _entries(folder) if not entry.name.startswith(".")]
