"""PNG and BMP frames. Grey may come through a palette, or as three equal colours."""

import struct
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wambte.errors import InputError
from wambte.io.images.stack import InMemory, as_grey
from wambte.system.files import check_fits


def read_picture(path: Path) -> InMemory:
    try:
        values = _decoded(path.read_bytes(), path)
    except (InputError, MemoryError, PermissionError):
        raise
    except Exception as error:  # Each codec has exceptions of its own.
        raise InputError(f"it is damaged or cut, or is no PNG or BMP ({error}); copy it again") from error
    return InMemory(as_grey(values) if values.ndim == 3 else values)


def _decoded(data: bytes, path: Path) -> NDArray[Any]:
    if data.startswith(b"\x89PNG"):
        import imagecodecs  # Pillow would keep 8 bits of 16 where there are several channels.

        check_fits(struct.unpack_from(">2I", data, 16), 8, path)
        if b"IEND" not in data:
            raise InputError("the file is cut; copy it again")
        return np.asarray(imagecodecs.png_decode(data))
    from PIL import Image

    with Image.open(BytesIO(data), formats=["BMP"]) as image:
        return np.asarray(image.convert("RGB"))
