"""What the core finds out about GPUs, for the log and for `wambte info`."""

import functools
import logging
from typing import Any

from wambte import _core

_log = logging.getLogger("wambte")


@functools.lru_cache(maxsize=32)
def tell(device: str, note: str, unexpected: bool) -> None:
    """The core calls this with the reason for each choice; a reason is logged once."""
    usual = logging.DEBUG if device == "cpu" else logging.INFO  # Most machines have no GPU, and want none.
    _log.log(logging.WARNING if unexpected else usual, "the device is %s: %s", device, note)


def facts() -> dict[str, Any]:
    """Which devices there are, and which "auto" takes. That tries the GPUs."""
    found, automatic = _core.gpu_inventory(), _core.choose_device("auto")
    gpus = [
        f"cuda:{index} {gpu['name']} (compute {gpu['compute_capability']}; "
        f"{gpu['memory_bytes'] / 2**30:.0f} GiB)"
        for index, gpu in enumerate(found["gpus"])
    ]
    return {
        "cuda_built": found["built"],
        "devices": ["cpu", *(f"cuda:{index}" for index in range(len(gpus)))],
        "gpus": gpus,
        "device": automatic["device"],
        "device_note": automatic["device_note"],
    }
