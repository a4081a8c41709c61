"""Results that appear whole or not at all.

A job writes into a hidden folder inside its output folder, and the files are renamed into place at the
end. report.json goes last, so a folder that has one is complete.
"""

import errno
import fcntl
import json
import math
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from wambte._version import __version__
from wambte.errors import InputError

REPORT = "report.json"
REPORT_FORMAT = 1
_STAGE = ".wambte-partial-"
_JOURNAL = ".moving.json"


class Stage:
    """Where a job writes: files into `path`, and what report.json is to say into `report`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.report: dict[str, Any] = {}

    def reserve(self, size_bytes: int) -> None:
        """Fails now, not after the work, if this much cannot fit."""
        usage = shutil.disk_usage(self.path)
        if usage.total > 0 and size_bytes > usage.free:  # Some network file systems report no size.
            need = f"the results need {size_bytes / 1e6:.0f} MB, and {usage.free / 1e6:.0f} MB are free"
            raise OSError(errno.ENOSPC, f"no space left: {need}", str(self.path.parent))


@contextmanager
def results(
    folder: Path, command: str, names: Iterable[str] = (), *, overwrite: bool, inputs: Iterable[Path] = ()
) -> Iterator[Stage]:
    """Stages one command's results for `folder`. `names` are those known now, to refuse before the work."""
    guard = _Guard(folder, overwrite, inputs)
    with _created(folder), _locked(folder) as alone:
        earlier = read_report(folder) or {}
        guard.ours.update(_plain_names(earlier.get("files")))
        # What another command left may be this one's input, or its truth; only its own results go stale.
        stale = sorted(guard.ours) if earlier.get("command") == command else []
        if alone:
            _clear_after_kill(folder, guard)
        guard.check([*names, REPORT])
        with _staged(folder) as path:
            stage = Stage(path)
            yield stage
            files = sorted(entry.name for entry in path.iterdir() if entry.name != REPORT)
            guard.check(files)
            head = {"format": REPORT_FORMAT, "version": __version__, "command": command, "files": files}
            write_json(path / REPORT, head | {k: v for k, v in stage.report.items() if k not in head})
            _move_in(path, files, [name for name in stale if not guard.is_input(name)])


@contextmanager
def single_file(path: Path, *, overwrite: bool, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """A scratch path of the same name, which becomes `path` if all goes well."""
    from wambte.system.files import staged

    _Guard(path.parent, overwrite, inputs).check([path.name])
    with _created(path.parent), staged(path) as scratch:
        yield scratch


def read_report(folder: Path) -> dict[str, Any] | None:
    """The folder's report.json, if wambte wrote it."""
    return read_json(folder / REPORT, "format", "version", "command", "files")


def read_json(path: Path, *keys: str) -> dict[str, Any] | None:
    """The file's content, if it is there and has these keys."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    return content if isinstance(content, dict) and set(keys) <= content.keys() else None


def write_json(path: Path, content: Any) -> None:
    path.write_text(json.dumps(plain(content), indent=2, allow_nan=False) + "\n", encoding="utf-8")


def plain(value: Any) -> Any:
    """The same data in JSON's own types. JSON has no NaN or infinity, so they become null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


class _Guard:
    """Decides what in a folder may be replaced."""

    def __init__(self, folder: Path, overwrite: bool, inputs: Iterable[Path]) -> None:
        self.folder, self.overwrite = folder, overwrite
        self.inputs = [Path(path) for path in inputs]
        self.ours: set[str] = set()

    def is_input(self, name: str) -> bool:
        """Whether the entry is an input or holds one, by whatever link or spelling."""
        target = self.folder / name
        if not target.exists():
            return False
        places = set(self.inputs)
        if target.is_dir():
            places.update(
                *(
                    form.parents
                    for p in self.inputs
                    for form in (p.resolve(), Path(os.path.normpath(p.absolute())))
                )
            )
        return any(place.exists() and target.samefile(place) for place in places)

    def check(self, names: Iterable[str]) -> None:
        taken = [name for name in dict.fromkeys(names) if os.path.lexists(self.folder / name)]
        for name in taken:
            if self.is_input(name):
                raise InputError(f"{self.folder / name} is an input, and would be replaced; write elsewhere")
            if (self.folder / name).is_dir() and name not in self.ours:
                raise InputError(
                    f"{self.folder / name} is a folder that wambte did not write; write elsewhere"
                )
        if taken and not self.overwrite:
            raise InputError(
                f"{self.folder} already holds {', '.join(taken)}; pass --overwrite, or write elsewhere"
            )


@contextmanager
def _created(folder: Path) -> Iterator[None]:
    """Makes the folder, and takes it away again if the job fails and it is still empty."""
    existed = folder.is_dir()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        yield
    except BaseException:
        if not existed:
            with suppress(OSError):
                folder.rmdir()
        raise


@contextmanager
def _locked(folder: Path) -> Iterator[bool]:
    """Keeps other runs out, and says whether the file system can. The lock dies with the process."""
    with ExitStack() as stack:
        try:
            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            alone = True
        except BlockingIOError:
            raise OSError(errno.EBUSY, "another run of wambte is writing here", str(folder)) from None
        except OSError:
            alone = False
        yield alone


@contextmanager
def _staged(folder: Path) -> Iterator[Path]:
    try:
        path = Path(tempfile.mkdtemp(prefix=_STAGE, dir=folder))
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(folder)) from error
    try:
        yield path
    except OSError as error:
        if error.errno is not None and (not error.filename or str(path) in str(error.filename)):
            error.filename = str(folder)  # The hidden folder is gone by the time the user reads this.
        raise
    finally:
        # A journal that is still there tells the next run which files are left from a half-done move.
        if not (path / _JOURNAL).exists():
            shutil.rmtree(path, ignore_errors=True)


def _move_in(stage: Path, files: list[str], stale: list[str]) -> None:
    folder = stage.parent
    touched = [REPORT, *dict.fromkeys(stale + files)]
    write_json(stage / ".journal", touched)
    (stage / ".journal").replace(stage / _JOURNAL)
    for name in touched:  # All the old go before any new comes, so two runs' files never mix.
        _remove(folder / name)
    for name in (*files, REPORT):
        (stage / name).replace(folder / name)
    (stage / _JOURNAL).unlink()


def _clear_after_kill(folder: Path, guard: _Guard) -> None:
    for stage in folder.glob(_STAGE + "*"):
        if (stage / _JOURNAL).exists() and not (folder / REPORT).exists():
            for name in _plain_names(json.loads((stage / _JOURNAL).read_bytes())):
                if not guard.is_input(name):
                    _remove(folder / name)
        shutil.rmtree(stage, ignore_errors=True)


def _plain_names(listed: Any) -> list[str]:
    """Those entries of a stored list that name something directly inside the folder."""
    names = listed if isinstance(listed, list) else []
    return [
        name for name in names if isinstance(name, str) and name not in ("", "..") and Path(name).name == name
    ]


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
