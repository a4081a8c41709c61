"""Whole corrections from scan files, with the options that only a file and a job bring together."""

import json

import numpy as np
import pytest
import wambte
from wambte import io
from wambte.cli import run

SCANNER = """format = 1
[geometry]
source_to_axis_mm = 600
source_to_detector_mm = 1000
angles_deg = {{ start = 0, stop = 360, count = 24 }}
feed_mm_per_turn = {feed_mm}
[detector]
columns = 32
rows = 8
pixel_mm = 10
radius_mm = 1000
response = {{ threshold_kev = 20 }}
glare = {{ share = 1e-4, sigma_mm = 10 }}
[source]
energy_kev = 70
"""
SCAN = """[projections]
files = "made/counts.mha"
flat = "made/flat.mha"
[reconstruction]
solved_views = 8
"""


@pytest.mark.parametrize(
    ("feed_mm", "known"),
    [(80, 'prior = "body.mha"\nextra = "couch.mha"'), (0, 'prior = "both.mha"'), (0, 'extra = "couch.mha"')],
)
def test_a_prior_and_a_couch_on_a_helix_and_a_circle(tmp_path, feed_mm, known):
    body, couch = np.full((2, 30, 20, 30), -1000.0)
    body[:, 6:15, 9:21], couch[:, 2:4] = 0, 0
    for name, hu in (("body", body), ("couch", couch), ("both", np.maximum(body, couch))):
        io.write_volume(tmp_path / f"{name}.mha", wambte.Volume(hu, wambte.VoxelGrid((30, 20, 30), 10)))
    scanner, quick = SCANNER.format(feed_mm=feed_mm), ["--quality", "fast"]
    (tmp_path / "case.toml").write_text(scanner + '[object]\nct = "both.mha"')
    (tmp_path / "scan.toml").write_text(scanner + SCAN + known)
    made, out = tmp_path / "made", tmp_path / "out"
    assert run(["simulate", str(tmp_path / "case.toml"), "-o", str(made), "--interpolate", "8", *quick]) == 0
    assert run(["correct", str(tmp_path / "scan.toml"), "-o", str(out), *quick]) == 0

    found, true = (io.open_projections(folder / "scatter.mha")[:] for folder in (out, made))
    assert np.abs(found / true - 1).mean() < 0.04
    report = json.loads((out / "report.json").read_text())
    assert (out / "volume.mha").exists() == (report["units"] == "hu") == (feed_mm == 0)
    assert ("no volume" in (out / "report.html").read_text(encoding="utf-8")) == (feed_mm != 0)
