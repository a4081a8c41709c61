"""The methods that the solver is compared with. The product reaches them only through this table."""

from importlib import import_module

from wambte.describe.scanner import Scanner
from wambte.describe.settings import Settings
from wambte.describe.volume import Phantom
from wambte.solve.result import Method
from wambte.solve.solver import Solver

_RIVALS = {
    "single-material": ("single_material", "SingleMaterial"),
    "kernel": ("kernel", "KernelMethod"),
    "monte-carlo": ("monte_carlo", "MonteCarlo"),
}
"""Each one's module and class, which is loaded only when it is asked for."""


def rival(scanner: Scanner, phantom: Phantom, settings: Settings, allow_contact: bool) -> Method:
    """`allow_contact` is the transport solver's option, which only a method built on it needs."""
    module, name = _RIVALS[settings.method]
    kind = getattr(import_module(f"{__name__}.{module}"), name)
    more = (allow_contact,) if issubclass(kind, Solver) else ()
    method: Method = kind(scanner, phantom, settings, *more)
    return method
