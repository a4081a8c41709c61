"""The smallest case that the commands can be tried on."""

import json

from wambte.cli import run

CASE = """format = 1
[geometry]
source_to_axis_mm = 1000
source_to_detector_mm = 1500
angles_deg = {{ start = 0, stop = 360, count = {views} }}
[detector]
columns = 24
rows = 20
pixel_mm = [17, 17]
[source]
spectrum = "spectrum.csv"
[object]
phantom = "sphere"
voxel_mm = 13
"""


def write_case(folder, views=3):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "spectrum.csv").write_text("energy_kev,photons\n60,1\n")
    (folder / "case.toml").write_text(CASE.format(views=views))
    return folder / "case.toml"


def wambte(*arguments):
    """Runs a command in this process, and gives its exit code."""
    return run([str(argument) for argument in arguments])


def report(folder, name="report.json"):
    return json.loads((folder / name).read_text())
