"""Users' files in and out: scan files, scanners' own files, images, tables, and other toolkits' geometry."""

import importlib
from typing import TYPE_CHECKING

from wambte.io.images.readers import Raw
from wambte.io.images.stack import Stack
from wambte.io.images.stacks import open_projections
from wambte.io.scan_file import ScanFile, load
from wambte.io.text.curves import read_bowtie, read_response, read_spectrum
from wambte.io.volumes import read_volume, write_volume
from wambte.io.writers import ProjectionWriter, write_projections, write_scan_file

if TYPE_CHECKING:
    from wambte.io.astra import from_astra, to_astra
    from wambte.io.presets import preset_names, preset_text
    from wambte.io.rtk import read_rtk, volume_from_rtk, volume_to_rtk, write_rtk
    from wambte.io.tigre import from_tigre, to_tigre
    from wambte.io.vendors.xtekct import read_nikon
else:

    def __getattr__(name):
        """Loads on first use what a correction does not need."""
        if name in _HOMES:
            return importlib.import_module(f"wambte.io.{name}")
        for module, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"wambte.io.{module}"), name)
        raise AttributeError(f"module 'wambte.io' has no attribute {name!r}")

    def __dir__():
        return sorted({*globals(), *__all__})


_HOMES = {
    "astra": ("from_astra", "to_astra"),
    "presets": ("preset_names", "preset_text"),
    "rtk": ("read_rtk", "volume_from_rtk", "volume_to_rtk", "write_rtk"),
    "tigre": ("from_tigre", "to_tigre"),
    "vendors.xtekct": ("read_nikon",),
}

__all__ = [
    "ProjectionWriter",
    "Raw",
    "ScanFile",
    "Stack",
    "from_astra",
    "from_tigre",
    "load",
    "open_projections",
    "preset_names",
    "preset_text",
    "read_bowtie",
    "read_nikon",
    "read_response",
    "read_rtk",
    "read_spectrum",
    "read_volume",
    "to_astra",
    "to_tigre",
    "volume_from_rtk",
    "volume_to_rtk",
    "write_projections",
    "write_rtk",
    "write_scan_file",
    "write_volume",
]
