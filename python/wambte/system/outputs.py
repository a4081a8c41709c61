"""Results that appear whole or not at all.

A job writes into a hidden folder inside its output folder, and the files are renamed into place at the
end. report.json goes last, so a folder that has one is complete. It lists what the run wrote, and the
next run into the folder removes that and nothing else.
"""

import errno
import fcntl
import json
import logging
import math
import os
import shutil
import tempfile
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from wambte._version import __version__
from wambte.errors import InputError
from wambte.system import written
from wambte.system.files import failing_at, staged

REPORT = "report.json"
REPORT_FORMAT = 1
_STAGE = ".wambte-partial-"
_JOURNAL = ".moving.json"

_log = logging.getLogger("wambte")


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
        if alone:
            _clear_after_kill(folder, guard)
        earlier = read_report(folder) or {}
        old = written.listed(folder, earlier)
        guard.folders.update(map(written.top, old), _names(earlier.get("folders")))
        guard.check([*names, REPORT])
        with _staged(folder) as path:
            stage = Stage(path)
            yield stage
            (path / REPORT).unlink(missing_ok=True)
            files, new = sorted(entry.name for entry in path.iterdir()), written.stamps_of(path)
            guard.check([*files, *new])
            stale = _stale(earlier.get("command"), old, new, guard)
            head = {"format": REPORT_FORMAT, "version": __version__, "command": command, "files": files}
            tail: dict[str, Any] = {"stamps": new}
            if folders := sorted(name for name in guard.folders if (folder / name).is_dir()):
                tail["folders"] = folders  # One that a user's file keeps alive may be written into again.
            facts = {key: value for key, value in stage.report.items() if key not in head}
            write_json(path / REPORT, head | facts | tail)
            _move_in(path, new, stale)


@contextmanager
def single_file(path: Path, *, overwrite: bool, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """A scratch path of the same name, which becomes `path` if all goes well, as do files put beside it."""
    guard = _Guard(path.parent, overwrite, inputs)
    guard.check([path.name])
    with _created(path.parent), staged(path) as scratch:
        yield scratch
        guard.check(entry.name for entry in scratch.parent.iterdir())


def wait_until_free(folder: Path, seconds: float) -> bool:
    """Waits at most so long for another run to leave the folder, and says whether there was one."""
    deadline, waited = time.monotonic() + seconds, False
    while time.monotonic() < deadline:
        try:
            with _locked(folder):
                break
        except OSError:
            waited = True
            time.sleep(0.2)
    return waited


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
        self.folders: set[str] = set()
        """Those that an earlier run made."""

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
        checked = set()  # A folder that holds no input vouches for its files.
        for name in taken:
            path = self.folder / name
            if written.top(name) not in checked and self.is_input(name):
                raise InputError(f"{path} is an input, and would be replaced; write elsewhere")
            if path.is_dir() and (name not in self.folders or path.is_symlink()):
                raise InputError(f"{path} is a folder that wambte did not write; write elsewhere")
            checked.add(name)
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
        with failing_at(folder, path):
            yield path
    finally:
        # A journal that is still there tells the next run which files are left from a half-done move.
        if not (path / _JOURNAL).exists():
            shutil.rmtree(path, ignore_errors=True)


def _stale(command: Any, old: written.Stamps, new: written.Stamps, guard: _Guard) -> written.Stamps:
    """The earlier run's files that this run neither writes nor reads."""
    inputs = set(filter(guard.is_input, set(map(written.top, old))))
    if inputs and command == "simulate":  # A simulated scan and its truth are one input.
        return {}
    stale: written.Stamps = {}
    for name, stamp in old.items():
        path = guard.folder / name
        if name in new or written.top(name) in inputs or not path.exists():
            continue
        if written.is_as_written(path, stamp):
            stale[name] = stamp
        else:
            _log.warning("%s was changed after an earlier run, so it is kept; it is not of this run", path)
    return stale


def _move_in(stage: Path, new: written.Stamps, stale: written.Stamps) -> None:
    folder = stage.parent
    replaced = {name: written.stamp(folder / name) for name in new if (folder / name).is_file()}
    write_json(stage / ".journal", [{"stamps": stale | replaced}, {"stamps": new}])
    (stage / ".journal").replace(stage / _JOURNAL)
    written.remove(folder, [REPORT, *stale, *new])  # All the old go before any new comes.
    for name in (*new, REPORT):
        if "/" in name and not (folder / name).parent.is_dir():
            (folder / name).parent.unlink(missing_ok=True)
            (folder / name).parent.mkdir(parents=True)
        (stage / name).replace(folder / name)
    (stage / _JOURNAL).unlink()


def _clear_after_kill(folder: Path, guard: _Guard) -> None:
    for stage in folder.glob(_STAGE + "*"):
        if (stage / _JOURNAL).exists() and not (folder / REPORT).exists():
            for part in json.loads((stage / _JOURNAL).read_bytes()):
                files = written.listed(folder, part if isinstance(part, dict) else {"files": [part]})
                guard.folders.update(map(written.top, files))
                ours = [name for name, stamp in files.items() if written.is_as_written(folder / name, stamp)]
                written.remove(folder, [name for name in ours if not guard.is_input(name)])
        shutil.rmtree(stage, ignore_errors=True)


def _names(stored: Any) -> list[str]:
    return [name for name in stored if isinstance(name, str)] if isinstance(stored, list) else []
