"""Users' files in and out: scan files, images, tables, and other toolkits' geometry."""

from wambte.io.astra import from_astra, to_astra
from wambte.io.curves import read_bowtie, read_response, read_spectrum
from wambte.io.nikon import read_nikon
from wambte.io.presets import preset_names, preset_text
from wambte.io.readers import Raw
from wambte.io.rtk import read_rtk, volume_from_rtk, volume_to_rtk, write_rtk
from wambte.io.scan_file import ScanFile, load
from wambte.io.stacks import Stack, open_projections
from wambte.io.tigre import from_tigre, to_tigre
from wambte.io.volumes import read_volume, write_volume
from wambte.io.writers import ProjectionWriter, write_projections, write_scan_file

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
