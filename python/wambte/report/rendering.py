"""What the pages share: their templates, pictures and versions."""

import platform
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import jinja2

from wambte._version import __version__
from wambte.report import pictures
from wambte.report.pictures import Scale, Slice


@dataclass(frozen=True)
class Figure:
    caption: str
    uri: str
    width_mm: float
    height_mm: float


def render(path: Path, template: str, content: Mapping[str, Any]) -> None:
    """Everything that comes from a user goes through the template's escaping."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        figure=as_text, percent=lambda share: "-" if share is None else f"{100 * share:.3g} %"
    )
    path.write_text(environment.get_template(template).render(content), encoding="utf-8", errors="replace")


def versions() -> dict[str, str]:
    """Of all that the numbers depend on."""
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "xraylib", "spekpy")}
    return {"wambte": __version__, "Python": platform.python_version(), **libraries}


def figures(slices: list[Slice], scale: Scale, label: str = "") -> list[Figure]:
    return [
        Figure(f"{label}{s.name}", pictures.data_uri(scale.paint(s.values)), s.width_mm, s.height_mm)
        for s in slices
    ]


def as_text(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(as_text, value[:8])) + (", …" if len(value) > 8 else "")
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 100 and abs(value) < 1e9 else f"{value:.3g}"
    return "-" if value is None else str(value)
