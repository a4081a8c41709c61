"""How a job can end: the exit codes, and one line that tells a user what happened."""

import errno
import signal
from enum import IntEnum
from types import FrameType
from typing import NoReturn

from wambte.errors import DeviceError, InputError, WambteError


class Exit(IntEnum):
    """docs/production.md lists these."""

    DONE = 0
    FAULT = 1
    INPUT = 2
    FILE_SYSTEM = 3
    DEVICE = 4
    MEMORY = 5
    BATCH = 6
    INTERRUPTED = 130
    TERMINATED = 143


_MENDS = {
    errno.ENOSPC: "free some space, or write elsewhere",
    errno.EDQUOT: "free some space, or write elsewhere",
    errno.EROFS: "write elsewhere",
    errno.EACCES: "check the permissions",
    errno.EBUSY: "wait for it, or write elsewhere",
    errno.EMFILE: "raise the limit with ulimit -n",
}


class Terminated(BaseException):
    """SIGTERM arrived. Like KeyboardInterrupt, it unwinds the job, which removes its partial output."""


def stop_on_sigterm() -> None:
    def stop(number: int, frame: FrameType | None) -> NoReturn:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # A second one must not cut the clean-up short.
        raise Terminated

    signal.signal(signal.SIGTERM, stop)


def explain(error: BaseException) -> tuple[Exit, str]:
    if isinstance(error, KeyboardInterrupt):
        return Exit.INTERRUPTED, "interrupted"
    if isinstance(error, Terminated):
        return Exit.TERMINATED, "terminated"
    if isinstance(error, InputError):
        return Exit.INPUT, str(error)
    if isinstance(error, DeviceError):
        return Exit.DEVICE, str(error)
    if isinstance(error, MemoryError):
        return Exit.MEMORY, "out of memory; use a smaller volume, or fewer jobs at once"
    if isinstance(error, OSError):
        place = f"{error.filename}: " if error.filename else ""
        mend = f"; {_MENDS[error.errno]}" if error.errno in _MENDS else ""
        return Exit.FILE_SYSTEM, place + (error.strerror or str(error)) + mend
    if isinstance(error, WambteError):
        return Exit.FAULT, str(error)
    return Exit.FAULT, f"a fault in wambte ({type(error).__name__}: {error}); --verbose shows where"
