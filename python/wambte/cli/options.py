"""The arguments and options that several commands share."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from wambte.cli import terminal
from wambte.describe.settings import METHODS, PHYSICS, TOLERANCES, Settings
from wambte.jobs.commands import VOLUME_FORMATS

Command = TypeVar("Command", bound=Callable[..., Any])
EXISTING_FILE = click.Path(path_type=Path)
"""A scan file, a scanner's own file, or the folder of either. Reading it names a missing one."""
NEW_FILE = click.Path(dir_okay=False, path_type=Path)


def together(*decorators: Callable[[Any], Any]) -> Callable[[Command], Command]:
    """One decorator out of several; --help lists them in this order."""

    def apply(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def _acting(*names: str, action: Callable[[Any], None], **keywords: Any) -> Callable[[Command], Command]:
    """An option that takes effect by itself and is not passed to the command."""

    def callback(context: click.Context, parameter: click.Parameter, value: Any) -> None:
        if value and not context.resilient_parsing:
            action(value)

    return click.option(*names, callback=callback, expose_value=False, **keywords)


def _numbers(
    context: click.Context, parameter: click.Parameter, text: str | None
) -> tuple[float, ...] | None:
    try:
        return None if text is None else tuple(float(word) for word in text.split(","))
    except ValueError:
        raise click.BadParameter(f"{text!r}; give numbers with commas between them, like 1,3.5") from None


verbosity = together(
    _acting(
        "-q",
        "--quiet",
        action=lambda _: terminal.show_from(logging.ERROR),
        is_flag=True,
        help="Print only errors.",
    ),
    _acting(
        "-v",
        "--verbose",
        action=lambda _: terminal.show_from(logging.DEBUG),
        is_flag=True,
        help="Print every message.",
    ),
    _acting(
        "--log-file", action=terminal.log_to_file, type=NEW_FILE, help="Append every message to this file."
    ),
)

overwrite = click.option(
    "--overwrite", is_flag=True, help="Replace earlier results. Inputs are never replaced."
)


def output(default: str | None = None) -> Callable[[Command], Command]:
    """-o DIR and --overwrite."""
    need: dict[str, Any] = (
        {"required": True} if default is None else {"default": default, "show_default": True}
    )
    folder = click.Path(file_okay=False, path_type=Path)
    return together(
        click.option(
            "-o", "--output", type=folder, metavar="DIR", help="The folder for the results.", **need
        ),
        overwrite,
    )


volume_format = click.option(
    "--volume-format",
    type=click.Choice(VOLUME_FORMATS, case_sensitive=False),
    default="mha",
    show_default=True,
    help="dicom writes a series into the folder volume/.",
)

threads = click.option(
    "--threads", type=int, metavar="N", help="Default: every core that the process may use."
)

hardware = together(
    threads,
    click.option(
        "--device",
        default=Settings.device,
        show_default=True,
        metavar="auto|cpu|cuda[:N]",
        help="Where to compute.",
    ),
)


def physics(default: str = Settings.physics) -> Callable[[Command], Command]:
    return click.option(
        "--physics",
        type=click.Choice(PHYSICS),
        default=default,
        show_default=True,
        help="paper has independent atoms, no fluorescence, and no scatter from the bowtie or the air.",
    )


settings = together(
    click.option(
        "--quality",
        type=click.Choice(list(TOLERANCES)),
        default=Settings.quality,
        show_default=True,
        help="The scatter's error to stay within: "
        + ", ".join(f"{100 * t:g} %" for t in TOLERANCES.values())
        + ".",
    ),
    click.option(
        "--tolerance", type=float, help="That error as a number, in place of --quality: 0.01 is 1 %."
    ),
    click.option(
        "--method",
        type=click.Choice(METHODS),
        default=Settings.method,
        show_default=True,
        help="How to solve for scatter.",
    ),
    physics(),
    hardware,
    click.option("--level", type=int, metavar="W", help="The Haar level of the coarsest blocks."),
    click.option(
        "--threshold",
        type=float,
        help="Refine the blocks with at least this share of the largest detail energy.",
    ),
    click.option(
        "--weights",
        callback=_numbers,
        metavar="W1,W2,...",
        help="Each material's weight in the detail energy.",
    ),
    click.option(
        "--histories",
        type=int,
        metavar="N",
        help="Monte Carlo photons a view. Default: as the tolerance needs.",
    ),
    click.option(
        "--forced-detection/--no-forced-detection",
        default=Settings.forced_detection,
        show_default=True,
        help="Monte Carlo: score every collision, or only photons that arrive.",
    ),
    click.option(
        "--seed", type=int, default=Settings.seed, show_default=True, help="For Monte Carlo and for noise."
    ),
)
"""An option for each field of `Settings`."""

no_checks = click.option("--no-checks", is_flag=True, help="Go on without the checks of `wambte check`.")

calibration = together(
    click.option(
        "--keep",
        multiple=True,
        callback=lambda context, parameter, names: sorted(set(names)) or None,
        metavar="NAME",
        help="Leave this as the scan file has it: direction, arc, offset, roll, field, saturation, flat, "
        "exposure, spectrum, response, glare, lag, scatter or rings. Give it once for each.",
    ),
    click.option(
        "--like",
        type=EXISTING_FILE,
        metavar="CALIBRATED.toml",
        help="Take the spectrum, response, glare, lag and scatter scale from an earlier calibration.",
    ),
)

energy = click.option(
    "--energy-kev",
    type=float,
    metavar="E",
    help="Give the volume at this energy, with the beam hardening of every listed material removed.",
)

correction = together(
    energy,
    click.option(
        "--one-energy-projections",
        is_flag=True,
        default=None,  # As in reports that lack the key.
        help="Also write one_energy.mha: the corrected line integrals as they would be at that energy.",
    ),
    click.option(
        "--pixel-weights",
        is_flag=True,
        default=None,
        help="Also write weights.mha: 1 over the variance of each line integral, if a count is a photon.",
    ),
    click.option(
        "--calibrate", is_flag=True, default=None, help="Calibrate first, as `wambte calibrate` does."
    ),
    calibration,
    volume_format,
    click.option("--volume-only", is_flag=True, help="Write neither projections.mha nor scatter.mha."),
    no_checks,
)

interpolate = click.option(
    "--interpolate",
    type=click.IntRange(1),
    metavar="N",
    help="Solve the scatter on N views and interpolate the rest.",
)

simulation = together(
    click.option(
        "--photons",
        type=float,
        metavar="N",
        help="Poisson noise, for this mean count in the brightest open pixel. Default: no noise.",
    ),
    interpolate,
    no_checks,
)
