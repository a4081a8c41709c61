"""Units as files spell them."""

import math
import re

KEV = {"ev": 1e-3, "kev": 1.0, "mev": 1e3}
DEGREES = {
    **dict.fromkeys(("deg", "degree", "degrees"), 1.0),
    **dict.fromkeys(("rad", "rads", "radian", "radians"), 180 / math.pi),
    "mrad": 0.18 / math.pi,
    "gon": 0.9,
}
MM = {
    **dict.fromkeys(("mm", "millimeter", "millimeters", "millimetre", "millimetres"), 1.0),
    **dict.fromkeys(("cm", "centimeter", "centimeters", "centimetre", "centimetres"), 10.0),
    **dict.fromkeys(("um", "\u00b5m", "\u03bcm", "micron", "microns", "micrometer", "micrometre"), 1e-3),
    **dict.fromkeys(("inch", "inches"), 25.4),
    "nm": 1e-6,
    "dm": 100.0,
    "m": 1e3,
}


def unit_in(name: str, scales: dict[str, float]) -> float | None:
    """The scale of the last unit that a column's name holds as a word."""
    words = re.findall(r"[^\W\d_]+", name.lower())
    return next((scales[word] for word in reversed(words) if word in scales), None)
