"""Scatter estimation and correction for cone-beam CT."""

import importlib
from typing import TYPE_CHECKING

from wambte.correction import Correction, correct, estimate_interpolated, reconstruct
from wambte.detector import AntiScatterGrid, Detector, Response
from wambte.errors import DeviceError, InputError, WambteError
from wambte.materials import Material, bone, water
from wambte.plan import Plan, estimate, primary
from wambte.reconstruction import Reconstruction
from wambte.result import Estimate
from wambte.scan import Glare, Scan
from wambte.scanner import Orbit, Scanner, Trajectory
from wambte.simulation import Simulation, simulate
from wambte.source import Bowtie, Source, Spectrum
from wambte.table_file import export_tables
from wambte.volume import Phantom, Volume, VoxelGrid

__version__ = "0.1.0"

__all__ = [
    "AntiScatterGrid",
    "Bowtie",
    "Correction",
    "Detector",
    "DeviceError",
    "Estimate",
    "Glare",
    "InputError",
    "Material",
    "Orbit",
    "Phantom",
    "Plan",
    "Reconstruction",
    "Response",
    "Scan",
    "Scanner",
    "Simulation",
    "Source",
    "Spectrum",
    "Trajectory",
    "Volume",
    "VoxelGrid",
    "WambteError",
    "bone",
    "correct",
    "estimate",
    "estimate_interpolated",
    "export_tables",
    "primary",
    "reconstruct",
    "simulate",
    "water",
]

if not TYPE_CHECKING:  # Type checkers would otherwise accept any misspelt name.

    def __getattr__(name):
        """Loads a documented submodule on first use, which keeps `import wambte` light."""
        if name in ("bench", "checks", "hu", "io", "phantoms"):
            return importlib.import_module(f"wambte.{name}")
        raise AttributeError(f"module 'wambte' has no attribute {name!r}")
