"""Trajectories, and the scanner as a whole."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wambte._values import Doubles, as_array, number, series, settle
from wambte.describe.detector import Detector
from wambte.describe.source import Source, Spectrum
from wambte.errors import InputError

Indices = NDArray[np.intp]

PARALLEL_MM = 1e9
"""A parallel beam is one whose source is this far away. Its rays part by a millionth over a metre, and
doubles still place each to a tenth of a nanometre."""


@dataclass(frozen=True, eq=False)
class Orbit:
    """A circle about z, or a helix.

    At angle t the beam runs along w = (-sin t, cos t, 0), columns along u = (cos t, sin t, 0) and rows
    along z. The source is at `-source_to_axis_mm * w + beam_offset_mm * u`, at the height
    `z_mm + feed_mm_per_turn * t / 360`.
    """

    source_to_axis_mm: float
    source_to_detector_mm: float
    angles_deg: Doubles
    beam_offset_mm: float = 0.0
    feed_mm_per_turn: float = 0.0
    z_mm: float = 0.0

    def __post_init__(self) -> None:
        for name in ("source_to_axis_mm", "source_to_detector_mm"):
            settle(self, **{name: number(getattr(self, name), name, above=0)})
        for name in ("beam_offset_mm", "feed_mm_per_turn", "z_mm"):
            settle(self, **{name: number(getattr(self, name), name)})
        settle(self, angles_deg=series(self.angles_deg, "angles_deg"))
        if self.source_to_detector_mm <= self.source_to_axis_mm:
            raise InputError(
                f"source_to_detector_mm ({self.source_to_detector_mm:g}) must exceed source_to_axis_mm "
                f"({self.source_to_axis_mm:g}); both are measured from the source"
            )

    @classmethod
    def parallel(cls, axis_to_detector_mm: float, angles_deg: Any, **others: float) -> "Orbit":
        """A parallel beam, as at a synchrotron. `others` are the fields that follow `angles_deg`."""
        gap_mm = number(axis_to_detector_mm, "axis_to_detector_mm", above=0)
        return cls(PARALLEL_MM, PARALLEL_MM + gap_mm, angles_deg, **others)

    def __len__(self) -> int:
        return self.angles_deg.size


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Any path, as an array of views x 4 x 3: source, middle of the detector, u and v.

    The vectors place the detector fully, so its `offset_mm` and `tilt_deg` must be 0. Only the directions
    of u and v count. The central ray is the normal from the source to the detector, averaged over the views.
    That of a parallel beam passes through the origin.
    """

    vectors: Doubles

    def __post_init__(self) -> None:
        vectors = as_array(self.vectors, "vectors").astype(np.float64)
        if vectors.shape[1:] != (4, 3) or len(vectors) == 0 or not np.isfinite(vectors).all():
            raise InputError(f"vectors has the shape {vectors.shape}; give finite numbers, views x 4 x 3")
        lengths = np.linalg.norm(vectors[:, 2:], axis=2, keepdims=True)
        vectors[:, 2:] /= np.maximum(lengths, 1e-30)
        skew = np.abs(np.sum(vectors[:, 2] * vectors[:, 3], axis=1)) + (lengths.min(axis=(1, 2)) == 0)
        if skew.max() > 5e-5:
            raise InputError(f"vectors: u and v of view {skew.argmax()} must be non-zero and at right angles")
        vectors.flags.writeable = False
        settle(self, vectors=vectors)

    @classmethod
    def parallel(cls, vectors: Any) -> "Trajectory":
        """A parallel beam. Each view has the direction in which its rays travel, in place of a source."""
        moved = cls(vectors).vectors.copy()
        lengths = np.linalg.norm(moved[:, :1], axis=2)
        if not lengths.all():
            raise InputError(f"vectors: the rays of view {lengths.argmin()} have no direction; give one")
        moved[:, 0] *= -PARALLEL_MM / lengths
        return cls(moved)

    def __len__(self) -> int:
        return len(self.vectors)


