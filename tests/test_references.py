"""The solver against independent Monte Carlo results, which have the paper's physics."""

from pathlib import Path

import numpy as np
import pytest
import wambte
import wambte.io
from wambte.describe.panels import with_pixels

CASES = Path(__file__).parent / "data" / "cases"
LIMITS = {"fast": 0.03, "standard": 0.01, "precise": 0.005}


def solve(folder, **settings):
    case = wambte.io.load(folder / "case.toml")
    return wambte.estimate(case.scanner, case.phantom, components=True, physics="paper", **settings)


def blocks(image):
    _, rows, columns = image.shape
    return image[0].astype(float).reshape(rows // 8, 8, columns // 8, 8).mean((1, 3))


def error(result, folder, part="scatter"):
    """Relative to the total scatter, with the reference's noise taken out."""
    reference = np.load(folder / "hubbell.npz")
    squares = (blocks(getattr(result, part)) - reference[part][0]) ** 2 - reference[f"{part}_sigma"][0] ** 2
    return np.sqrt(max(0, np.mean(squares / reference["scatter"][0] ** 2)))


@pytest.mark.parametrize("quality", LIMITS)
@pytest.mark.parametrize("name", ["cylinder", "sphere", "casting", "metal-core"])
def test_every_part_is_within_the_quality(name, quality):
    result = solve(CASES / name, quality=quality)
    for part in ("scatter", "compton", "rayleigh", "multiple"):
        assert error(result, CASES / name, part) < LIMITS[quality], part


@pytest.mark.parametrize("name", ["head", "thorax", "pelvis", "halffan"])
def test_real_anatomy_is_within_one_percent(shared, name):
    assert error(solve(shared / "cases" / name), shared / "cases" / name) < 0.01


@pytest.mark.parametrize("name", ["cylinder", "sphere", "casting"])
def test_the_primary_matches(name):
    case = wambte.io.load(CASES / name / "case.toml")
    _, rows, columns = case.scanner.shape
    rays = wambte.primary(
        with_pixels(case.scanner, 2 * columns, 2 * rows), case.phantom, physics="paper"
    )  # As the references.
    pixels = rays.reshape(1, rows, 2, columns, 2).mean((2, 4))
    ratio = blocks(pixels) / np.load(CASES / name / "hubbell.npz")["primary"][0]
    assert np.mean(np.abs(ratio - 1)) < 1e-3


def test_tg195_scatter_to_primary_ratios():
    result = solve(CASES / "tg195")
    ratio = blocks(result.scatter) / blocks(result.primary)
    for column, row, published in np.loadtxt(CASES / "tg195/published.csv", delimiter=",", skiprows=1):
        assert 0.96 < ratio[int(row), int(column)] / published < 1.01


def test_refinement_beats_the_coarse_model_with_fewer_blocks():
    coarse, wam = solve(CASES / "sphere", method="coarse", level=2), solve(CASES / "sphere")
    assert wam.report["blocks"] < coarse.report["blocks"]
    assert error(wam, CASES / "sphere", "compton") < error(coarse, CASES / "sphere", "compton")
