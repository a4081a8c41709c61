"""How scatter is solved."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from wambte._values import choice, number, settle, whole
from wambte.errors import InputError

METHODS = ("wam", "coarse", "full", "single-material", "kernel", "monte-carlo")
TOLERANCES = {"fast": 0.03, "standard": 0.01, "precise": 0.005}
PHYSICS = ("full", "paper")
DEVICES = ("auto", "cpu", "cuda")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Every call that solves for scatter takes these as keywords. docs/solver.md explains them."""

    method: str = "wam"
    physics: str = "full"
    """"paper" leaves out interference, fluorescence, annihilation, and scatter from the bowtie and air."""
    quality: str = "standard"
    tolerance: float | None = None
    """The relative RMS error to stay within. It replaces `quality`."""
    threads: int | None = None
    device: str = "auto"
    """"auto", "cpu", "cuda", or "cuda:N" for the GPU with that index."""
    level: int | None = None
    """W, the Haar level of the coarsest blocks."""
    threshold: float | None = None
    """Refine as the paper does: blocks with at least this share of the largest detail energy."""
    weights: tuple[float, ...] | None = None
    """Each material's weight in the detail energy. Default: its squared attenuation coefficient."""
    histories: int | None = None
    """Monte Carlo photons a view. Default: as many as the tolerance needs."""
    forced_detection: bool = True
    seed: int = 0

    def __post_init__(self) -> None:
        choice(self.method, "method", METHODS)
        choice(self.physics, "physics", PHYSICS)
        choice(self.quality, "quality", TOLERANCES)
        kind, _, index = str(self.device).partition(":")
        if not (kind == "cuda" and index.isdecimal()):
            choice(self.device, "device", DEVICES)
        if self.tolerance is not None and not 0.001 <= number(self.tolerance, "tolerance") <= 0.2:
            raise InputError(f"tolerance is {self.tolerance:g}; give 0.001 to 0.2, where 0.01 means 1 %")
        for name, least, most in (("threads", 1, 1024), ("level", 0, 12), ("histories", 1, 2**53)):
            if getattr(self, name) is not None:
                settle(self, **{name: whole(getattr(self, name), name, least, most)})
        if self.threshold is not None:
            settle(self, threshold=number(self.threshold, "threshold", at_least=0))
        if self.weights is not None:
            settle(self, weights=tuple(number(w, "weights", at_least=0) for w in self.weights))
        settle(self, seed=whole(self.seed, "seed", 0))

    @property
    def target_error(self) -> float:
        return TOLERANCES[self.quality] if self.tolerance is None else float(self.tolerance)


def settings_from(keywords: Mapping[str, Any]) -> Settings:
    for keyword in keywords:
        choice(keyword, "a setting's name", (field.name for field in fields(Settings)))
    return Settings(**keywords)


def instruction_set() -> str:
    """The CPU kernels to use: WAMBTE_ISA, for comparing them, or else the fastest."""
    return os.environ.get("WAMBTE_ISA", "auto")
