"""The pyramid, and the rules that choose blocks from it."""

import numpy as np
import pytest
import pywt
import wambte
from objects import lopsided, rms, scanner
from wambte.describe.settings import Settings
from wambte.solve.solver import Solver


def top_level(densities, voxel_mm, **settings):
    phantom = wambte.Phantom(dict(zip((wambte.water(), wambte.bone()), densities, strict=False)), voxel_mm)
    return Solver(scanner(), phantom, Settings(**settings)).top_level()


def noise(seed, shape):
    return np.random.default_rng(seed).random(shape, dtype=np.float32)


def block_sums(values, side):
    padded = np.pad(values, [(0, -n % side) for n in values.shape])
    z, y, x = (n // side for n in padded.shape)
    return padded.reshape(z, side, y, side, x, side).sum((1, 3, 5), dtype=float)


@pytest.mark.parametrize("level", [1, 2, 3])
@pytest.mark.parametrize("shape", [(48, 40, 56), (41, 23, 50), (1, 45, 7)])
def test_the_pyramid_matches_pywavelets(shape, level):
    densities, weights = (noise(1, shape), 2 * noise(2, shape)), (1.0, 3.0)
    means, detail = top_level(densities, 1, level=level, weights=weights)
    energy = 0
    for m, (values, weight) in enumerate(zip(densities, weights, strict=True)):
        approximation = np.pad(values.astype(float), [(0, -n % 2**level) for n in shape])
        for w in range(1, level + 1):
            bands = pywt.dwtn(approximation, "haar")
            approximation = bands.pop("aaa")
            energy += weight * block_sums(sum(band**2 for band in bands.values()), 2 ** (level - w))
        np.testing.assert_allclose(means[..., m], approximation / 2 ** (1.5 * level), rtol=1e-5)
    np.testing.assert_allclose(detail / detail.max(), energy / energy.max(), rtol=1e-4)


def test_the_approximation_is_the_block_mean():
    values = noise(3, (43, 50, 41))
    np.testing.assert_allclose(
        top_level([values], 1, level=2)[0][..., 0], block_sums(values, 4) / 64, rtol=1e-5
    )


def test_long_voxels_stay_whole_until_the_other_sides_catch_up():
    values = noise(4, (44, 16, 16))
    means = top_level([values], (1, 1, 4), level=2)[0][..., 0]
    np.testing.assert_allclose(means, values.reshape(44, 4, 4, 4, 4).mean((2, 4)), rtol=1e-5)


@pytest.mark.parametrize(("threshold", "method"), [(0, "full"), (1.01, "coarse")])
def test_the_threshold_runs_from_full_to_coarse(threshold, method):
    wam = wambte.estimate(scanner(), lopsided(), level=2, threshold=threshold, quality="fast")
    other = wambte.estimate(scanner(), lopsided(), level=2, method=method, quality="fast")
    np.testing.assert_array_equal(wam.scatter, other.scatter)
    assert wam.report["refined_share"] == (1 if method == "full" else 0)


def test_a_lower_threshold_refines_more_and_comes_closer_to_full():
    full, *runs = (
        wambte.estimate(scanner(), lopsided(), level=3, threshold=t, quality="fast", components=True)
        for t in (0, 0.02, 1.01)
    )
    assert runs[0].report["blocks"] > runs[1].report["blocks"]
    assert rms(runs[0].compton, full.compton) < rms(runs[1].compton, full.compton) / 2


def test_the_weights_choose_whose_edges_are_refined():
    phantom = lopsided()
    levels = wambte.Plan(scanner(), phantom, level=2, threshold=0.05, weights=(0, 1)).refinement()
    assert levels.grid == phantom.grid
    near_bone = np.kron(block_sums(phantom.densities[1], 4) > 0, np.ones((4, 4, 4))) > 0
    assert set(np.unique(levels.values[near_bone & (sum(phantom.densities) > 0)])) == {0, 2}
    assert set(np.unique(levels.values[~near_bone])) == {-1, 2}


def test_refinement_follows_the_view():
    plan = wambte.Plan(scanner(angles=(0, 90)), lopsided(5))
    levels = [plan.refinement(view).values for view in (0, 1)]
    assert np.mean(levels[0] != levels[1]) > 0.02
