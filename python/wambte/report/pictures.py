"""Arrays as PNG pictures: slices, windows and colour scales."""

import base64
import io
from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from wambte.describe.volume import Volume

GREY = ("#000000", "#ffffff")
SIGNED = ("#1c4a94", "#7aa8d8", "#f7f7f7", "#e8936a", "#a3182a")
RISING = ("#140b34", "#47307d", "#23808e", "#52c064", "#fbe633")
_MOST_PIXELS_A_SIDE = 512


@dataclass(frozen=True)
class Slice:
    """An image with its first row at the top, and its size."""

    name: str
    values: NDArray[Any]
    width_mm: float
    height_mm: float


@dataclass(frozen=True)
class Scale:
    """Colours spread evenly from `low` to `high`."""

    low: float
    high: float
    colours: tuple[str, ...] = GREY
    unit: str = ""

    def paint(self, values: NDArray[Any]) -> Image.Image:
        share = (np.nan_to_num(values) - self.low) / ((self.high - self.low) or 1.0)
        image = Image.fromarray(np.rint(255 * np.clip(share, 0, 1)).astype(np.uint8))
        stops = np.array([list(bytes.fromhex(colour[1:])) for colour in self.colours])
        places = np.linspace(0, 255, len(stops))
        palette = np.stack([np.interp(np.arange(256), places, channel) for channel in stops.T], axis=1)
        image.putpalette(np.rint(palette).astype(np.uint8).tobytes())
        return image


def middle_slices(volume: Volume) -> list[Slice]:
    """The three planes through the middle, as medical viewers show them: y runs down and z up."""
    # A plan may turn or mirror its grid, so each world axis takes the index that runs most nearly along it.
    axes = np.array(volume.grid.axes)
    order = list(max(permutations(range(3)), key=lambda p: np.abs(axes[p, range(3)]).sum()))
    values = volume.values.T.transpose(order)
    values = np.flip(values, tuple(np.flatnonzero(axes[order, range(3)] < 0).tolist())).T
    z, y, x = (n // 2 for n in values.shape)
    width, depth, height = np.multiply(volume.grid.size, volume.grid.voxel_mm)[order].tolist()
    return [
        Slice("x-y", values[z], width, depth),
        Slice("x-z", values[::-1, y], width, height),
        Slice("y-z", values[::-1, :, x], depth, height),
    ]


def body_scale(values: NDArray[Any], units: str) -> Scale:
    """A window about the object's commonest matter, narrow enough to show cupping."""
    air = -1000.0 if units == "hu" else 0.0
    above_air = values.ravel()[:: 1 + values.size // 200_000] - air
    matter = above_air[above_air > above_air.mean()]
    level = float(np.median(matter)) if matter.size else 1.0
    return Scale(air + 0.6 * level, air + 1.4 * level, GREY, unit_label(units))


def unit_label(units: str) -> str:
    return "HU" if units == "hu" else "1/mm"


def data_uri(image: Image.Image) -> str:
    if max(image.size) > _MOST_PIXELS_A_SIDE:
        image = image.convert("RGB")
        image.thumbnail((_MOST_PIXELS_A_SIDE, _MOST_PIXELS_A_SIDE))
    stream = io.BytesIO()
    image.save(stream, "PNG", compress_level=3)
    return "data:image/png;base64," + base64.b64encode(stream.getvalue()).decode("ascii")
