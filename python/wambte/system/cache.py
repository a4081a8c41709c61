"""Results that take seconds to compute, kept on disk under a digest of all that they depend on."""

import hashlib
import json
import logging
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

_FORMAT = 2
"""Of the file around the content. It is part of the name, so versions can share a folder."""

_log = logging.getLogger("wambte")


def cached(kind: str, key: bytes, compute: Callable[[], Any]) -> Any:
    """What `compute` gives, which JSON must hold, as JSON gives it back. A damaged file is replaced.

    `kind` names the folder. `key` must change with every input, and with the code that computes.
    """
    import platformdirs

    folder = Path(os.environ.get("WAMBTE_CACHE_DIR") or platformdirs.user_cache_dir("wambte")) / kind
    path = folder / f"{_FORMAT}-{_digest(key)}.json"
    with suppress(OSError, ValueError, KeyError, TypeError):
        stored = json.loads(path.read_bytes())
        if stored == _sealed(stored["content"]):
            return stored["content"]
    text = json.dumps(_sealed(compute()), indent=1)
    try:
        _write(path, text)
    except OSError as error:
        _log.warning("the %s cannot be cached (%s); set WAMBTE_CACHE_DIR to a writable folder", kind, error)
    return json.loads(text)["content"]


def _sealed(content: Any) -> dict[str, Any]:
    checksum = _digest(json.dumps(content, allow_nan=False).encode())
    return {"format": _FORMAT, "checksum": checksum, "content": content}


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]


def _write(path: Path, text: str) -> None:
    from wambte.system.files import staged

    path.parent.mkdir(parents=True, exist_ok=True)
    with staged(path) as scratch:
        scratch.write_text(text + "\n", encoding="utf-8")
