"""Which frame goes with which row of a list, where the names of the frames or the list tell."""

from collections.abc import Sequence
from pathlib import Path, PureWindowsPath

import numpy as np

from wambte._values import Doubles
from wambte.errors import InputError
from wambte.io.images.finding import folded
from wambte.io.images.naming import named_angles
from wambte.io.text.lists import ViewList

_ROUNDED_DEG = 0.051  # Names often have one decimal.


def in_listed_order(files: list[Path], angles: ViewList, *, by_angle: bool) -> list[Path]:
    """The frames that the list names, or `by_angle` those named by its angles. Others stay as given."""
    if (places := _places(files, angles)) is not None:
        return [files[place] for place in places]
    named = named_angles(files) if by_angle and len(files) == len(angles.values) else None
    if named is None or np.abs(np.sort(named) - np.sort(angles.values)).max() > _ROUNDED_DEG:
        return files
    return [files[place] for place in np.argsort(named)[np.argsort(np.argsort(angles.values))]]


def values_for(files: Sequence[Path], listed: ViewList) -> Doubles:
    """In the order of these frames."""
    places = _places(files, listed) if len(files) > 1 else None
    return listed.values if places is None else listed.values[np.argsort(places)]


def _places(files: Sequence[Path], listed: ViewList) -> list[int] | None:
    """Of each row's frame among the files. The list may leave out their suffixes, or have older ones."""
    if listed.labels is None:
        return None
    known = {folded(name): i for i, file in enumerate(files) for name in (file.stem, file.name)}
    paths = map(PureWindowsPath, listed.labels)
    places = [
        known.get(folded(p.name), known.get(folded(p.stem) if listed.names_files else "", -1)) for p in paths
    ]
    if -1 in places and (listed.names_files or max(places) >= 0):
        raise InputError(
            f"it lists {listed.labels[places.index(-1)]}, which is not among the frames; mend it"
        )
    if -1 not in places and len(set(places)) < len(places):
        raise InputError("it lists frames of the same name; give each its own")
    return None if -1 in places else places
