"""Stands in for a scanner: writes the 16-bit counts, flat and dark that scan.toml names, into a folder.

python make_scan.py FOLDER
"""

import shutil
import sys
from pathlib import Path

import numpy as np
import wambte

folder = Path(sys.argv[1])
folder.mkdir(parents=True, exist_ok=True)
scanner = wambte.io.load(shutil.copy(Path(__file__).with_name("scan.toml"), folder)).scanner
made = wambte.simulate(scanner, wambte.phantoms.head(4), photons=5e4, solved_views=12, quality="fast")
random = np.random.default_rng(0)
gain, dark = random.uniform(0.9, 1.1, made.flat.shape), random.integers(80, 120, made.flat.shape)
gain[17, 40] = 0  # A dead pixel.
for name, photons in (("counts", made.counts), ("flat", made.flat), ("dark", 0)):
    np.rint(gain * photons + dark).astype("<u2").tofile(folder / f"{name}.raw")
