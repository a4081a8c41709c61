"""Files with a row for each view: angles, exposures or vectors."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wambte._values import Doubles, as_array
from wambte.errors import InputError
from wambte.io.images.readers import IMAGE_SUFFIXES, RAW_SUFFIXES, SCANNER_SUFFIXES
from wambte.io.text.csv_text import COMMENT, NumberTable, parse_table
from wambte.system.files import PathLike, blame, existing, read_text, suffix_of
from wambte.system.units import DEGREES, unit_in

ANGLE = r"angle|winkel|theta|\bphi\b|\brot|gantry|\b(deg|m?rad)|\u00b0"
VOLTAGE = r"\bkvp?\b|volt"
OUTPUT = r"output|exposure|\bmas?\b|current|dose|chamber|monitor|intensit|flux"
_INDEX = (
    r"^\W*((view|proj(ection)?|frame|ima?ge?)\W*(index|idx|n[or]\.?|num(ber)?|id|#)?|index|idx|n[or]?|i)\W*$"
)
_VECTOR_PARTS = ("source|src|s|ray", r"d|det(ector)?(\W*(middle|cent(re|er)))?", "u", "v")
_OTHER = rf"{_INDEX}|{ANGLE}|{OUTPUT}|\btime|\bfile|\bname"
_SUFFIXES = "|".join(re.escape(s[1:]) for s in (*IMAGE_SUFFIXES, *SCANNER_SUFFIXES, *RAW_SUFFIXES))
_FILE_NAME = re.compile(rf".+\.({_SUFFIXES})", re.IGNORECASE)
_LABEL = re.compile(r"[^\W\d][\w.\-/\\]*\d")
_CELL = re.compile(r'"[^"]*"|[^,;\t|]+')
_FIGURES = re.compile(r"""[-+\u2212\d.,;|eE\s"']*""")
_ONE_COMMA = re.compile(r"\s*([-+]?\d+),([-+]?\d+)\s*")
_SPLIT_BY_COMMA = re.compile(r"(?m)^\s*[-+]?(\d+,\s*[-+]?(\d{1,2}|\d{4,})\.\d+|[\d.]+,(\s+|[-+])[\d.]+)\s*$")


@dataclass(frozen=True)
class ViewList:
    """A number for each view."""

    values: Doubles
    labels: list[str] | None = None
    """What the file calls each view, if it does: a frame's file, or some other name."""

    @property
    def names_files(self) -> bool:
        return self.labels is not None and _FILE_NAME.fullmatch(self.labels[0]) is not None


def read_rows(path: PathLike, columns: int) -> Doubles:
    """Rows of `columns` numbers from text or .npy. A column that counts the rows may come first."""
    if columns == 1:
        return read_list(path, ANGLE).values[:, None]
    with blame(path):
        path = existing(path)
        if suffix_of(path) == ".npy":
            values = _load_array(path)
        else:
            table = parse_table(read_text(path), columns)
            values = table.values
            if columns == 12 and (named := _vector_columns(table.names)):
                return values[np.ix_(_order(values, _spaced(table.names), named[0]), named)]
        if values.shape[1] == columns + 1 and _is_numbering(values[:, 0]):
            values = values[np.argsort(values[:, 0]), 1:]
        if values.shape[1] != columns:
            raise InputError(f"a row has {values.shape[1]} numbers; give {columns} in each")
        return values


def read_list(path: PathLike, wanted: str) -> ViewList:
    """The column whose name matches `wanted`, such as ANGLE, or the only one. Angles come in degrees."""
    with blame(path):
        path, labels = existing(path), None
        if suffix_of(path) == ".npy":
            table = NumberTable(_load_array(path), [], "")
        else:
            text, by_line = _without_labels(_tidied(read_text(path)))
            table = parse_table(text, 2 if by_line or _has_two_columns(text) else 1)
            if by_line and (bare := [n for n in table.lines if n not in by_line]):
                raise InputError(f"line {bare[0]} names no frame, and others do; name one in each row")
            labels = [by_line[n] for n in table.lines] if by_line else None
        if len(table.values) == 1 and len(table.names) < 2 and not labels:  # All on one line.
            table = NumberTable(table.values.T, [], table.notes)
        names = _spaced(table.names) or [""] * table.values.shape[1]
        column = _column(table.values, names, wanted, labelled=bool(labels))
        values = table.values[:, column]
        if wanted == ANGLE:
            values = values * _degrees(names[column], table.notes)
        order = _order(table.values, names, column)
        return ViewList(values[order], labels and [labels[i] for i in order])


