"""The order and the gaps that the names of a series of files tell."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from wambte.system.files import suffix_of

# A sign, as in proj_-10 or proj_m10, and a number, with decimals as in 12.5, 12,5 or 12p5.
_NUMBER = re.compile(r"([-+\u2212]|(?<![a-z])(?:minus|neg|plus|pos|m|n|p))?(\d+)(?:[.,p](\d+))?", re.ASCII)
_MINUS = ("-", "\u2212", "minus", "neg", "m", "n")


def in_order(files: Sequence[Path]) -> list[Path]:
    """By the numbers in their names: view_2 before view_10, -10 before 5, and 0.25 before 0.5."""
    ordered = sorted(files, key=_natural)
    alike: dict[tuple[object, ...], list[int]] = defaultdict(list)
    for place, file in enumerate(ordered):
        alike[file.parent, _pattern(file)].append(place)
    for places in alike.values():
        numbers = _numbers([ordered[place] for place in places])
        if len(set(numbers)) == len(numbers):  # Or else 1.1 and 1.10 are two counters, and no decimals.
            by_value = [ordered[place] for _, place in sorted(zip(numbers, places, strict=True))]
            for place, file in zip(places, by_value, strict=True):
                ordered[place] = file
    return ordered


def named_angles(files: Sequence[Path]) -> list[float] | None:
    """Each file's number, if the names have one that can only be an angle: signed, fractional or in deg."""
    if len({_pattern(file) for file in files}) != 1:
        return None
    for column in zip(*_numbers(files, always_signed=True), strict=True):
        is_angle = min(column) < 0 or any(n % 1 for n in column) or re.search("deg|\u00b0", _stem(files[0]))
        if is_angle and len(set(column)) == len(column):
            return list(column)
    return None


def numbering_fault(files: Sequence[Path]) -> str | None:
    """What is amiss in a series of numbered files, if anything: a stranger among them, or a gap."""
    patterns = [_pattern(file) for file in files]
    usual, count = Counter(patterns).most_common(1)[0]
    if len(usual) < 2 or count < max(3, 0.7 * len(files)):
        return None
    if count < len(files):
        stranger = next(file for file, pattern in zip(files, patterns, strict=True) if pattern != usual)
        return f"{stranger.name} is not named like the other frames"
    counters = [column for column in zip(*_numbers(files), strict=True) if len(set(column)) == len(column)]
    if not counters or max(map(abs, counters[0])) > 1e15:
        return None
    steps = np.abs(np.diff(np.array(counters[0], float)))
    usual_step = np.median(steps)
    gaps = np.flatnonzero(steps > 1.5 * usual_step)
    if gaps.size and np.mean(np.isclose(steps, usual_step, rtol=0.05)) > 0.7:
        return f"a frame is missing between {files[gaps[0]].name} and {files[gaps[0] + 1].name}"
    return None


def _natural(path: Path) -> list[int | str]:
    parts = re.split(r"([0-9]+)", str(path).lower())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)]


def _stem(file: Path) -> str:
    name, suffix = file.name.lower(), suffix_of(file)
    return name if suffix[1:].isdigit() else name.removesuffix(suffix)


def _pattern(file: Path) -> tuple[str, ...]:
    """The text around the numbers."""
    return tuple(text.rstrip("-") for text in _NUMBER.split(_stem(file))[::4])


def _numbers(files: Sequence[Path], always_signed: bool = False) -> list[tuple[float, ...]]:
    """Those in each of the names of one pattern. A dash is a minus only where other numbers lack it."""
    columns = []
    for parts in zip(*(_NUMBER.findall(_stem(file)) for file in files), strict=True):
        sizes = [float(f"{whole}.{decimals}") if decimals else int(whole) for _, whole, decimals in parts]
        signs = [-1 if sign in _MINUS else 1 for sign, _, _ in parts]
        signed = any(sign > 0 and (size or always_signed) for sign, size in zip(signs, sizes, strict=True))
        columns.append([sign * size if signed else size for sign, size in zip(signs, sizes, strict=True)])
    return list(zip(*columns, strict=True)) or [()] * len(files)
