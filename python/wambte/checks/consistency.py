"""Whether the frames can have come from the stated geometry."""

from collections.abc import Iterator

import numpy as np

from wambte._values import Doubles
from wambte.checks.finding import Finding
from wambte.checks.sample import Sample
from wambte.checks.views import Views
from wambte.describe.reconstruction import Reconstruction
from wambte.describe.scanner import Scanner

_AIR = 0.15  # A line integral below this share of the object's is taken for air.


def geometry_against_frames(
    scanner: Scanner, reconstruction: Reconstruction, sample: Sample
) -> list[Finding]:
    views = Views(scanner)
    if not views.is_circle or min(sample.raw.shape) < 6 or np.percentile(sample.line_integrals, 99.5) < 0.05:
        return []
    columns = np.arange(0, scanner.detector.columns, sample.step[1])
    u_mm = (columns + 0.5) * scanner.detector.pixel_mm[0] - views.half_mm[0]
    return (
        [*_transposed(sample)]
        or [*_offset_sign(scanner, views, sample, u_mm)]
        or [*_too_dense(scanner, reconstruction, views, sample, u_mm)]
    )


def _transposed(sample: Sample) -> Iterator[Finding]:
    """As the object turns, its shadow moves along the rows, so each row's sum stays as it is."""
    frames = sample.line_integrals
    change = frames - frames.mean(axis=0)
    change -= change.mean(axis=(1, 2), keepdims=True)
    noise = (
        np.mean((change[:, 1:, 1:] - change[:, 1:, :-1] - change[:, :-1, 1:] + change[:, :-1, :-1]) ** 2) / 4
    )
    by_row, by_column = change.mean(axis=2), change.mean(axis=1)
    # The product of neighbours leaves out line noise, which belongs to one row alone.
    rows, columns = np.mean(by_row[:, 1:] * by_row[:, :-1]), np.mean(by_column**2)
    if rows > 5 * columns + 5 * noise / frames.shape[2] + (0.01 * frames.mean()) ** 2:
        yield Finding(
            "error",
            "rows-and-columns",
            "from view to view the shadow moves up and down and not sideways, so rows and columns look "
            "swapped; the rotation axis must run along the columns of the image: toggle "
            "projections.transpose, and swap detector.rows and detector.columns",
        )


def _offset_sign(scanner: Scanner, views: Views, sample: Sample, u_mm: Doubles) -> Iterator[Finding]:
    """Opposite views agree, mirrored, about the column where the axis really is."""
    axis_u, axis_v = views.axis_mm()
    reach = min(views.half_mm[0] - abs(axis_u), 0.04 * views.depth_mm.mean()) - (u_mm[1] - u_mm[0])
    if len(sample.opposite) < 3 or abs(axis_u) < 0.2 * views.half_mm[0] or reach < u_mm[1] - u_mm[0]:
        return
    rows = sample.raw.shape[1]
    level = int(np.clip((axis_v / views.half_mm[1] + 1) / 2 * rows, 0, rows - 1))
    profiles = sample.line_integrals[:, max(0, level - rows // 8) : level + rows // 8 + 1].mean(axis=1)
    band = np.linspace(-reach, reach, 33)

    def about(axis: float) -> tuple[float, float]:
        """The mean line integral near this column, and the mismatch of opposite views as a share of it."""
        here = np.array([np.interp(axis + band, u_mm, profiles[a]) for a, _ in sample.opposite])
        there = np.array([np.interp(axis - band, u_mm, profiles[b]) for _, b in sample.opposite])
        mean = float(np.mean(np.abs(here) + np.abs(there)) / 2)
        return mean, float(np.mean(np.abs(here - there)) / max(mean, 1e-9))

    (stated, stated_miss), (mirrored, mirrored_miss) = about(axis_u), about(-axis_u)
    stated_fails = stated < 0.05 * mirrored or stated_miss > max(4 * mirrored_miss, 0.08)
    if stated_fails and mirrored > 0.05 and mirrored_miss < 0.15:
        offset = scanner.panel_offset_mm()[0]
        yield Finding(
            "error",
            "offset-sign",
            f"the geometry puts the rotation axis {axis_u:+.4g} mm from the detector's middle, but opposite "
            f"views agree about {-axis_u:+.4g} mm; change the sign of the detector's offset along u (now "
            f"{offset:+.4g} mm) and of any beam offset, or toggle projections.flip_columns",
        )


def _too_dense(
    scanner: Scanner, reconstruction: Reconstruction, views: Views, sample: Sample, u_mm: Doubles
) -> Iterator[Finding]:
    """Lengths in centimetres shrink the object until none of its materials could cast that shadow."""
    frames = sample.line_integrals
    top = np.percentile(frames, 99)
    inside = frames > max(_AIR * top, 0.05)
    if top < 0.5 or reconstruction.prior is not None:
        return
    from_axis = np.abs(u_mm - views.axis_mm()[0])
    shadowed = inside.mean(axis=1).max(axis=0) > 0.02
    if not shadowed.any():
        return
    radius, gap = views.radius_mm.mean(), views.depth_mm.mean() - views.radius_mm.mean()
    reach = from_axis[shadowed].max() + (u_mm[1] - u_mm[0])
    # A truncated object is only known to clear the source and the detector.
    cut_off = inside[..., from_axis.argmax()].mean() > 0.25
    width = 2 * (min(radius, gap) if cut_off else radius * np.sin(np.arctan(reach / views.depth_mm.mean())))
    spectrum, response = scanner.source.spectrum, scanner.detector.response
    energy = spectrum.energy_kev[spectrum.photons > 0]
    weights = spectrum.photons[spectrum.photons > 0] * np.interp(energy, response.energy_kev, response.signal)
    materials = reconstruction.materials or ()
    if width <= 0 or not weights.any():
        return
    passing = min(
        np.average(np.exp(-m.attenuation_per_mm(energy) * width), weights=weights) for m in materials
    )
    most, measured = -np.log(max(passing, 1e-300)), float(np.percentile(frames[inside], 75))
    if measured > 1.5 * most:
        yield Finding(
            "warning",
            "length-units",
            f"the object is at most {width:.3g} mm across, where {' or '.join(m.name for m in materials)} "
            f"gives a line integral of at most {most:.2g}, but the frames show {measured:.2g}; give "
            "distances and pixel_mm in millimetres, not centimetres, or add the denser material to "
            "reconstruction.materials",
        )
