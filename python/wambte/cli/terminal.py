"""Log messages and progress bars. Both go to standard error; off a terminal, only warnings and errors do."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from wambte._values import Progress

log = logging.getLogger("wambte")


class _Console(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        kind = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        erase_bar = "\r\x1b[K" if sys.stderr.isatty() else ""  # A bar draws itself again at its next step.
        print(f"{erase_bar}wambte: {kind}{self.format(record)}", file=sys.stderr, flush=True)


class _LogFile(logging.FileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """The work goes on without its log."""
        self.setLevel(logging.CRITICAL + 1)
        log.warning("%s: the log ends here (%s)", self.baseFilename, sys.exception())


_console = _Console()


@contextmanager
def logging_to_stderr() -> Iterator[None]:
    """Sets the logger up for one command, and puts it back afterwards."""
    level, handlers = log.level, list(log.handlers)
    log.setLevel(logging.DEBUG)
    _console.setLevel(logging.INFO if sys.stderr.isatty() else logging.WARNING)
    log.addHandler(_console)
    try:
        yield
    finally:
        log.setLevel(level)
        for handler in [h for h in log.handlers if h not in handlers]:
            log.removeHandler(handler)
            with suppress(OSError):  # A log file on a full disk has been reported already.
                handler.close()


def show_from(level: int) -> None:
    _console.setLevel(level)


def log_to_file(path: Path) -> None:
    handler = _LogFile(path, encoding="utf-8", errors="backslashreplace")
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    log.addHandler(handler)


@contextmanager
def progress_bar(label: str) -> Iterator[Progress | None]:
    """A `progress` callback that draws a bar, or None where nobody would see one."""
    if not sys.stderr.isatty() or _console.level > logging.INFO:
        yield None
        return
    from tqdm import tqdm

    layout = "{desc} {percentage:3.0f}% |{bar}| {elapsed}<{remaining}"
    with tqdm(total=1000, desc=label, bar_format=layout, leave=False, miniters=0, smoothing=0) as bar:

        def advance(share: float) -> None:
            bar.update(max(0, min(1000, round(1000 * share)) - bar.n))

        yield advance
