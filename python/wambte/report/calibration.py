"""One self-contained HTML page about a calibration."""

from pathlib import Path
from typing import Any

import numpy as np

from wambte.calibration import Calibration
from wambte.report import charts, pictures
from wambte.report.rendering import figures, render, versions
from wambte.system.outputs import plain

_UNITS = {"offset": "mm", "roll": "degrees", "field": "mm", "spectrum": "keV", "response": "mm"}


def write_calibration_page(path: Path, title: str, calibration: Calibration) -> None:
    report, output = plain(calibration.report), calibration.scan.tube_output
    rows = [
        {"name": name, **value, "within": _within(name, value)} for name, value in report["values"].items()
    ]
    exposure = None
    if report["values"]["exposure"]["status"] == "found":
        exposure = charts.profile(np.arange(len(output)), {"exposure": output}, "view", "over the flat's")
    content = {"title": title, "report": report, "rows": rows, "exposure": exposure, "versions": versions()}
    render(path, "calibration.html", content | {"volumes": _volumes(calibration)})


def _within(name: str, value: dict[str, Any]) -> str:
    if (sigma := value["uncertainty"]) is None:
        return ""
    return f"± {sigma:.2g} {_UNITS[name]}" if name in _UNITS else f"± {100 * sigma:.2g} %"


def _volumes(calibration: Calibration) -> dict[str, Any] | None:
    if calibration.before is None or calibration.after is None:
        return None
    window = pictures.body_scale(calibration.after.values, "per_mm")
    return {
        "before": figures(pictures.middle_slices(calibration.before), window, "as stated, "),
        "after": figures(pictures.middle_slices(calibration.after), window, "calibrated, "),
        "window": window,
    }
