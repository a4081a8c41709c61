"""Tables of typed keys, checked against their annotations.

A validation library would do the same, but importing one took a fifth of a small correction's time.
"""

import difflib
import inspect
import math
import reprlib
from collections.abc import Iterator, Mapping, Sequence
from types import NoneType, UnionType
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, TypeVar, Union, get_args, get_origin

from wambte.errors import InputError

_MOST_FAULTS = 5
_WANTED = {
    float: "a number, with no quotes or unit",
    int: "a whole number",
    str: "text in quotes",
    bool: "true or false",
    list: "a list in square brackets",
    dict: "a table",
}


class Within(NamedTuple):
    """In `Annotated`, the limits of a whole number or of a list's length. Text there says what to give."""

    least: int
    most: float = math.inf


class Keys:
    """A table. Each annotated attribute is a key, which is needed unless it has a default."""

    one_of: ClassVar[tuple[str, ...]] = ()
    model_fields: ClassVar[dict[str, Any]] = {}
    """Each key's type."""

    def __init_subclass__(cls) -> None:
        cls.model_fields = cls.model_fields | inspect.get_annotations(cls)

    def __init__(self, **checked: Any) -> None:
        vars(self).update(checked)

    def __iter__(self) -> Iterator[tuple[str, Any]]:
        return ((key, getattr(self, key)) for key in self.model_fields)

    def given(self, *but: str) -> dict[str, Any]:
        """The keys that the file sets."""
        return {key: value for key, value in vars(self).items() if key not in but}

    def document(self) -> dict[str, Any]:
        """The keys that the file sets, at every depth, as TOML has them."""
        return {key: _plain(value) for key, value in vars(self).items()}


Table = TypeVar("Table", bound=Keys)


def checked(kind: type[Table], document: Mapping[str, Any], homes: Mapping[str, type[Keys]]) -> Table:
    """`homes` are the tables, by name, that a misplaced key may be pointed to."""
    checker = _Checker(homes)
    table: Table = checker.value(kind, document, "")
    if checker.faults:
        raise InputError("; also, ".join(checker.faults[:_MOST_FAULTS]))
    return table


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return value.document() if isinstance(value, Keys) else value


def _toml_type(kind: Any) -> type:
    origin: type = get_origin(kind) or kind
    if origin is Annotated:  # type: ignore[comparison-overlap]
        return _toml_type(get_args(kind)[0])
    return list if origin is Sequence else dict if issubclass(origin, Keys) else origin


def _is_a(value: Any, kind: Any) -> bool:
    return type(value) is _toml_type(kind) or (type(value) is int and _toml_type(kind) is float)


class _Checker:
    def __init__(self, homes: Mapping[str, type[Keys]]) -> None:
        self.homes = homes
        self.faults: list[str] = []

    def value(self, kind: Any, value: Any, key: str, wanted: str | None = None) -> Any:
        origin, parts = get_origin(kind), get_args(kind)
        if origin is Annotated:
            if isinstance(parts[1], Within) and _is_a(value, parts[0]):
                self._limits(parts[1], value, key)
            return self.value(parts[0], value, key, parts[1] if isinstance(parts[1], str) else wanted)
        if origin in (Union, UnionType):  # The TOML type picks the member, so that a fault is told once.
            members = [member for member in parts if member is not NoneType]
            fitting = (member for member in members if len(members) > 1 and _is_a(value, member))
            return self.value(next(fitting, members[0]), value, key, wanted)
        if origin is Literal:
            if value not in parts:
                self._refuse(key, value, " or ".join(f'"{word}"' for word in parts))
        elif not _is_a(value, kind):
            self._refuse(key, value, wanted or _WANTED[_toml_type(kind)])
        elif isinstance(value, list):
            return [self.value(parts[0], item, f"{key}[{i}]") for i, item in enumerate(value)]
        elif origin is dict:
            return {name: self.value(parts[1], item, f"{key}.{name}") for name, item in value.items()}
        elif isinstance(value, dict):
            return self._table(kind, value, f"{key}." if key else "")
        elif kind in (int, float) and not abs(value) < (2**63 if isinstance(value, int) else math.inf):
            self._refuse(key, value, "a finite number")
        elif kind is float:
            return float(value)
        return value

    def _table(self, kind: type[Keys], given: dict[str, Any], prefix: str) -> Keys | None:
        if unknown := [key for key in given if key not in kind.model_fields]:
            self.faults.append(self._unknown(prefix, unknown[0], list(kind.model_fields)))
            return None
        if kind.one_of and sum(key in given for key in kind.one_of) != 1:
            self.faults.append(f"{prefix.rstrip('.')} needs exactly one of {', '.join(kind.one_of)}")
            return None
        for key in kind.model_fields:
            if key not in given and not hasattr(kind, key):
                self.faults.append(f"{prefix}{key} is missing; add it")
        return kind(**{key: self.value(kind.model_fields[key], given[key], prefix + key) for key in given})

    def _limits(self, limits: Within, value: Any, key: str) -> None:
        size = len(value) if isinstance(value, list) else value
        if not limits.least <= size <= limits.most:
            span = f"from {limits.least} to {limits.most}"
            span = f"at least {limits.least}" if limits.most == math.inf else span
            span = str(limits.least) if limits.least == limits.most else span
            self._refuse(key, value, f"a list of {span}" if isinstance(value, list) else span)

    def _refuse(self, key: str, value: Any, wanted: str) -> None:
        try:
            shown = reprlib.repr(value)[:60]
        except ValueError:  # Python does not print a number of thousands of digits.
            shown = "too long"
        self.faults.append(f"{key} is {shown}; give {wanted}")

    def _unknown(self, prefix: str, key: str, known: list[str]) -> str:
        homes = [f"[{name}]" for name, table in self.homes.items() if key in table.model_fields]
        longer = [name for name in known if name.startswith(key.lower() + "_")]
        nearest = (longer or difflib.get_close_matches(key.lower()[:80], known, 1, 0))[0]
        if key == "format" or homes:
            home = "in " + " or ".join(homes) if homes else "above the first table"
            hint = f"it belongs {home}; the nearest here is"
        else:
            hint = "the nearest known one is"
        return f"unknown key {prefix}{key[:80]}; {hint} {prefix}{nearest}"
