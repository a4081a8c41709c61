"""Checks that turn what users pass into clean numbers and arrays."""

import difflib
import math
from collections.abc import Callable, Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wambte.errors import InputError

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Progress = Callable[[float], None]
"""Called now and then with the share of the work that is done. An exception from it stops the work."""

_DLPACK_CPU = 1


def _plain(value: Any) -> Any:
    """Python's own numbers for an array of any library that has no axis or one."""
    return value.tolist() if getattr(value, "ndim", 2) < 2 and hasattr(value, "tolist") else value


def number(value: Any, name: str, *, above: float | None = None, at_least: float | None = None) -> float:
    value = _plain(value)
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} is {value!r}; give a finite number")
    result = float(value)
    if above is not None and result <= above:
        raise InputError(f"{name} is {result:g}; it must be above {above:g}")
    if at_least is not None and result < at_least:
        raise InputError(f"{name} is {result:g}; it must be at least {at_least:g}")
    return result


def whole(value: Any, name: str, least: int = 1, most: int = 2**31 - 1) -> int:
    value = _plain(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} is {value!r}; give a whole number from {least} to {most}")
    return int(value)


def numbers(value: Any, name: str, count: int, *, above: float | None = None) -> tuple[float, ...]:
    """`count` numbers; a single one stands for all."""
    value = _plain(value)
    values = list(value) if isinstance(value, Iterable) else [value] * count
    if len(values) != count:
        raise InputError(f"{name} is {value!r}; give {count} numbers")
    return tuple(number(v, name, above=above) for v in values)


def choice(value: Any, name: str, known: Iterable[str]) -> str:
    names = list(known)
    if value in names:
        return str(value)
    near = difflib.get_close_matches(str(value), names, 1)
    hint = f"did you mean {near[0]!r}? " if near else ""
    raise InputError(f"{name} is {value!r}; {hint}use one of: {', '.join(names)}")


def as_array(value: Any, name: str) -> NDArray[Any]:
    """A NumPy array of real numbers, from an array, a sequence, or anything with DLPack on any device."""
    if hasattr(value, "__dlpack__") and not isinstance(value, np.ndarray):
        try:
            value = _from_dlpack(value)
        except (BufferError, RuntimeError, TypeError, ValueError) as error:
            raise InputError(
                f"{name} cannot be read through DLPack ({error}); give it as a float32 array on the CPU"
            ) from error
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from error
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} holds {array.dtype} values; give real numbers")
    return array


def _from_dlpack(value: Any) -> NDArray[Any]:
    try:
        return np.from_dlpack(value, device="cpu")
    except (BufferError, TypeError):  # Before DLPack 1.0, neither side can ask for a copy to the host.
        on_host = value.__dlpack_device__()[0] == _DLPACK_CPU
        to_host = (
            None if on_host else getattr(value, "cpu", None) or getattr(value, "get", None)
        )  # torch, CuPy
        return np.from_dlpack(to_host() if to_host else value)


def series(value: Any, name: str) -> Doubles:
    """A private, read-only row of finite numbers."""
    array = np.atleast_1d(as_array(value, name)).astype(np.float64)
    if array.ndim != 1 or array.size == 0 or not np.isfinite(array).all():
        raise InputError(f"{name} must be a flat, non-empty list of finite numbers")
    array.flags.writeable = False
    return array


def curve(x: Any, y: Any, x_name: str, y_name: str) -> tuple[Doubles, Doubles]:
    """A table of y >= 0, sorted by x."""
    xs, ys = series(x, x_name), series(y, y_name)
    if xs.size != ys.size:
        raise InputError(f"{x_name} has {xs.size} values and {y_name} has {ys.size}; give one for each")
    order = np.argsort(xs, kind="stable")
    xs, ys = xs[order], ys[order]
    if (repeats := xs[1:][np.diff(xs) == 0]).size:
        raise InputError(f"{x_name} lists {repeats[0]:g} twice; keep one")
    if ys.min() < 0:
        raise InputError(f"{y_name} is {ys.min():g} at {x_name} {xs[ys.argmin()]:g}; it cannot be negative")
    return series(xs, x_name), series(ys, y_name)


def settle(instance: object, **values: object) -> None:
    """Stores checked values in a frozen dataclass."""
    for name, value in values.items():
        object.__setattr__(instance, name, value)


def part_of(progress: Progress | None, start: float, stop: float) -> Progress | None:
    """The callback for a step that is this part of the whole."""
    return None if progress is None else lambda share: progress(start + share * (stop - start))
