"""Rows of slices with their titles and a colour bar, as one PNG file."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from wambte.report.pictures import Scale, Slice

_SLICE_PIXELS = 360
_GAP = 12
_TEXT = 30
_BAR = (256, 14)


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
