"""Tables of numbers as people and spreadsheets save them.

Titles, comments, footers and columns of remarks are passed over. A row of data with a slip in it never is.
"""

import csv
import itertools
import math
import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wambte._values import Doubles
from wambte.errors import InputError

_DELIMITERS = (";", "\t", "|", ",", " ")  # A comma may be a decimal mark, so the others are tried first.
COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A)|//|^\s*[%!]")  # But #DIV/0! is a spreadsheet's error.
_GROUP_MARK = re.compile("(?<=\\d)[ '\u2019\u00a0\u202f\u2009](?=\\d{3}(?!\\d))")
_NUMBER = re.compile(
    r"(?!.*,\d*\.\d*,|.*\.\d*,\d*\.)[+-]?(\d[\d.,]*(?<!,)|[.,]\d+)([eEdD][+-]?\d+)?", re.ASCII
)
_MARKS = ((",", "."), (".", ","))
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?") for mark, other in _MARKS
}
_NO_VALUE = re.compile(r"[+-]?(nan|inf|infinity)|n/?a|null|none|#.*|\W*", re.IGNORECASE)
_HEDGED = re.compile(r"(ca?|circa|about|approx|around|etwa|env|max|min)\.? ?[-+]?[\d.,]+ *", re.IGNORECASE)

_Cells = list[tuple[int, str]]
"""Line numbers and texts."""


@dataclass(frozen=True)
class NumberTable:
    values: Doubles
    """Rows x columns."""
    names: list[str]
    """The header, one name for each column; empty if there is none."""
    notes: str
    """All the text above the numbers."""
    lines: tuple[int, ...] = ()
    """Each row's line in the text, from 1."""


@dataclass(frozen=True)
class _Row:
    line: int
    cells: list[str]
    spaced: bool

    @cached_property
    def numeric(self) -> tuple[int, ...]:
        return tuple(i for i, cell in enumerate(self.cells) if _NUMBER.fullmatch(_bare(cell)))

    @cached_property
    def words(self) -> list[str]:
        return [cell for i, cell in enumerate(self.cells) if cell and i not in self.numeric]

    @property
    def data(self) -> tuple[int, ...]:
        """Where its numbers are, if the rest can only be remarks. After a space, a word may be a unit."""
        plain = not self.words or not (self.spaced or any(re.match(r"\W*\d", word) for word in self.words))
        return self.numeric if plain else ()


def parse_table(text: str, least_columns: int) -> NumberTable:
    lines = text.split("\n")
    bare = [(n, COMMENT.split(line, 1)[0]) for n, line in enumerate(lines, 1)]
    bare = [(n, line) for n, line in bare if line.strip(' \t\u00a0;,|"')]
    delimiter = max(_DELIMITERS, key=lambda d: _score(_rows(bare[:200], d), d, least_columns))
    rows = _rows(bare, delimiter)
    patterns = Counter(row.data for row in rows if len(row.data) >= least_columns)
    if not patterns:
        last = f" (line {bare[-1][0]} is {bare[-1][1].strip()[:60]!r})" if bare else ""
        raise InputError(
            f"no row has {least_columns} plain numbers{last}; give them with no units, "
            "and with commas, semicolons or tabs between"
        )
    used = max(patterns, key=lambda pattern: (patterns[pattern], len(pattern)))
    found = [i for i, row in enumerate(rows) if row.data == used]
    before, after = rows[: found[0]], rows[found[-1] + 1 :]
    # Two files joined repeat their header.
    body = [row for row in rows[found[0] : found[-1] + 1] if not before or row.cells != before[-1].cells]
    for row in [*_spoilt_start(before, used), *body, *(row for row in after if _is_spoilt(row, used))]:
        if row.data != used:
            raise InputError(
                f"line {row.line} is {lines[row.line - 1].strip()[:60]!r}, where {len(used)} numbers "
                f"should be, as on line {body[0].line}; mend or remove it"
            )
    columns = [[(row.line, _bare(row.cells[i])) for row in body] for i in used]
    values = np.array([_to_floats(cells, _decimal_mark(cells, columns, delimiter)) for cells in columns]).T
    above = lines[: body[0].line - 1]
    return NumberTable(
        values, _names(above, delimiter, body[0]), "\n".join(above), tuple(r.line for r in body)
    )


