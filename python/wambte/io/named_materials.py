"""Materials that a scan file may give by name alone."""

import difflib
import re

from wambte.describe.materials import Material, bone, water
from wambte.errors import InputError

_ELEMENTS = {
    "aluminium": "Al", "aluminum": "Al", "beryllium": "Be", "copper": "Cu", "gold": "Au", "iodine": "I",
    "iron": "Fe", "lead": "Pb", "molybdenum": "Mo", "silver": "Ag", "tin": "Sn", "titanium": "Ti",
    "tungsten": "W",
}  # fmt: skip
_NIST = {
    "air": "Air, Dry (near sea level)",
    "csi": "Cesium Iodide",
    "gos": "Gadolinium Oxysulfide",
    "pmma": "Polymethyl Methacralate (Lucite, Perspex)",
    "polyethylene": "Polyethylene",
    "ptfe": "Polytetrafluoroethylene (Teflon)",
}


def named_material(name: str) -> Material:
    """A common material or an element, at its usual density."""
    key = name.strip().lower()
    if key in ("water", "bone"):
        return water() if key == "water" else bone()
    if key == "steel":  # Plain carbon steel.
        return Material(key, mass_fractions={"Fe": 0.99, "Mn": 0.008, "C": 0.002}, density_g_cm3=7.85)
    if key in _NIST:
        return Material(name, nist=_NIST[key])
    if key in _ELEMENTS or re.fullmatch("[A-Z][a-z]?", name):
        return Material(name, formula=_ELEMENTS.get(key, name))
    nearest = difflib.get_close_matches(key, ["water", "bone", "steel", *_NIST, *_ELEMENTS], 1, 0)[0]
    raise InputError(
        f"{name!r} is no material known by name; the nearest is {nearest!r}. Give any other as a table, like "
        '{ formula = "C2H4", density_g_cm3 = 0.94 }'
    )
