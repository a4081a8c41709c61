"""The coordinates of line charts. The page's template draws them as SVG."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from wambte._values import Doubles

WIDTH, HEIGHT = 300, 170
"""Of the plotting area, in SVG units."""


@dataclass(frozen=True)
class Chart:
    x_label: str
    y_label: str
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    """Each tick's place in the plotting area, and its text."""
    lines: dict[str, list[tuple[float, float]]]
    marked: bool
    width: int = WIDTH
    height: int = HEIGHT


def profile(x: Any, curves: Mapping[str, Any], x_label: str, y_label: str) -> Chart:
    xs = np.asarray(x, dtype=np.float64)
    ys = {name: np.nan_to_num(np.asarray(values, dtype=np.float64)) for name, values in curves.items()}
    across, up = _Axis(xs, WIDTH), _Axis(np.concatenate(list(ys.values())), HEIGHT, margin=0.05)
    lines = {name: _points(across.place(xs), up.place(values)) for name, values in ys.items()}
    return Chart(x_label, y_label, across.ticks(), _downwards(up.ticks()), lines, marked=False)


def convergence(changes: list[float], limit: float | None) -> Chart:
    """The change at each iteration, on a logarithmic axis."""
    steps = np.arange(1.0, len(changes) + 1)
    curves = {"change": (steps, np.log10(np.maximum(changes, 1e-9)))}
    ends = np.array([0.5, len(changes) + 0.5])
    if limit:
        curves["limit"] = (ends, np.full(2, math.log10(limit)))
    powers = np.concatenate([values for _, values in curves.values()])
    decades = np.arange(math.floor(powers.min()), math.floor(powers.max()) + 2.0)
    across, up = _Axis(ends, WIDTH), _Axis(decades, HEIGHT)
    lines = {name: _points(across.place(x), up.place(y)) for name, (x, y) in curves.items()}
    x_ticks = across.ticks(steps[:: 1 + len(steps) // 12])
    y_ticks = [
        (place, f"{10**power:g}") for (place, _), power in zip(up.ticks(decades), decades, strict=True)
    ]
    return Chart(
        "iteration", "mean change of the line integrals", x_ticks, _downwards(y_ticks), lines, marked=True
    )


class _Axis:
    def __init__(self, values: Doubles, length: float, margin: float = 0.0) -> None:
        low, high = float(values.min()), float(values.max())
        spare = margin * (high - low) if high > low else (abs(low) or 1.0) / 2
        self.low, self.high, self.length = low - spare, high + spare, length

    def place(self, values: Doubles) -> Doubles:
        return (values - self.low) * (self.length / (self.high - self.low))

    def ticks(self, at: Doubles | None = None) -> list[tuple[float, str]]:
        """At these values, or else at about five round ones."""
        if at is None:
            rough = (self.high - self.low) / 6
            decade = 10.0 ** math.floor(math.log10(rough))
            step = next(decade * factor for factor in (1, 2, 5, 10, 20) if decade * factor >= rough)
            at = step * np.arange(math.ceil(self.low / step), math.floor(self.high / step) + 1.0)
        return [
            (round(place, 1), f"{value:g}") for place, value in zip(self.place(at).tolist(), at, strict=True)
        ]


def _points(x: Doubles, y: Doubles) -> list[tuple[float, float]]:
    return list(zip(x.round(1).tolist(), (HEIGHT - y).round(1).tolist(), strict=True))


def _downwards(ticks: list[tuple[float, str]]) -> list[tuple[float, str]]:
    return [(round(HEIGHT - place, 1), text) for place, text in ticks]
