"""The `wambte` command. Each module here holds a group of commands and imports heavy libraries late."""

import gc
import importlib
import keyword
import sys
from typing import NoReturn

import click

from wambte._version import __version__
from wambte.cli import terminal
from wambte.jobs.failures import Exit, Terminated, explain, stop_on_sigterm
from wambte.system.memory import keep_freed_memory

COMMANDS = {
    "demo": "synthetic",
    "init": "scan_files",
    "import": "scan_files",
    "check": "scan_files",
    "calibrate": "solving",
    "correct": "solving",
    "reconstruct": "solving",
    "estimate": "solving",
    "simulate": "synthetic",
    "batch": "many",
    "geometry": "scan_files",
    "tables": "tables",
    "bench": "machine",
    "selftest": "machine",
    "info": "machine",
}
"""Each command and the module of this package that defines it under that name, in the order of --help."""


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module = importlib.import_module(f"wambte.cli.{COMMANDS[cmd_name]}")
        command: click.Command = getattr(module, cmd_name + "_" * keyword.iskeyword(cmd_name))
        return command


@click.group(
    cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(__version__, prog_name="wambte")
def cli() -> None:
    """Scatter estimation and correction for cone-beam CT.

    Start with `wambte demo`. For a scan of your own: `wambte import` the scanner's own file, or edit what
    `wambte init` writes; then `wambte calibrate` and `wambte correct`.
    """


def run(arguments: list[str] | None = None) -> int:
    """Runs one command line and gives its exit code. A command may return a code, or None for success."""
    with terminal.logging_to_stderr():
        try:
            return int(cli.main(arguments, prog_name="wambte", standalone_mode=False) or Exit.DONE)
        except click.ClickException as error:
            error.show()
            return Exit.INPUT
        except (Exception, KeyboardInterrupt, Terminated) as error:
            code, message = explain(KeyboardInterrupt() if isinstance(error, click.Abort) else error)
            terminal.log.debug("stopped here:", exc_info=True)
            terminal.log.error("%s", message)
            return code


def main() -> NoReturn:
    stop_on_sigterm()
    keep_freed_memory()
    # Most objects are those of imported modules, and searching them for cycles takes 5 % of a small job.
    gc.freeze()
    gc.set_threshold(50_000)
    code = run()
    gc.freeze()
    sys.exit(code)
