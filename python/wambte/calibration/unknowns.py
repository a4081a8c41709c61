"""The physical quantities that are fitted, and what is believed of each before the scan is seen."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

Values = Mapping[str, float]
"""Each unknown's value, by its name."""


@dataclass(frozen=True)
class Unknown:
    name: str
    group: str
    """Unknowns of a group are kept or dropped together, and the user fixes them under this name."""
    default: float
    """The middle of its prior, and its value unless the scan shows another."""
    sigma: float
    """The width of its prior."""
    low: float = -np.inf
    high: float = np.inf
    assumed: bool = False
    """The default is only a guess, so the scan need not refute it before it is changed."""
    logarithm: bool = False
    """Of a thickness: the prior is normal in the logarithm, and the volume nearly linear in the thickness."""

    def moved(self, value: float, step: float) -> float:
        """Where a linear step in this unknown leads."""
        return float(np.clip(value + (np.log1p(step) if self.logarithm else step), self.low, self.high))

    def step_to(self, value: float, aim: float) -> float:
        return float(np.expm1(aim - value) if self.logarithm else aim - value)


def thickness(
    name: str, group: str, mm: float, sigma: float, within_mm: tuple[float, float], assumed: bool
) -> Unknown:
    low, high = np.log(within_mm).tolist()
    return Unknown(name, group, float(np.log(mm)), sigma, low, high, assumed, logarithm=True)
