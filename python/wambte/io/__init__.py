"""Users' files in and out: scan files, images, tables, and other toolkits' geometry."""

from wambte.io.curves import read_bowtie, read_response, read_spectrum
from wambte.io.presets import preset_names, preset_text
from wambte.io.readers import Raw
from wambte.io.scan_file import ScanFile, load
from wambte.io.stacks import Stack, open_projections
from wambte.io.volumes import read_volume, write_volume
from wambte.io.writers import ProjectionWriter, write_projections, write_scan_file

__all__ = [
    "ProjectionWriter",
    "Raw",
    "ScanFile",
    "Stack",
    "load",
    "open_projections",
    "preset_names",
    "preset_text",
    "read_bowtie",
    "read_response",
    "read_spectrum",
    "read_volume",
    "write_projections",
    "write_scan_file",
    "write_volume",
]
