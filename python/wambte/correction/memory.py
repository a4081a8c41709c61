"""Refusing work that the machine cannot hold, before anything is allocated."""

from collections.abc import Mapping
from pathlib import Path

from wambte.errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_bytes() -> int:
    import psutil

    limits = [int(psutil.virtual_memory().available)]
    for name in _CONTAINER_LIMITS:
        try:
            limits.append(int(Path(name).read_text()))
        except (OSError, ValueError):  # There is no container, or its limit is "max".
            continue
    return min(limits)


def require_memory(needs: Mapping[str, int]) -> None:
    """`needs` maps the mend for each part of the work to its bytes. The error gives that of the largest."""
    needed, available = sum(needs.values()), available_bytes()
    if needed > available:
        raise InputError(
            f"this needs about {needed / 2**30:.1f} GB of memory and {available / 2**30:.1f} GB are free; "
            + max(needs, key=lambda mend: needs[mend])
        )
