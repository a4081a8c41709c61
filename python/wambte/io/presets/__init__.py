"""Commented scan files to start from, with typical values for a kind of scanner."""

from importlib.resources import files

from wambte._values import choice


def preset_names() -> list[str]:
    entries = files(__package__).iterdir()
    return sorted(entry.name.removesuffix(".toml") for entry in entries if entry.name.endswith(".toml"))


def preset_text(name: str) -> str:
    """The scan file. Its first line is a comment that says what the scanner is."""
    return (files(__package__) / f"{choice(name, 'the preset', preset_names())}.toml").read_text("utf-8")
