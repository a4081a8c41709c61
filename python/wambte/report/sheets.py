"""Several slices with their titles, as one PNG file."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from wambte._values import Doubles, Floats
from wambte.report.pictures import Scale, Slice

_SLICE_PIXELS = 360
_GAP = 12
_TEXT = 30
_BAR = (256, 14)
_CURVES = (("#f29e4c", "-"), ("#4cc3f2", "-"), ("#ffffff", ":"))


def save_sheet(path: Path, rows: Mapping[str, Sequence[Slice]], scale: Scale) -> None:
    slices = [one for row in rows.values() for one in row]
    zoom = _SLICE_PIXELS / max(max(one.width_mm, one.height_mm) for one in slices)
    row_height = _TEXT + round(zoom * max(one.height_mm for one in slices)) + _GAP
    width = _GAP + (_SLICE_PIXELS + _GAP) * max(map(len, rows.values()))
    sheet = Image.new("RGB", (width, _GAP + row_height * len(rows) + _TEXT), "white")
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(18)
    top = _GAP
    for title, row in rows.items():
        pen.text((_GAP, top), title, "black", font)
        for column, one in enumerate(row):
            size = round(zoom * one.width_mm), round(zoom * one.height_mm)
            image = scale.paint(one.values).convert("RGB").resize(size, Image.Resampling.BILINEAR)
            sheet.paste(
                image,
                (_GAP + column * (_SLICE_PIXELS + _GAP), top + (_TEXT + row_height - _GAP - size[1]) // 2),
            )
        top += row_height
    left = (width - _BAR[0]) // 2
    sheet.paste(scale.paint(np.tile(np.linspace(scale.low, scale.high, _BAR[0]), (_BAR[1], 1))), (left, top))
    pen.rectangle((left - 1, top - 1, left + _BAR[0], top + _BAR[1]), outline="grey")
    pen.text((left - _GAP, top - 4), f"{scale.low:g}", "black", font, anchor="ra")
    pen.text((left + _BAR[0] + _GAP, top - 4), f"{scale.high:g} {scale.unit}", "black", font)
    sheet.save(path)


def save_comparison(
    path: Path,
    title: str,
    columns: Mapping[str, Sequence[Slice]],
    scale: Scale,
    across_mm: Doubles,
    profiles: Sequence[Floats],
) -> None:
    """Three volumes side by side: before, after and the truth. Under them is a profile across each."""
    from matplotlib.figure import Figure

    count = len(next(iter(columns.values())))
    figure = Figure(figsize=(11, 3.5 * count + 3.2), facecolor="black", layout="constrained")
    figure.suptitle(f"{title} Window: {scale.low:g} to {scale.high:g} {scale.unit}.", color="white")
    cells = figure.add_gridspec(count + 1, len(columns), height_ratios=[*[1] * count, 0.7])
    chart = figure.add_subplot(cells[count, :], facecolor="black", xlabel="x (mm)", ylabel=scale.unit)
    for column, (name, slices) in enumerate(columns.items()):
        for row, one in enumerate(slices):
            axes = figure.add_subplot(cells[row, column])
            box = (0, one.width_mm, 0, one.height_mm)
            axes.imshow(
                one.values, "gray", vmin=scale.low, vmax=scale.high, extent=box, interpolation="bicubic"
            )
            axes.set_axis_off()
            axes.set_title("" if row else name, color=_CURVES[column][0])
        colour, style = _CURVES[column]
        chart.plot(across_mm, profiles[column], style, color=colour, linewidth=1.5)
    chart.set_ylim(scale.low, scale.high)
    chart.set_title(f"Across the middle of the {slices[0].name} slice", color="white")
    chart.tick_params(colors="white")
    chart.spines[:].set_color("grey")
    for label in (chart.xaxis.label, chart.yaxis.label):
        label.set_color("white")
    figure.savefig(path, dpi=100)
