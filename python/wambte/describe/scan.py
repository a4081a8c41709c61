"""A measured scan: the scanner, its frames, and what is needed to read them."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Protocol

import numpy as np

from wambte._values import as_array, choice, number, series, settle
from wambte.describe.materials import Material
from wambte.describe.scanner import Scanner
from wambte.errors import InputError


class Frames(Protocol):
    """Views x rows x columns, in memory or read on demand: `frames[a:b]` gives a NumPy array."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, views: Any, /) -> Any: ...


@dataclass(frozen=True)
class Glare:
    """The long tails of the panel's point spread, as Gaussians: each one's share of the signal and width.

    Each of the two is a number, or a list with one number for each Gaussian.
    """

    share: Any
    sigma_mm: Any

    def __post_init__(self) -> None:
        share, sigma = series(self.share, "the glare's share"), series(self.sigma_mm, "the glare's sigma_mm")
        if share.size != sigma.size or sigma.min() <= 0:
            raise InputError("the glare needs one sigma_mm above 0 for each share")
        if share.min() < 0 or share.sum() >= 0.5:
            raise InputError(f"the glare's share is {self.share}; give fractions that add up to under 0.5")
        settle(self, share=tuple(share.tolist()), sigma_mm=tuple(sigma.tolist()))


@dataclass(frozen=True)
class Lag:
    """The share of each frame's signal that comes out in later frames, and the frames in which it falls by e.

    Each of the two is a number, or a list with one number for each exponential.
    """

    share: Any
    frames: Any

    def __post_init__(self) -> None:
        share, frames = series(self.share, "the lag's share"), series(self.frames, "the lag's frames")
        if share.size != frames.size or frames.min() <= 0:
            raise InputError("the lag needs one value of frames above 0 for each share")
        if share.min() < 0 or share.sum() >= 0.5:
            raise InputError(f"the lag's share is {self.share}; give fractions that add up to under 0.5")
        settle(self, share=tuple(share.tolist()), frames=tuple(frames.tolist()))


