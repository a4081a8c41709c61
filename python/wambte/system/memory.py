"""Refusing work that the machine cannot hold, before anything is allocated."""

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