def _spaced(names: list[str]) -> list[str]:
    return [name.lower().replace("_", " ") for name in names]


def _vector_columns(names: list[str]) -> list[int] | None:
    """Where the header puts the twelve numbers, if it names them all."""
    found = [
        [
            i
            for i, name in enumerate(_spaced(names))
            if re.fullmatch(rf"({part})\W*{axis}(\W+mm\W*)?", name.strip())
        ]
        for part in _VECTOR_PARTS
        for axis in "xyz"
    ]
    return [places[0] for places in found] if all(len(places) == 1 for places in found) else None


def _tidied(text: str) -> str:
    # Nikon's _ctdata.txt has a small table of settings first, and its .ang has "1: 0.000" on each line.
    text = re.sub(r"(?is)\AProjections\s+Frames.*?\n(?=Projection\s+Angle)", "\n\n", text)
    text = re.sub(r"(?m)^[ \t]*\d+:[ \t]*(?=[-+]?[\d.,]+[ \t]*$)", "", text)
    text = re.sub(r"(?<=\d) ?\u00b0(?=[\s,;\"]|$)", "", text)
    listed = re.fullmatch(r"[\[(]?([^\n]*)", text.strip().rstrip("])"))
    if (
        listed
        and listed[1].count(",") > 1
        and re.fullmatch(r"[-+.\deE]+(\s*,\s*[-+.\deE]+)+", listed[1].strip())
    ):
        return listed[1].replace(",", "\n")  # A list on one line, where no comma can be a decimal mark.
    return text


def _without_labels(text: str) -> tuple[str, dict[int, str]]:
    """Puts the row's number in place of each frame's name, so that the header still fits the columns.

    It gives the names by their lines, from 1.
    """
    by_line: dict[int, str] = {}
    lines = text.split("\n")
    for n, line in enumerate(lines):
        line = COMMENT.split(line, 1)[0]
        for cell in (
            (*re.finditer(r"\S+", line), *_CELL.finditer(line)) if re.search("[a-df-zA-DF-Z]", line) else ()
        ):
            label, rest = cell[0].strip(' "'), line[: cell.start()] + line[cell.end() :]
            is_name = not re.search("[,;|]", label) and (
                _FILE_NAME.fullmatch(label) or _LABEL.fullmatch(label)
            )
            if is_name and any(map(_is_figures, [rest, *_CELL.findall(rest)])):  # The others may be remarks.
                lines[n] = f"{line[: cell.start()]}{len(by_line)}{line[cell.end() :]}"
                by_line[n + 1] = label
                break
    labels = list(by_line.values())
    if len(labels) > 1 and len(set(labels)) < len(labels) and _FILE_NAME.fullmatch(labels[0]):
        ((twice, _),) = Counter(labels).most_common(1)
        raise InputError(f"it lists {twice} twice; keep one")
    rows = sum(any(map(_is_figures, _CELL.findall(line))) for line in lines)
    usable = len(labels) > 1 and len(set(labels)) == len(labels) and 2 * len(labels) > rows
    if not usable:
        return text, {}
    like_the_others = re.sub(r"\d+", r"\\d+", re.escape(labels[0]))
    for n, line in enumerate(lines, 1):
        if n not in by_line and (name := re.match(rf'\s*"?({like_the_others})"?\s*([,;\t|]|$)', line)):
            raise InputError(f"line {n} has no number for {name[1]}; give one, or remove the line")
    return "\n".join(lines), by_line


def _is_figures(text: str) -> bool:
    return bool(_FIGURES.fullmatch(text) and re.search(r"\d", text))


