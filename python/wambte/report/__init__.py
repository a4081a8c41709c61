"""One self-contained HTML page about a correction."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from wambte.correction import Preview
from wambte.describe.scanner import Orbit, Scanner
from wambte.describe.volume import Volume
from wambte.report import charts, pictures
from wambte.report.pictures import Scale, Slice
from wambte.report.rendering import as_text, figures, render, versions
from wambte.system.outputs import plain

_OUTSIDE = "#e3e6ea"
_LEVELS = ("#b2182b", "#ef8a3c", "#f5d547", "#6dbf67", "#3d9bc4", "#35539c", "#5b3a80", "#33263f")


def write_page(path: Path, title: str, scanner: Scanner, preview: Preview, report: Mapping[str, Any]) -> None:
    facts = plain(report)
    changes = [step["change"] for step in facts["iterations"] if step["change"] is not None]
    content = {
        "title": title,
        "report": facts,
        "volumes": _volumes(preview, facts["units"]),
        "ratios": _ratios(preview, scanner),
        "blocks": _blocks(preview.refinement),
        "convergence": charts.convergence(changes, facts.get("tolerance")) if changes else None,
        "tables": {
            "Scanner": _scanner_rows(scanner),
            "Settings": dict(_rows(facts["settings"])),
            "Reconstruction": dict(_rows(facts.get("reconstruction", {}))),
            "Mended pixels": dict(_rows(facts["mended_pixels"])),
            "Solver": dict(_rows({k: v for k, v in facts["solver"].items() if k != "warnings"})),
            "Seconds": dict(_rows(facts["seconds"])),
            "Versions": versions(),
        },
    }
    render(path, "page.html", content)


def _volumes(preview: Preview, units: str) -> dict[str, Any] | None:
    before, after = preview.before, preview.after
    if before is None or after is None:
        return None
    unit = pictures.unit_label(units)
    window = pictures.body_scale(after.values, units)
    change = pictures.middle_slices(Volume(after.values - before.values, after.grid))
    reach = max(float(np.percentile(np.abs(plane.values), 99)) for plane in change)
    signed = Scale(-reach, reach, pictures.SIGNED, unit)
    profiles = []
    for axis, name in enumerate("xyz"):
        line = tuple(slice(None) if 2 - i == axis else n // 2 for i, n in enumerate(after.grid.shape))
        places = after.grid.origin_mm[axis] + after.grid.voxel_mm[axis] * np.arange(after.grid.size[axis])
        curves = {"before": before.values[line], "after": after.values[line]}
        profiles.append(charts.profile(places, curves, f"{name} (mm)", unit))
    return {
        "before": figures(pictures.middle_slices(before), window, "before, "),
        "after": figures(pictures.middle_slices(after), window, "after, "),
        "window": window,
        "change": figures(change, signed, "after less before, "),
        "signed": signed,
        "profiles": profiles,
    }


def _ratios(preview: Preview, scanner: Scanner) -> dict[str, Any]:
    detector, maps = scanner.detector, preview.scatter_to_primary
    size_mm = detector.columns * detector.pixel_mm[0], detector.rows * detector.pixel_mm[1]
    scale = Scale(0.0, float(np.percentile(np.nan_to_num(maps), 99.5)), pictures.RISING)
    slices = []
    for view, ratio in zip(preview.views, maps, strict=True):
        angle = f", {scanner.geometry.angles_deg[view]:.4g}°" if isinstance(scanner.geometry, Orbit) else ""
        slices.append(Slice(f"view {view}{angle}", ratio[::-1], *size_mm))
    return {"figures": figures(slices, scale), "scale": scale}


def _blocks(levels: Volume | None) -> dict[str, Any] | None:
    if levels is None:
        return None
    top = max(0, int(levels.values.max()))
    colours = (_OUTSIDE, *(_LEVELS[min(level, len(_LEVELS) - 1)] for level in range(top + 1)))
    sizes = [
        " x ".join(f"{2**level * step:.3g}" for step in levels.grid.voxel_mm) for level in range(top + 1)
    ]
    names = ["does not scatter", *(f"level {level}: {size} mm" for level, size in enumerate(sizes))]
    return {
        "figures": figures(pictures.middle_slices(levels), Scale(-1, top, colours)),
        "key": list(zip(colours, names, strict=True)),
    }


def _scanner_rows(scanner: Scanner) -> dict[str, str]:
    detector, source = scanner.detector, scanner.source
    rows: dict[str, Any] = {"views": scanner.shape[0]}
    if isinstance(orbit := scanner.geometry, Orbit):
        rows["angles_deg"] = f"{orbit.angles_deg[0]:g} to {orbit.angles_deg[-1]:g}"
        if scanner.parallel:
            gap_mm = orbit.source_to_detector_mm - orbit.source_to_axis_mm
            rows |= {"beam": "parallel", "axis_to_detector_mm": gap_mm}
        else:
            rows |= {name: getattr(orbit, name) for name in ("source_to_axis_mm", "source_to_detector_mm")}
    rows |= {name: getattr(detector, name) for name in ("columns", "rows", "pixel_mm", "offset_mm")}
    rows |= {
        "mean_kev": source.spectrum.mean_kev,
        "bowtie": source.bowtie is not None,
        "grid": detector.grid is not None,
    }
    return dict(_rows(plain(rows)))


def _rows(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _rows(value, f"{prefix}{key}.")
        else:
            yield prefix + key, as_text(value)