@dataclass(frozen=True, eq=False)
class Scanner:
    """All that is known of a scan but the object."""

    geometry: Orbit | Trajectory
    detector: Detector
    source: Source
    air: bool = False
    """Whether air fills the space around the object. It attenuates and scatters under the full physics."""

    def __post_init__(self) -> None:
        for name, kind in (("geometry", Orbit | Trajectory), ("detector", Detector), ("source", Source)):
            if not isinstance(getattr(self, name), kind):
                raise InputError(f"the scanner's {name} is {getattr(self, name)!r}; give a {kind}")
        if isinstance(self.geometry, Trajectory) and any(self.detector.offset_mm + self.detector.tilt_deg):
            raise InputError("per-view vectors already place the detector; remove its offset_mm and tilt_deg")
        if self.source.bowtie is not None and self.parallel:
            raise InputError("a parallel beam has no fan angles for a bowtie's profile; remove the bowtie")
        if not isinstance(self.air, bool):
            raise InputError(f"air is {self.air!r}; give true or false")
        if self.air and self.parallel:
            raise InputError("a parallel beam has no length that air could fill; remove air")
        bowtie, path = self.source.bowtie, self.geometry
        if (
            bowtie
            and bowtie.distance_mm
            and isinstance(path, Orbit)
            and bowtie.distance_mm >= path.source_to_axis_mm
        ):
            raise InputError(
                f"the bowtie's distance_mm ({bowtie.distance_mm:g}) must be under source_to_axis_mm "
                f"({path.source_to_axis_mm:g}); both are measured from the source"
            )
        if len(spectra := self.source.spectrum.views) not in (0, len(path)):
            raise InputError(
                f"the source has {len(spectra)} voltages or spectra for {len(path)} views; give one for each"
            )

    @property
    def parallel(self) -> bool:
        """Whether its beam is."""
        path = self.geometry
        far_mm = path.source_to_axis_mm if isinstance(path, Orbit) else np.linalg.norm(path.vectors[0, 0])
        return bool(far_mm > PARALLEL_MM / 2)

    @property
    def shape(self) -> tuple[int, int, int]:
        """Of its projections: views, rows, columns."""
        return len(self.geometry), self.detector.rows, self.detector.columns

    def vectors(self) -> Doubles:
        """Views x 4 x 3: source, middle of the detector, and the unit vectors u and v."""
        orbit = self.geometry
        if isinstance(orbit, Trajectory):
            return orbit.vectors
        t = np.radians(orbit.angles_deg)
        zero = np.zeros_like(t)
        w = np.stack([-np.sin(t), np.cos(t), zero], axis=1)
        u = np.stack([np.cos(t), np.sin(t), zero], axis=1)
        v = np.stack([zero, zero, zero + 1], axis=1)
        height = orbit.z_mm + orbit.feed_mm_per_turn * orbit.angles_deg / 360
        source = -orbit.source_to_axis_mm * w + orbit.beam_offset_mm * u + height[:, None] * v
        panel_u, panel_v = u, v
        for axis, angle in zip((u, v, w), np.radians(self.detector.tilt_deg), strict=True):
            if angle:
                panel_u, panel_v = _rotated(panel_u, axis, angle), _rotated(panel_v, axis, angle)
        offset_u, offset_v = self.detector.offset_mm
        centre = source + orbit.source_to_detector_mm * w + offset_u * panel_u + offset_v * panel_v
        return np.stack([source, centre, panel_u, panel_v], axis=1)

    def panel_offset_mm(self) -> tuple[float, float]:
        """The middle of the detector from the central ray, for either kind of geometry."""
        if isinstance(self.geometry, Orbit):
            return self.detector.offset_mm
        source, centre, u, v = np.moveaxis(self.geometry.vectors, 1, 0)
        if self.parallel:  # The normal from so far a source may miss the detector by kilometres.
            normal = np.cross(u, v)
            source = source * (np.sum(centre * normal, axis=1) / np.sum(source * normal, axis=1))[:, None]
        return float(np.sum((centre - source) * u) / len(u)), float(np.sum((centre - source) * v) / len(v))

    def select(self, views: Any) -> "Scanner":
        """The same scanner with only these views: indices or a slice."""
        path, source = self.geometry, self.source
        if spectra := source.spectrum.views:
            picked = np.arange(len(spectra))[views].ravel()
            source = replace(source, spectrum=Spectrum.by_view([spectra[view] for view in picked]))
        if isinstance(path, Orbit):
            return replace(self, geometry=replace(path, angles_deg=path.angles_deg[views]), source=source)
        return replace(self, geometry=Trajectory(path.vectors[views].reshape(-1, 4, 3)), source=source)

    def with_spectrum_of(self, view: int) -> "Scanner":
        """The same scanner, with that view's spectrum in all its views."""
        spectra = self.source.spectrum.views
        return self.with_spectrum(spectra[view]) if spectra else self

    def with_spectrum(self, spectrum: Spectrum) -> "Scanner":
        return replace(self, source=replace(self.source, spectrum=spectrum))

    def by_spectrum(self, views: Indices) -> list[Indices]:
        """The places in `views`, sorted into groups that share a spectrum."""
        spectra, groups = self.source.spectrum.views, defaultdict(list)
        for place, view in enumerate(views.tolist()):
            groups[spectra[view] if spectra else None].append(place)
        return [np.array(places) for places in groups.values()]

    def require_one_spectrum(self, what: str) -> None:
        if self.source.spectrum.views:
            raise InputError(
                f"{what} cannot follow a tube voltage or spectrum that changes from view to view; "
                "give one for all views"
            )

    def beam_length_mm(self) -> float:
        """From the source to the middle of the detector, as a mean over the views."""
        source, centre = np.moveaxis(self.vectors()[:, :2], 1, 0)
        return float(np.linalg.norm(centre - source, axis=1).mean())


def _rotated(vectors: Doubles, axes: Doubles, angle: float) -> Doubles:
    along = axes * np.sum(axes * vectors, axis=1, keepdims=True)
    return np.asarray(along + (vectors - along) * np.cos(angle) + np.cross(axes, vectors) * np.sin(angle))
