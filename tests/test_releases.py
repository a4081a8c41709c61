"""A program that was written against a release keeps working, and what users stored with it still opens.

The files under data/release-* were written by those releases, and must never be written again.
"""

import shutil
from pathlib import Path

import pytest
from surface import surface
from tiny import report
from tiny import wambte as command
from wambte import io

RELEASES = sorted((Path(__file__).parent / "data").glob("release-*"))


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    return surface(tmp_path_factory.mktemp("surface"))


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_nothing_is_gone_and_nothing_more_is_needed(release, today):
    then = set((release / "surface.txt").read_text().splitlines())
    lost = {line for line in then - today if line.replace(" needs ", " may take ") not in today}
    needed = {line for line in today - then if " needs " in line and line.partition(" needs ")[0] in then}
    assert (sorted(lost), sorted(needed)) == ([], [])


def test_a_scan_of_version_0_1_opens_and_its_report_tells_what_to_replace(tmp_path):
    folder = shutil.copytree(RELEASES[0], tmp_path / "old")
    file = io.load(folder / "scan.toml")
    assert file.scan.projections.shape == (12, 8, 12) and file.scanner.geometry.angles_deg[-1] == 330
    assert [material.density_g_cm3 for material in file.reconstruction.materials] == [1, 1.92]
    arguments = "--phantom sphere --views 2 --columns 8 --rows 6 --quality fast --threads 1 --overwrite"
    assert command("simulate", *arguments.split(), "-o", folder) == 0
    assert {path.name for path in folder.iterdir()} == {
        *report(folder)["files"],
        "report.json",
        "surface.txt",
    }
