"""One scan worked on every GPU and instruction set here, each held against the CPU's plainest kernels."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

import wambte
from wambte import _core, phantoms
from wambte._values import Floats

MOST_DIFFERENCE = 1e-3
"""The RMS difference over the reference's RMS."""

Work = Callable[[str], Floats]
"""From a device's name to a result."""


@dataclass(frozen=True)
class Comparison:
    device: str
    instruction_set: str | None
    """None for a GPU."""
    what: str
    difference: float
    seconds: float

    @property
    def agrees(self) -> bool:
        return self.difference <= MOST_DIFFERENCE  # False for NaN.


def relative_difference(result: Floats, reference: Floats) -> float:
    squares = np.square(result - reference).sum(dtype=np.float64)
    return float(np.sqrt(squares / np.square(reference).sum(dtype=np.float64)))


def works(threads: int | None) -> dict[str, Work]:
    """A head with a tube's spectrum. No size is a multiple of a warp."""
    phantom = phantoms.head(4.0)
    scanner = phantoms.scanner(phantom, views=45, columns=99, rows=75)
    one_view = replace(scanner, geometry=wambte.Orbit(1000, 1500, np.array([23.0])))
    measured = wambte.primary(scanner, phantom, threads=threads, device="cpu")
    scan = wambte.Scan(scanner, -np.log(measured), values="line_integrals")
    grid = wambte.Reconstruction((67, 67, 45), 3.5, units="per_mm")
    return {
        "scatter": lambda device: wambte.estimate(one_view, phantom, threads=threads, device=device).scatter,
        "primary": lambda device: wambte.primary(scanner, phantom, threads=threads, device=device),
        "reconstruction": lambda device: (
            wambte.reconstruct(scan, grid, threads=threads, device=device).values
        ),
    }


def compare(gpus: list[str], threads: int | None) -> Iterator[Comparison]:
    """The baseline kernels are the reference."""
    others = [("cpu", isa) for isa in _core.supported_isas()[1:]]
    for what, work in works(threads).items():
        with _instruction_set("baseline"):
            reference = work("cpu")
        for device, isa in (*others, *((gpu, None) for gpu in gpus)):
            with _instruction_set(isa or "auto"):
                start = time.perf_counter()
                result = work(device)
                seconds = time.perf_counter() - start
            yield Comparison(device, isa, what, relative_difference(result, reference), seconds)


@contextmanager
def _instruction_set(name: str) -> Iterator[None]:
    before = os.environ.get("WAMBTE_ISA")
    os.environ["WAMBTE_ISA"] = name
    try:
        yield
    finally:
        if before is None:
            del os.environ["WAMBTE_ISA"]
        else:
            os.environ["WAMBTE_ISA"] = before
