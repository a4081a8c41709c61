"""Scatter estimation and correction for cone-beam CT."""

from wambte.detector import AntiScatterGrid, Detector, Response
from wambte.errors import DeviceError, InputError, WambteError
from wambte.materials import Material, bone, water
from wambte.result import Estimate
from wambte.scanner import Orbit, Scanner, Trajectory
from wambte.source import Bowtie, Source, Spectrum
from wambte.volume import Phantom, Volume, VoxelGrid

__version__ = "0.1.0"

__all__ = [
    "AntiScatterGrid",
    "Bowtie",
    "Detector",
    "DeviceError",
    "Estimate",
    "InputError",
    "Material",
    "Orbit",
    "Phantom",
    "Response",
    "Scanner",
    "Source",
    "Spectrum",
    "Trajectory",
    "Volume",
    "VoxelGrid",
    "WambteError",
    "bone",
    "water",
]
