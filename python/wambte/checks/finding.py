"""One thing that a check found."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    severity: Literal["error", "warning"]
    """An error can hardly be meant; a warning may be."""
    code: str
    """A name for programs, which docs/scan-file.md lists."""
    message: str
    """The evidence, and the mend."""