def _has_two_columns(text: str) -> bool:
    """Whether the comma in rows like 0,90 parts two columns. It may as well mark decimals."""
    lines = [COMMENT.split(line, 1)[0] for line in text.split("\n")]
    if _SPLIT_BY_COMMA.search("\n".join(lines)):
        return True
    rows = {n: match for n, line in enumerate(lines) if (match := _ONE_COMMA.fullmatch(line))}
    if len(rows) < max(2, sum(1 for line in lines if re.fullmatch(r"\s*[-+]?[\d.,]+\s*", line)) - 1):
        return False
    if any(re.match(r"0\d", match[2]) for match in rows.values()):  # No one writes a number as 05.
        return False
    above = [line.lstrip("#%!/ ") for line in text.split("\n")[: min(rows)] if re.search(r"[^\W\d_]", line)]
    header = [name.strip(' "').lower().replace("_", " ") for name in above[-1].split(",")] if above else []
    known = [bool(re.search(f"{_INDEX}|{ANGLE}|{OUTPUT}", name)) for name in header]
    if len(header) == 2 and (any(re.search(_INDEX, name) for name in header) or header[0] == ""):
        return True
    if known == [True]:
        return False
    if len(header) == 2 and any(known) and not all(re.search(ANGLE, name) for name in header):
        return True
    first, second = np.array([(float(match[1]), float(match[2])) for match in rows.values()]).T
    if (_is_numbering(first) and np.ptp(second) > 0) or (_is_numbering(second) and len(second) > 10):
        n, match = next(iter(rows.items()))
        raise InputError(
            f"line {n + 1}: the comma in {match[0].strip()!r} may part two columns or mark decimals; "
            "add the header view,angle_deg, or write decimals with a point"
        )
    return False


def _column(values: Doubles, names: list[str], wanted: str, labelled: bool) -> int:
    columns = list(range(values.shape[1]))
    name = "angle_deg" if wanted == ANGLE else "output"
    if all(re.search(_OTHER, told) and not re.search(wanted, told) for told in names):
        raise InputError(f"it has numbers only for {', '.join(map(repr, names))}; add the column {name}")
    if len(columns) == 1:
        return 0
    counting = [i for i in columns if _is_numbering(values[:, i])]
    named = [i for i in columns if re.search(wanted, names[i]) and not re.search(_INDEX, names[i])]
    if len(named) > 1:
        named = [i for i in named if i not in counting] or named
    if len(named) > 1 and wanted == ANGLE:  # The same angles in two units.
        in_degrees = [values[:, i] * (unit_in(names[i], DEGREES) or 1) for i in named]
        named = named[:1] if np.ptp(in_degrees, axis=0).max() < 0.01 else named
    rest = [i for i in columns if i not in counting]
    if not rest and len(columns) == 2:  # Steps of one degree count the rows as well.
        rest = [0] if labelled and np.any(values[:, 0] != np.arange(len(values))) else [1]
    for candidates in (named, [] if named else rest):
        if len(candidates) == 1:
            return candidates[0]
    raise InputError(
        f"a row has {len(columns)} numbers, and no header says which to use; keep one, or name it {name}"
    )


def _order(values: Doubles, names: list[str], column: int) -> list[int]:
    """A spreadsheet may have sorted the rows by another column than the views' numbers."""
    others = [i for i in range(values.shape[1]) if i != column]
    named = [i for i in others if re.search(_INDEX, names[i]) and len(set(values[:, i])) == len(values)]
    numbered = [i for i in others if not names[i] and _is_numbering(values[:, i])]
    return list(np.argsort(values[:, (named + numbered)[0]]) if named or numbered else range(len(values)))


def _degrees(name: str, notes: str) -> float:
    """Of the unit that the column's name tells, or else the text above the numbers."""
    if "\u00b0" in name or (scale := unit_in(name, DEGREES)) == 1:
        return 1.0
    if scale is None and re.search(r"[(\[/]\W*(turns?|rev\w*|steps?|counts|arc ?(min|sec)|mdeg)\W*$", name):
        raise InputError(f"the column {name!r} is in no known unit; give degrees or radians")
    told = {unit_in(word, DEGREES) for word in re.findall(r"[^\W\d_]+", notes)} - {None}
    return scale or (told.pop() if len(told) == 1 and "\u00b0" not in notes else None) or 1.0


def _is_numbering(column: Doubles) -> bool:
    ordered = np.sort(column)
    return bool(ordered[0] in (0, 1) and np.all(np.diff(ordered) == 1))


def _load_array(path: Path) -> Doubles:
    try:
        values = np.load(path, mmap_mode="r", allow_pickle=False)  # Which believes no size that it is told.
    except Exception as error:  # A damaged header may raise anything.
        raise InputError(f"this is no whole .npy file of numbers ({error}); save it again") from error
    values = np.array(np.atleast_1d(as_array(values, "it")), np.float64)
    if values.size == 0 or not np.isfinite(values).all():
        raise InputError("it is empty, or holds NaN or infinity; give finite numbers")
    return np.asarray(values.reshape(len(values), -1))