@dataclass(frozen=True, eq=False)
class Scan:
    """Projections and the scanner that took them. Nothing is read until it is needed."""

    scanner: Scanner
    projections: Frames
    _: KW_ONLY
    flat: Any = None
    """The open beam: a number, a frame or a stack. A stack goes with `flat_angles_deg` if those are given,
    and with the views if it has a frame for each. Any other stack is averaged."""
    dark: Any = None
    """A number, a frame, or a stack to average. It is taken from the projections and from the flat."""
    values: str = "counts"
    """"counts" or "line_integrals"."""
    flat_angles_deg: Any = None
    """The angle of each flat frame. Views between them get a linear blend."""
    tube_output: Any = None
    """Each view's exposure over the flat's, or one number for all."""
    glare: Glare | None = None
    saturation: float | None = None
    """Counts from here up are not trusted. Default: the largest value of an integer type."""
    dead_pixels: Any = None
    """A frame that is non-zero at pixels to replace, beside those that the flat shows to be dead."""
    bowtie_material: Material | None = None
    """Infer a bowtie of this material from the flat."""
    lag: Lag | None = None
    """The views must be in the order in which they were taken."""
    scatter_scale: float = 1.0
    """The share of the modelled scatter that reaches the panel, where a grid or housing is not described."""
    remove_rings: bool = False
    """Find and remove the errors of the pixels' gains that the flat has left."""
    bowtie_distance_mm: float | None = None
    """From the source to the inferred bowtie. With it, that bowtie scatters."""

    def __post_init__(self) -> None:
        if not isinstance(self.scanner, Scanner):
            raise InputError(f"the scan's scanner is {self.scanner!r}; give a wambte.Scanner")
        choice(self.values, "projections.values", ("counts", "line_integrals"))
        settle(self, projections=_frames(self.projections, "projections"))
        _check_projections(tuple(self.projections.shape), self.scanner.shape)
        for name in ("flat", "dark", "dead_pixels"):
            if getattr(self, name) is not None:
                settle(self, **{name: self._calibration(name)})
        self._check_counts()
        self._check_by_view()
        if self.glare is not None and not isinstance(self.glare, Glare):
            raise InputError(f"glare is {self.glare!r}; give a wambte.Glare")
        if self.lag is not None and not isinstance(self.lag, Lag):
            raise InputError(f"lag is {self.lag!r}; give a wambte.Lag")
        if not isinstance(self.remove_rings, bool):
            raise InputError(f"remove_rings is {self.remove_rings!r}; give true or false")
        settle(self, scatter_scale=number(self.scatter_scale, "scatter_scale", at_least=0))
        if self.bowtie_material is not None:
            self._check_bowtie(self.bowtie_material)
        if self.bowtie_distance_mm is not None:
            settle(
                self, bowtie_distance_mm=number(self.bowtie_distance_mm, "the bowtie's distance_mm", above=0)
            )
            if self.bowtie_material is None:
                raise InputError(
                    "bowtie_distance_mm goes with bowtie_material; a Bowtie has its own distance_mm"
                )

    def _calibration(self, name: str) -> Frames:
        frames, frame = _frames(getattr(self, name), name), self.scanner.shape[1:]
        shape = tuple(frames.shape)
        if shape and (shape[-2:] != frame or len(shape) > 3 or 0 in shape):
            raise InputError(
                f"{name} has the shape {shape}, but the detector has {frame[0]} rows and {frame[1]} columns; "
                "make them agree"
            )
        return frames

    def _check_counts(self) -> None:
        if self.values == "line_integrals":
            for name in ("flat", "dark", "saturation", "flat_angles_deg"):
                if getattr(self, name) is not None:
                    raise InputError(
                        f'{name} has no use with line integrals; remove it, or set values "counts"'
                    )
        elif self.flat is None:
            raise InputError(
                "counts need a flat: give the open-beam frame or its level (1 if they are already divided "
                'by it), or set values to "line_integrals". If there is none, `wambte calibrate` finds it '
                "(in Python, from a scan with flat=1)"
            )
        if self.saturation is not None:
            settle(self, saturation=number(self.saturation, "saturation", above=0))

    def _check_by_view(self) -> None:
        views = self.scanner.shape[0]
        if self.tube_output is not None:
            output = series(self.tube_output, "tube_output")
            if output.size not in (1, views) or output.min() <= 0:
                raise InputError(
                    f"tube_output has {output.size} values from {output.min():g} up; "
                    f"give one above 0 for each of the {views} views"
                )
            settle(self, tube_output=np.broadcast_to(output, views))
        if self.flat_angles_deg is not None:
            angles = series(self.flat_angles_deg, "flat_angles_deg")
            if tuple(self.flat.shape[:-2]) != angles.shape:
                raise InputError(
                    f"flat_angles_deg has {angles.size} angles, but flat has the shape {self.flat.shape}; "
                    "give one frame for each angle"
                )
            settle(self, flat_angles_deg=angles)

    def _check_bowtie(self, material: Material) -> None:
        if not isinstance(material, Material) or material.density_g_cm3 is None:
            raise InputError(f"bowtie_material is {material!r}; give a wambte.Material with density_g_cm3")
        if self.scanner.source.bowtie is not None:
            raise InputError("the source already has a bowtie profile; remove that or bowtie_material")
        if self.flat is None or not self.flat.shape:
            raise InputError("a bowtie is inferred from the flat; give a flat frame, or the bowtie's profile")


def _frames(value: Any, name: str) -> Frames:
    lazy = hasattr(value, "shape") and hasattr(value, "__getitem__") and not hasattr(value, "__dlpack__")
    frames: Frames = value if lazy and not isinstance(value, np.generic) else as_array(value, name)
    return frames


def _check_projections(shape: tuple[int, ...], expected: tuple[int, int, int]) -> None:
    if shape == expected:
        return
    views, rows, columns = expected
    if len(shape) != 3:
        mend = "give three axes: views, rows, columns"
    elif shape[1:] == (rows, columns):
        mend = f"there are {shape[0]} frames for {views} angles; look for a missing frame, or mend angles_deg"
    elif shape[1:] == (columns, rows):
        mend = (
            "rows and columns are swapped; swap detector.rows and detector.columns, or transpose the frames"
        )
    else:
        mend = "make them agree"
    raise InputError(
        f"the projections have the shape {shape}, but the scanner has {views} views of {rows} rows and "
        f"{columns} columns; {mend}"
    )
