"""A picture of a scanner, to hold against the real one."""

from pathlib import Path
from typing import Any

import numpy as np

from wambte._values import Doubles, as_array
from wambte.checks.views import Views, corners
from wambte.describe.reconstruction import Reconstruction
from wambte.describe.scan import Scan
from wambte.describe.scanner import Orbit, Scanner
from wambte.describe.volume import Phantom, VoxelGrid
from wambte.errors import InputError

_SOURCE, _PANEL, _VOLUME, _QUIET = "#d55e00", "#0072b2", "#009e73", "#888888"
_EDGES = [(a, a | bit) for a in range(8) for bit in (1, 2, 4) if not a & bit]


def draw_geometry(
    path: str | Path,
    subject: Scan | Scanner,
    *,
    phantom: Phantom | None = None,
    reconstruction: Reconstruction | None = None,
) -> None:
    """Saves the first view from above, from the side and from the source, as .png, .svg or .pdf.

    With a Scan, its first frame is shown on the detector.
    """
    from matplotlib.figure import Figure

    from wambte.system.files import staged

    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: end the picture's name with .png, .svg or .pdf")
    scanner = subject.scanner if isinstance(subject, Scan) else subject
    views = Views(scanner)
    box, label = None, ""
    if phantom is not None:
        box, label = corners(phantom.grid), "object's volume"
    elif reconstruction is not None and reconstruction.size and reconstruction.voxel_mm:
        box = corners(VoxelGrid(reconstruction.size, reconstruction.voxel_mm)) + reconstruction.centre_mm
        label = "reconstruction"
    figure = Figure(figsize=(12, 7.5), layout="constrained")
    plots = figure.subplot_mosaic([["above", "side"], ["above", "panel"]], height_ratios=[2, 3])
    _above(plots["above"], scanner, views, box, label)
    _side(plots["side"], scanner, views, box)
    _panel(plots["panel"], subject, scanner, views)
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    figure.suptitle(_title(scanner, views))
    with staged(path) as scratch:
        figure.savefig(scratch, dpi=100)


def _title(scanner: Scanner, views: Views) -> str:
    count, rows, columns = scanner.shape
    orbit = scanner.geometry
    angles = orbit.angles_deg if isinstance(orbit, Orbit) else np.unwrap(views.angles_deg, period=360)
    sweep = f"{count} views from {angles[0] + 0:.4g}° to {angles[-1] + 0:.4g}°"
    u, v = scanner.detector.pixel_mm
    return (
        f"{sweep if count > 1 else f'One view at {angles[0] + 0:.4g}°'}; {columns} columns and {rows} rows "
        f"of {u:.4g} by {v:.4g} mm; source to axis {views.radius_mm.mean():.0f} mm, to detector "
        f"{views.depth_mm.mean():.0f} mm"
    )


def _on_panel(scanner: Scanner, views: Views, u_mm: Doubles, v_mm: Any) -> Doubles:
    """Points of the first view's detector, which may be curved."""
    radius, depth = scanner.detector.radius_mm, np.zeros_like(u_mm)
    if radius:
        u_mm, depth = radius * np.sin(u_mm / radius), radius * (np.cos(u_mm / radius) - 1)
    steps = np.stack(np.broadcast_arrays(u_mm, v_mm, depth), axis=1)
    return np.asarray(views.middle[0] + steps @ np.stack([views.u[0], views.v[0], views.normal[0]]))


def _beam(plot: Any, source: Doubles, edge: Doubles, first: str, labels: bool) -> None:
    plot.fill(*np.vstack([source, edge]).T, color=_SOURCE, alpha=0.12, linewidth=0)
    plot.plot(*edge.T, color=_PANEL, linewidth=3, label="detector" if labels else None)
    plot.plot(*source, "*", color=_SOURCE, markersize=14, label="source" if labels else None)
    plot.plot(*edge[0], "o", color=_PANEL)
    plot.annotate(first, edge[0], xytext=(0, -15), textcoords="offset points", ha="center", color=_PANEL)
    plot.set_aspect("equal", adjustable="datalim")
    plot.margins(0.1)


def _box(plot: Any, points: Doubles, label: str | None = None) -> None:
    lines = np.concatenate([[points[a], points[b], [np.nan, np.nan]] for a, b in _EDGES])
    plot.plot(*lines.T, color=_VOLUME, linewidth=1, label=label)