def _rows(lines: _Cells, delimiter: str) -> list[_Row]:
    return [_Row(n, _split(line, delimiter), delimiter == " ") for n, line in lines]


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


def _score(rows: list[_Row], delimiter: str, least_columns: int) -> tuple[int, bool]:
    good = sum(len(row.data) >= least_columns for row in rows)
    # "1,5" alone on a line is one number or two. A header of two names makes it two.
    headed = bool(rows) and len(rows[0].words) > 1
    return good, headed and delimiter != " "


def _is_spoilt(row: _Row, used: tuple[int, ...]) -> bool:
    """Whether a row next to the numbers is one of them with a slip, and no title, setting or total."""
    first = row.cells[used[0]] if used[0] < len(row.cells) else ""
    if len(used) == 1:
        hedged = _HEDGED.fullmatch(" ".join(row.cells))
        return bool(hedged or re.fullmatch(r"\W?\d\S*", first) or (first and _NO_VALUE.fullmatch(first)))
    is_label = not (re.search(r"\d", first) or _NO_VALUE.fullmatch(first))
    return bool(set(row.numeric) & set(used)) and not is_label and not (row.spaced and len(row.words) > 1)


def _spoilt_start(before: list[_Row], used: tuple[int, ...]) -> list[_Row]:
    """Rows with numbers in them that stand between the header and the first clean row."""
    near = list(itertools.takewhile(lambda row: set(row.numeric) & set(used), reversed(before)))[::-1]
    above = before[: len(before) - len(near)]
    if above and not above[-1].spaced and len(above[-1].words) >= max(len(used), 2):
        return near
    return [row for row in near or before[-1:] if _is_spoilt(row, used)]


def _names(above: list[str], delimiter: str, first: _Row) -> list[str]:
    """The last line of text above the numbers, comment or not, if it has a cell for each column."""
    lines = [line.lstrip("#%!/ ") for line in above if re.search(r"[^\W\d_]", line)][-2:]
    if delimiter == " ":
        lines = [re.sub(r"\s+(?=[\[(])|\s:(?=\s)", "", line) for line in lines]
    headers = [_split(line, delimiter) for line in lines]
    if not headers or len(headers[-1]) <= first.data[-1] or any(headers[-1][len(first.cells) :]):
        return []
    names = [headers[-1][i] for i in first.data]
    if len(headers[0]) == len(headers[-1]) and all(len(name.strip("[]()")) <= 4 for name in names):
        names = [" ".join(header[i] for header in headers) for i in first.data]  # Under a row of units.
    return names


def _to_floats(cells: _Cells, decimal_mark: str) -> list[float]:
    grouping = "." if decimal_mark == "," else ","
    values = []
    for line, cell in cells:
        plain = cell.replace(grouping, "") if _GROUPED[grouping].fullmatch(cell) else cell
        try:
            value = float("nan" if grouping in plain else plain.replace(",", ".").lower().replace("d", "e"))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise InputError(
                f"line {line}: {cell!r} is no finite number, or has another decimal mark than the rest; "
                "write all numbers like 1234.5"
            )
        values.append(value)
    return values


def _decimal_mark(column: _Cells, columns: list[_Cells], delimiter: str) -> str:
    """From a number that can be read only one way: in this column, or else in any."""
    everything = [cell for cells in columns for cell in cells]
    commas = [(line, cell) for line, cell in everything if "," in cell]
    if not commas or not any(mark in cell for _, cell in column for mark in ",."):
        return "."
    for cells in (column, everything):
        for (_, cell), (mark, other) in itertools.product(cells, _MARKS):
            if _GROUPED[other].fullmatch(cell) and (mark in cell or cell.count(other) > 1):
                return mark
            if mark in cell and other not in cell and not _GROUPED[mark].fullmatch(cell):
                return mark
    if delimiter == ";" and not any("." in cell for _, cell in everything):
        return ","  # Spreadsheets write semicolons because the comma is taken.
    raise InputError(
        f"line {commas[0][0]}: the comma in {commas[0][1]!r} may mark decimals or thousands; "
        "write numbers like 1234.5"
    )
