"""What a scatter estimate holds, and what every method provides."""

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from wambte._values import Doubles, Floats, Progress
from wambte.describe.scanner import Indices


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


def joined(parts: list[Estimate], places: list[Indices]) -> Estimate:
    """One estimate from several, each of which has the views at those places of it."""
    if len(parts) == 1:
        return parts[0]
    order = np.argsort(np.concatenate(places))
    images = {
        name: np.concatenate([getattr(part, name) for part in parts])[order]
        for name, first in vars(parts[0]).items()
        if isinstance(first, np.ndarray)
    }
    return Estimate(**images, report=merge_reports([p.report for p in parts], [len(p) for p in places]))


def merge_reports(reports: list[dict[str, Any]], views: list[int] | None = None) -> dict[str, Any]:
    """The worst of each error, and the mean by view of all else. Each report has so many views."""
    merged = dict(reports[0])
    for key, first in merged.items():
        values: list[Any] = [report.get(key) for report in reports]
        if isinstance(first, dict):
            merged[key] = merge_reports(values, views)
        elif key.endswith("_nodes"):
            merged[key] = np.average(values, axis=0, weights=views).tolist()
        elif all(type(value) in (int, float) for value in values) and len(set(values)) > 1:
            merged[key] = max(values) if "error" in key else float(np.average(values, weights=views))
    if "warnings" in merged:
        merged["warnings"] = list(dict.fromkeys(text for report in reports for text in report["warnings"]))
    if "field_cells" in merged:
        merged["field_cells"] = round(merged["field_cells"])  # Released as a whole number.
    return merged
