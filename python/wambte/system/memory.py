"""Memory: refusing work that the machine cannot hold, and reusing what was freed."""

import ctypes
import sys
from collections.abc import Mapping

from wambte.errors import InputError

_SURELY_FITS_BYTES = 2**27


def require_memory(needs: Mapping[str, int]) -> None:
    """`needs` maps the mend for each part of the work to its bytes. The error gives that of the largest."""
    if (needed := sum(needs.values())) <= _SURELY_FITS_BYTES:
        return
    from wambte.system.files import memory_bytes

    if needed > (limit := memory_bytes()):
        raise InputError(
            f"this needs about {needed / 1e9:.3g} GB of memory, and the machine has {limit / 1e9:.3g} GB; "
            + max(needs, key=lambda mend: needs[mend])
        )


def keep_freed_memory() -> None:
    """Has glibc reuse small images instead of mapping new pages for each. It is for the whole process."""
    trim_threshold, mmap_threshold = -1, -3
    if mallopt := sys.platform == "linux" and getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(trim_threshold, 2**27)
        mallopt(mmap_threshold, 2**24)
