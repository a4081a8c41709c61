"""Named values in a scanner's settings file, as lines of key = value or as XML."""

import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

from wambte._values import number, whole
from wambte.errors import InputError
from wambte.io.images.stack import MOST_VIEWS

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

_LARGEST = 1e12


class Fields:
    """Case and spaces in names do not count, and the first value of a name does.

    A name may be "section/key", and may be several with | between, as versions of a program spell it.
    """

    def __init__(self, entries: Iterable[tuple[str, str, str]]) -> None:
        """From sections, keys and values."""
        self._values: dict[str, str] = {}
        for section, key, value in entries:
            for name in (key, f"{section}/{key}"):
                if value := value.strip().strip('"').strip():
                    self._values.setdefault(_plain(name), value)

    def text(self, name: str) -> str:
        return next(filter(None, (self._values.get(_plain(one)) for one in name.split("|"))), "")

    def is_on(self, name: str) -> bool:
        return self.text(name).lower() in ("1", "true", "on", "yes")

    def numbers(self, name: str, count: int) -> list[float]:
        words = re.split(r"[\s;]+", self.text(name).strip("; "))
        if len(words) != count:
            raise InputError(f"{_label(name)} is {self.text(name)[:60]!r}; give {count} numbers")
        return [to_number(word, _label(name)) for word in words]

    def number(self, name: str, default: float | None = None) -> float:
        if text := self.text(name):
            return to_number(text, _label(name))
        if default is None:
            raise InputError(f"{_label(name)} is missing; add it")
        return default

    def positive(self, name: str) -> float:
        return number(self.number(name), _label(name), above=1 / _LARGEST)

    def count(self, name: str) -> int:
        value = self.number(name)
        return whole(int(value) if value.is_integer() else value, _label(name), most=MOST_VIEWS)


def ini_entries(text: str, mark: str = "=") -> list[tuple[str, str, str]]:
    section, entries = "", []
    for line in map(str.strip, text.split("\n")):
        if line.startswith("[") and line.endswith("]"):
            section = line[1:-1]
        elif mark in line:
            key, _, value = line.partition(mark)
            entries.append((section, key, value))
    return entries


def xml_entries(root: "Element") -> list[tuple[str, str, str]]:
    """An element is the section of its attributes, and of the elements in it."""
    entries = []
    for element in root.iter():
        entries += [(element.tag, key, value) for key, value in element.attrib.items()]
        entries += [(element.tag, child.tag, child.text or "") for child in element]
    return entries


def parse_xml(text: str) -> "Element":
    """With no namespaces in its tags."""
    from xml.etree import ElementTree

    if "<!ENTITY" in text:
        raise InputError("it declares XML entities, which such files never do; write it again")
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise InputError(f"this is cut, or is not XML ({error}); copy it again") from error
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def to_number(text: str, name: str) -> float:
    try:
        value = float(text.replace(",", "."))  # A control computer may be set to decimal commas.
    except ValueError:
        raise InputError(f"{name} is {text[:60]!r}; give a number") from None
    if not abs(value) < _LARGEST:
        raise InputError(f"{name} is {text[:60]!r}; give a finite number of a likely size")
    return value


def _plain(name: str) -> str:
    return "".join(name.lower().split())


def _label(name: str) -> str:
    return name.split("|")[0].rpartition("/")[2]
