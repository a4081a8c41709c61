"""What a scatter estimate holds, and what every method provides."""

from dataclasses import dataclass, field
from typing import Any, Protocol

from wambte._values import Doubles, Floats, Progress


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """Images of views x rows x columns, as fractions of the open beam.

    The parts are there when `components` was asked for, as far as the method tells them apart.
    """

    scatter: Floats
    primary: Floats | None = None
    compton: Floats | None = None
    """First order."""
    rayleigh: Floats | None = None
    """First order."""
    multiple: Floats | None = None
    """All higher orders."""
    sigma: Floats | None = None
    """Monte Carlo's standard error of `scatter`."""
    report: dict[str, Any] = field(default_factory=dict)
    """The discretisation, the error estimate and timings; JSON can hold it."""


class Method(Protocol):
    """A way to estimate scatter, built from (scanner, phantom, settings)."""

    def solve(self, vectors: Doubles, components: bool, progress: Progress | None) -> Estimate:
        """Solves views x 4 x 3 vectors. `Plan` adds the primary, unless the method gives its own."""
        ...
