"""Lists what a program can rely on: names, arguments, commands, flags, keys, outputs and report keys.

Run with a release installed, `python tests/surface.py > tests/data/release-X/surface.txt` records its list.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import tempfile
import typing
from pathlib import Path

import click
import wambte
from tiny import wambte as command
from tiny import write_case
from wambte.cli import cli
from wambte.io import schema

MODULES = ("io", "checks", "hu", "phantoms", "bench")


def arguments(name, call):
    try:
        parameters = [p for p in inspect.signature(call).parameters.values() if p.name != "self"]
    except (TypeError, ValueError):
        return
    for place, given in enumerate(parameters):
        if given.kind is given.POSITIONAL_OR_KEYWORD:
            yield f"{name} takes {given.name} in place {place}"
        if given.kind in (given.VAR_KEYWORD, given.VAR_POSITIONAL):
            yield f"{name} takes any {given.kind.description} argument"
        else:
            yield f"{name} {'needs' if given.default is given.empty else 'may take'} {given.name}"


def names(module):
    own = [n for n, item in vars(module).items() if getattr(item, "__module__", "") == module.__name__]
    for short in getattr(module, "__all__", [name for name in own if name[0] != "_"]):
        item, name = getattr(module, short), f"{module.__name__}.{short}"
        yield name
        if short not in ("ScanFile", "Stack"):  # Only wambte makes these.
            yield from arguments(name, item)
        if inspect.isclass(item) and not issubclass(item, Exception):
            fields = (
                [field.name for field in dataclasses.fields(item)] if dataclasses.is_dataclass(item) else []
            )
            for member in (member for member in {*dir(item), *fields} if member[0] != "_"):
                yield f"{name}.{member}"
                if inspect.isroutine(method := getattr(item, member, None)):
                    yield from arguments(f"{name}.{member}", method)


def flags(name, group):
    yield name
    for option in group.params:
        for flag in (*option.opts, *option.secondary_opts):
            yield f"{name} {'needs' if option.required else 'may take'} {flag}"
            yield from (f"{name} {flag} {choice}" for choice in getattr(option.type, "choices", ()))
    context = click.Context(group)
    for inner in group.list_commands(context) if isinstance(group, click.Group) else ():
        yield from flags(f"{name} {inner}", group.get_command(context, inner))


def keys(name, kind):
    if inspect.isclass(kind) and issubclass(kind, schema.Keys):
        for key, field in kind.model_fields.items():
            yield f"{name}.{key}"
            yield from keys(f"{name}.{key}", getattr(field, "annotation", field))
    for part in typing.get_args(kind):
        yield from keys(name, part)


def report_keys(name, value):
    """With the kind of each value, unless it is null."""
    yield name
    if value is not None:
        yield f"{name} is {'number' if type(value) in (int, float) else type(value).__name__}"
    for key, item in value.items() if isinstance(value, dict) else ():
        yield from report_keys(f"{name}.{key}", item)
    if isinstance(value, list) and value:
        yield from report_keys(f"{name}[]", value[0])


def outputs(folder):
    case, scan, quick = write_case(folder, views=12), folder / "simulate/scan.toml", ("--quality", "fast")
    for name, *more in (
        ("simulate", case, "--interpolate", 2, *quick),
        ("estimate", case, "--components", "--interpolate", 2, *quick),
        ("correct", scan, *quick),
        ("reconstruct", scan),
    ):
        assert command(name, *more, "--threads", 1, "-o", folder / name) == 0
        yield from (f"{name} writes {file.name}" for file in (folder / name).iterdir())
        yield from report_keys(f"{name} report", json.loads((folder / name / "report.json").read_text()))
    for name, *more in (("info",), ("check", scan, "--no-picture")):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            command(name, *more, "--json")
        told = json.loads(printed.getvalue())
        yield from (f"{name} prints {key}" for key in told)


def surface(folder):
    found = {*names(wambte), *flags("wambte", cli), *keys("scan file", schema.FileKeys), *outputs(folder)}
    return found.union(*(names(getattr(wambte, module)) for module in MODULES))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(*sorted(surface(Path(scratch))), sep="\n")