def _above(plot: Any, scanner: Scanner, views: Views, box: Doubles | None, label: str) -> None:
    edge = _on_panel(scanner, views, np.linspace(-1, 1, 33) * views.half_mm[0], 0.0)
    _beam(plot, views.source[0, :2], edge[:, :2], "column 0", True)
    path = views.source[:, :2]
    if len(path) > 1:
        plot.plot(*path.T, ".", color=_SOURCE, markersize=2, label="source's path")
        moved = np.flatnonzero(np.linalg.norm(path - path[0], axis=1) > 0.2 * views.radius_mm[0])
        if moved.size:
            arrow = {"arrowstyle": "-|>", "color": _SOURCE}
            plot.annotate("", 1.08 * path[moved[0]], 1.08 * path[0], arrowprops=arrow, annotation_clip=False)
    if views.is_circle:
        turn = np.linspace(0, 2 * np.pi, 100)
        radius = views.field_radius_mm()
        plot.plot(
            radius * np.cos(turn),
            radius * np.sin(turn),
            "--",
            color=_QUIET,
            label=f"field of view, {2 * radius:.3g} mm",
        )
    if box is not None:
        _box(plot, box[:, :2], label)
    plot.plot(0, 0, "+", color="black")
    plot.set(title="From above (+z)", xlabel="x (mm)", ylabel="y (mm)")


def _side(plot: Any, scanner: Scanner, views: Views, box: Doubles | None) -> None:
    angle = np.radians(views.angles_deg[0])
    onto = np.array([[-np.sin(angle), np.cos(angle), 0], [0, 0, 1]]).T
    edge = _on_panel(scanner, views, np.zeros(2), np.array([-1, 1]) * views.half_mm[1])
    _beam(plot, views.source[0] @ onto, edge @ onto, "row 0", False)
    plot.plot(*(views.source @ onto).T, ".", color=_SOURCE, markersize=1)
    plot.axvline(0, color="black", linestyle="-.", linewidth=0.8)
    if box is not None:
        _box(plot, box @ onto)
    plot.set(title="From the side", xlabel="along the beam, from the axis (mm)", ylabel="z (mm)")


def _panel(plot: Any, subject: Scan | Scanner, scanner: Scanner, views: Views) -> None:
    (half_u, half_v), (offset_u, offset_v) = views.half_mm, scanner.panel_offset_mm()
    sides = (offset_u - half_u, offset_u + half_u, offset_v - half_v, offset_v + half_v)
    if isinstance(subject, Scan):
        frame = as_array(subject.projections[0:1], "the first frame")[0].astype(np.float32)
        finite = frame[np.isfinite(frame)]
        low, high = np.percentile(finite, [1, 99]) if finite.size else (0, 1)
        plot.imshow(frame, cmap="gray", origin="lower", extent=sides, vmin=low, vmax=high)
    plot.plot(np.take(sides, [0, 1, 1, 0, 0]), np.take(sides, [2, 2, 3, 3, 2]), color=_PANEL, linewidth=2)
    plot.plot(sides[0], sides[2], "o", color=_PANEL)
    plot.annotate("column 0, row 0", sides[::2], xytext=(0, -15), textcoords="offset points", color=_PANEL)
    if (field := scanner.source.field_mm) is not None:
        outline = np.take(field[0], [0, 1, 1, 0, 0]), np.take(field[1], [0, 0, 1, 1, 0])
        plot.plot(*outline, ":", color=_SOURCE, label="collimated field")
    heights = views.source[0, 2] + np.array([-1.1, 1.1]) * (half_v + abs(offset_v)) / views.magnification
    axis = views.project(np.outer(heights, [0, 0, 1]))[0] + (offset_u, offset_v)
    plot.plot(*axis.T, "-.", color="#cc79a7", label="rotation axis")
    plot.plot(0, 0, "x", color=_SOURCE, label="central ray")
    plot.use_sticky_edges = False
    plot.margins(0.1)
    plot.set_aspect("equal", adjustable="datalim")
    what = "The detector and the first frame" if isinstance(subject, Scan) else "The detector"
    plot.set(title=what, xlabel="u (mm)", ylabel="v (mm)")
