"""Tables of numbers as people and spreadsheets save them."""

import csv
import re
from dataclasses import dataclass

import numpy as np

from wambte._values import Doubles
from wambte.errors import InputError

_DELIMITERS = (";", "\t", "|", ",", " ")  # A comma may be a decimal mark, so the others are tried first.
_COMMENT = re.compile(r"#|//|^\s*[%!]")
_GROUP_MARK = re.compile("(?<=\\d)[ '\u2019\u00a0\u202f\u2009](?=\\d{3}(?!\\d))")
_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([eEdD][+-]?\d+)?", re.ASCII)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?") for mark, other in (",.", ".,")
}
_NO_VALUE = re.compile(r"[+-]?(nan|inf\w*)|n/?a|null|none|-|", re.IGNORECASE)


@dataclass(frozen=True)
class NumberTable:
    values: Doubles
    """Rows x columns."""
    names: list[str]
    """The header, one name for each column; empty if there is none."""
    notes: str
    """All the text above the numbers."""


@dataclass(frozen=True)
class _Row:
    line: int
    cells: list[str]

    @property
    def is_numbers(self) -> bool:
        filled = [cell for cell in self.cells if cell]
        return bool(filled) and all(_NUMBER.fullmatch(_bare(cell)) for cell in filled)


def parse_table(text: str, least_columns: int) -> NumberTable:
    lines = text.split("\n")
    bare = [(n, _COMMENT.split(line, 1)[0]) for n, line in enumerate(lines, 1)]
    bare = [(n, line) for n, line in bare if line.strip(' \t\u00a0;,|"')]
    delimiter = max(_DELIMITERS, key=lambda d: _score(bare, d, least_columns))
    rows = [_Row(n, _split(line, delimiter)) for n, line in bare]
    numeric = [i for i, row in enumerate(rows) if row.is_numbers and _filled(row) >= least_columns]
    if not numeric:
        wanted = "numbers" if least_columns == 1 else f"at least {least_columns} numbers"
        raise InputError(f"no row has {wanted}; give a plain table, with commas, semicolons or tabs between")
    body = rows[numeric[0] : numeric[-1] + 1]
    used = [i for i, cell in enumerate(body[0].cells) if cell]
    before, after = rows[: numeric[0]], rows[numeric[-1] + 1 :]
    header = before[-1].cells if before else None
    body = [row for row in body if row.cells != header]  # Two files joined repeat their header.
    for row in body + [row for row in before[-1:] + after if _is_spoilt_data(row, used)]:
        if not row.is_numbers or [i for i, cell in enumerate(row.cells) if cell] != used:
            raise InputError(
                f"line {row.line} is {lines[row.line - 1].strip()[:60]!r}, where {len(used)} numbers "
                f"should be, as on line {body[0].line}; mend or remove it"
            )
    cells = [(row.line, _bare(row.cells[i])) for row in body for i in used]
    values = np.array(_to_floats(cells, delimiter)).reshape(len(body), len(used))
    above = lines[: body[0].line - 1]
    return NumberTable(values, _names(above, delimiter, used), "\n".join(above))


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip('"') for cell in line.split()]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


def _bare(cell: str) -> str:
    return _GROUP_MARK.sub("", cell.strip("'=\"\u200b\ufeff")).replace("\u2212", "-")


def _filled(row: _Row) -> int:
    return sum(map(bool, row.cells))


def _score(lines: list[tuple[int, str]], delimiter: str, least_columns: int) -> tuple[int, bool]:
    rows = [_Row(n, _split(line, delimiter)) for n, line in lines[:200]]
    good = [row for row in rows if row.is_numbers and _filled(row) >= least_columns]
    # "1,5" alone on a line is one number or two. The header decides; a list of numbers takes it as one.
    cut = any(len(row.cells) > 1 for row in rows) and (delimiter != "," or len(rows[0].cells) > 1)
    return len(good), cut and (delimiter != " " or least_columns > 1)


def _is_spoilt_data(row: _Row, used: list[int]) -> bool:
    """Whether a row next to the numbers is one of them with a slip, and no title or footer."""
    cells = [row.cells[i] if i < len(row.cells) else "" for i in used]
    numeric = [bool(_NUMBER.fullmatch(_bare(cell))) for cell in cells]
    if len(cells) == 1:
        return bool(re.fullmatch(r"[+-]?\d\S*", cells[0]) or _NO_VALUE.fullmatch(cells[0]))
    starts_as_data = re.match(r"[+-]?\.?\d", cells[0]) or (cells[0] and _NO_VALUE.fullmatch(cells[0]))
    return any(numeric) and bool(starts_as_data) and _filled(row) <= len(used)


def _names(above: list[str], delimiter: str, used: list[int]) -> list[str]:
    """The nearest line above the numbers, comment or not, that has a cell for each column."""
    lines = [line.lstrip("#%!/ ") for line in above if re.search(r"[^\W\d_]", line)]
    if not lines:
        return []
    line = re.sub(r"\s+(?=[\[(])", "", lines[-1]) if delimiter == " " else lines[-1]
    cells = _split(line, delimiter)
    if len(cells) <= used[-1] or any(cells[used[-1] + 1 :]):
        return []
    names = [cells[i] for i in used]
    if len(lines) > 1 and all(len(name.strip("[]()")) <= 4 for name in names):  # A row of units.
        upper = _split(lines[-2], delimiter)
        if len(upper) == len(cells) and len(used) > 1:
            names = [f"{upper[i]} {name}" for i, name in zip(used, names, strict=True)]
    return names


def _to_floats(cells: list[tuple[int, str]], delimiter: str) -> list[float]:
    grouping = "." if _decimal_mark(cells, delimiter) == "," else ","
    values = []
    for line, cell in cells:
        plain = cell.replace(grouping, "") if _GROUPED[grouping].fullmatch(cell) else cell
        try:
            value = float("nan" if grouping in plain else plain.replace(",", ".").lower().replace("d", "e"))
        except ValueError:
            value = float("nan")
        if not np.isfinite(value):
            raise InputError(
                f"line {line}: {cell!r} is no finite number, or has another decimal mark than the rest; "
                "write all numbers like 1234.5"
            )
        values.append(value)
    return values


def _decimal_mark(cells: list[tuple[int, str]], delimiter: str) -> str:
    commas = [(line, cell) for line, cell in cells if "," in cell]
    if not commas:
        return "."
    for mark, other in (",.", ".,"):
        if any(mark in cell and not _GROUPED[mark].fullmatch(cell) for _, cell in cells):
            return mark
        if any(cell.count(other) > 1 for _, cell in cells):
            return mark
    if delimiter == ";" and not any("." in cell for _, cell in cells):
        return ","  # Spreadsheets write semicolons because the comma is taken.
    raise InputError(
        f"line {commas[0][0]}: the comma in {commas[0][1]!r} may mark decimals or thousands; "
        "write numbers like 1234.5"
    )
