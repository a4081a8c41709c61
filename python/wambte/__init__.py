"""Scatter estimation and correction for cone-beam CT."""

import importlib
from typing import TYPE_CHECKING

from wambte._version import __version__ as __version__
from wambte.correction import Correction, correct, estimate_interpolated, reconstruct
from wambte.describe.detector import AntiScatterGrid, Detector, Response
from wambte.describe.materials import Material, bone, water
from wambte.describe.reconstruction import Reconstruction
from wambte.describe.scan import Glare, Lag, Scan
from wambte.describe.scanner import Orbit, Scanner, Trajectory
from wambte.describe.source import Bowtie, Source, Spectrum
from wambte.describe.volume import Phantom, Volume, VoxelGrid
from wambte.errors import DeviceError, InputError, WambteError
from wambte.plan import Plan, estimate
from wambte.simulation import Simulation, simulate
from wambte.solve.direct import primary
from wambte.solve.result import Estimate
from wambte.tables.file import export_tables

if TYPE_CHECKING:
    from wambte.calibration import Calibration, calibrate

__all__ = [
    "AntiScatterGrid",
    "Bowtie",
    "Calibration",
    "Correction",
    "Detector",
    "DeviceError",
    "Estimate",
    "Glare",
    "InputError",
    "Lag",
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
    "calibrate",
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
        if name in ("Calibration", "calibrate"):
            return getattr(importlib.import_module("wambte.calibration"), name)
        raise AttributeError(f"module 'wambte' has no attribute {name!r}")
