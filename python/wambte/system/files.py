"""What every reader and writer shares: text decoding, blame, size limits and whole-or-nothing writes."""

import codecs
import difflib
import errno
import math
import os
import shutil
import tempfile
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from wambte.errors import InputError

PathLike = str | os.PathLike[str]
MOST_TEXT_BYTES = 64 * 2**20
_SURELY_FITS_BYTES = 256 * 2**20
_MARKS = (  # UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def blame(what: object) -> Iterator[None]:
    """Puts a file or key in front of the message of any input fault inside."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"{what}: "):
            raise
        raise InputError(f"{what}: {error}") from error


def existing(path: PathLike) -> Path:
    """The path, or an error that names the file it was most likely meant for."""
    path = Path(path)
    with suppress(OSError, ValueError):
        if path.exists():
            return path
        for form in ("NFC", "NFD"):  # macOS stores an accent apart from its letter.
            if (other := Path(unicodedata.normalize(form, str(path)))).exists():
                return other
    names = []
    with suppress(OSError, ValueError):
        names = [entry.name for entry in path.parent.iterdir()]
    near = difflib.get_close_matches(path.name[:255], names, 1, 0.8)
    raise InputError(f"{path}: no such file; " + (f"did you mean {near[0]}?" if near else "check the path"))


def read_text(path: PathLike) -> str:
    """Text in any Unicode encoding, or else in Windows-1252, with every line ended by a line feed."""
    path = existing(path)
    if path.is_dir():
        raise InputError(f"{path}: this is a folder; name the file in it")
    with path.open("rb") as file:
        data = file.read(MOST_TEXT_BYTES + 1)
    if len(data) > MOST_TEXT_BYTES:
        raise InputError(f"{path}: past the limit of {MOST_TEXT_BYTES >> 20} MB for a text file")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and len(data) > 1 and data[:2].count(0) == 1:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{path}: this is cut or damaged {encoding} text; save it again") from None
        text = data.decode("cp1252", errors="replace")  # Keys and numbers are the same in any code page.
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file; save it as plain text or CSV")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def check_fits(shape: Sequence[int], item_bytes: int, what: object) -> None:
    """Refuses an array that the machine cannot hold, before it is allocated."""
    need = math.prod(shape) * item_bytes
    if need > _SURELY_FITS_BYTES and need > (have := memory_bytes()):
        raise InputError(
            f"{what}: {' x '.join(map(str, shape))} values need {need / 1e9:.3g} GB of memory, and this "
            f"machine has {have / 1e9:.3g} GB; check the size, or bin or crop the data"
        )


def memory_bytes() -> int:
    """The machine's memory, or the container's limit if that is less."""
    import psutil

    limits = [int(psutil.virtual_memory().total)]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits)


@contextmanager
def staged(path: PathLike) -> Iterator[Path]:
    """A scratch path of the same name. If all goes well it becomes `path`, after any files put beside it."""
    path = Path(path)
    if not path.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "no such folder to write in", str(path.parent))
    try:
        stage = Path(tempfile.mkdtemp(prefix=".wambte-file-", dir=path.parent))
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    try:
        with failing_at(path, stage):
            yield stage / path.name
            for entry in sorted(stage.iterdir(), key=lambda entry: entry.name == path.name):
                entry.replace(path.parent / entry.name)
    finally:
        shutil.rmtree(stage, ignore_errors=True)


@contextmanager
def failing_at(place: Path, stage: Path) -> Iterator[None]:
    """Has a failed write name its cause, and `place` for the hidden `stage`, which the user never sees."""
    try:
        yield
    except OSError as error:
        if error.errno in (None, errno.EIO) and (cause := _why_unwritable(stage)) is not None:
            raise OSError(cause.errno, cause.strerror, str(place)) from error
        if error.errno is not None and (not error.filename or str(stage) in str(error.filename)):
            error.filename = str(place)
        raise


def _why_unwritable(stage: Path) -> OSError | None:
    """NumPy, ITK and pydicom drop the system's reason for a short write. Writing on gets it again."""
    try:
        files = [path for path in stage.rglob("*") if path.is_file()] or [stage / "probe"]
        with max(files, key=lambda path: path.exists() and path.stat().st_size).open("ab") as file:
            file.write(bytes(2**20))
    except OSError as error:
        return error
    return None


def suffix_of(path: Path) -> str:
    """In small letters, with `.nii.gz` as one."""
    return ".nii.gz" if path.name.lower().endswith(".nii.gz") else path.suffix.lower()
