"""What the benchmark runs: its objects, its methods and its sizes."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from wambte import phantoms
from wambte._values import choice
from wambte.describe.panels import with_pixels
from wambte.describe.scanner import Scanner
from wambte.describe.settings import METHODS
from wambte.describe.volume import Phantom
from wambte.errors import InputError

BUILT_IN = {"sphere": phantoms.sphere, "head": phantoms.head, "thorax": phantoms.thorax}
LEVEL = 2
"""The paper's W."""
THRESHOLD = 0.05
"""For the paper's rule, to which it gives no value."""


@dataclass(frozen=True, eq=False)
class Case:
    """An object in a scanner, and the name that its figures get."""

    name: str
    scanner: Scanner
    phantom: Phantom

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not re.fullmatch(r"\w[\w.-]{0,63}", self.name):
            raise InputError(f"the case's name is {self.name!r}; use up to 64 letters, digits, '-' and '.'")
        if not isinstance(self.scanner, Scanner) or not isinstance(self.phantom, Phantom):
            raise InputError(f"the case {self.name!r} needs a wambte.Scanner and then a wambte.Phantom")


@dataclass(frozen=True)
class Variant:
    """A row of the tables."""

    paper_name: str
    settings: dict[str, Any]
    paper_seconds: float | None
    """A view of the paper's simulations, on an RTX 5080."""


VARIANTS = {
    "monte-carlo": Variant("MC", {"method": "monte-carlo"}, 15.323),
    "kernel": Variant("faSKS", {"method": "kernel"}, 0.022),
    "single-material": Variant("1M-BTE", {"method": "single-material"}, 5.501),
    "full": Variant("2M-BTE", {"method": "full"}, 8.004),
    "coarse": Variant("2ML-BTE", {"method": "coarse", "level": LEVEL}, 0.027),
    "wam (paper)": Variant("WAM-BTE", {"method": "wam", "level": LEVEL, "threshold": THRESHOLD}, 2.125),
    "wam": Variant("", {"method": "wam"}, None),
}


@dataclass(frozen=True)
class Form:
    """The sizes of one form of the benchmark."""

    voxel_mm: dict[str, float]
    columns: int
    """Of the built-in panel, and the most that any panel keeps along a side."""
    scan_views: int
    solved_views: int
    reference_tolerance: float
    tolerance: float
    """Of every method, where an experiment does not vary it."""
    tolerances: tuple[float, ...]
    levels: tuple[int, ...]
    thresholds: tuple[float, ...]
    wavelets: tuple[str, ...]
    shares: tuple[float, ...]


FULL = Form(
    voxel_mm={"sphere": 2.0, "head": 2.0, "thorax": 2.5},
    columns=192,
    scan_views=180,
    solved_views=5,
    reference_tolerance=0.005,
    tolerance=0.01,
    tolerances=(0.06, 0.03, 0.01, 0.005),
    levels=(1, 2, 3, 4),
    thresholds=(0.5, 0.2, THRESHOLD, 0.01, 0.001),
    wavelets=("haar", "db2", "sym4", "coif1", "bior2.2"),
    shares=(0.1, 0.2, 0.4),
)
QUICK = Form(
    voxel_mm={"sphere": 5.2, "head": 5.6, "thorax": 8.0},
    columns=64,
    scan_views=60,
    solved_views=3,
    reference_tolerance=0.02,
    tolerance=0.03,
    tolerances=(0.06, 0.03, 0.015),
    levels=(1, 2),
    thresholds=(0.3, THRESHOLD),
    wavelets=("haar", "db2"),
    shares=(0.1, 0.4),
)


def chosen_variants(methods: Sequence[str] | None) -> list[str]:
    wanted = [choice(method, "method", METHODS) for method in _listed(methods, METHODS, "methods")]
    return [name for name, variant in VARIANTS.items() if variant.settings["method"] in wanted]


def chosen_cases(given: Sequence[Any] | None, form: Form) -> list[Case]:
    """Each with a name of its own, even on a file system that ignores capitals."""
    cases: dict[str, Case] = {}
    for entry in _listed(given, list(BUILT_IN), "cases"):
        case = _case(entry, form)
        name, count = case.name, 1
        while name.lower() in cases:
            count += 1
            name = f"{case.name[:56]}-{count}"
        cases[name.lower()] = Case(name, _binned(case.scanner, form.columns), case.phantom)
    return list(cases.values())


def _listed(given: Any, default: Sequence[str], name: str) -> list[Any]:
    if given is None:
        return list(default)
    entries = [given] if isinstance(given, str | os.PathLike | Case) else list(given)
    if not entries:
        raise InputError(f"{name} is empty; name at least one, or leave it out for all")
    return entries


def _case(entry: Any, form: Form) -> Case:
    if isinstance(entry, Case):
        return entry
    if isinstance(entry, str) and entry in BUILT_IN:
        phantom = BUILT_IN[entry](form.voxel_mm[entry])
        rows = form.columns * 3 // 4
        return Case(entry, phantoms.scanner(phantom, views=1, columns=form.columns, rows=rows), phantom)
    if not isinstance(entry, str | os.PathLike) or not Path(entry).is_file():
        raise InputError(f"the case {entry!r} is no file; give a case file, or one of: {', '.join(BUILT_IN)}")
    from wambte import io

    path, file = Path(entry).absolute(), io.load(entry)
    name = path.parent.name if path.stem == "case" else path.stem
    return Case("-".join(re.findall(r"\w+", name))[:64] or "case", file.scanner, file.phantom)


def _binned(scanner: Scanner, most: int) -> Scanner:
    panel = scanner.detector
    factor = math.ceil(max(panel.columns, panel.rows) / most)
    return with_pixels(scanner, math.ceil(panel.columns / factor), math.ceil(panel.rows / factor))
