"""The benchmark harness."""

import json

import numpy as np
import pytest
import wambte
from wambte import bench, phantoms
from wambte.bench.accuracy import relative_rms
from wambte.bench.wavelets import Blocks
from wambte.plan import detail_energy

SCANNER = wambte.Scanner(
    wambte.Orbit(1000, 1500, [10]), wambte.Detector(16, 12, 25), wambte.Source(wambte.Spectrum.line(60))
)


def test_a_run_writes_its_results_and_figures(tmp_path):
    done = []
    case = bench.Case("mine", SCANNER, phantoms.sphere(5.2))
    results = bench.run(tmp_path, cases=[case], methods=["coarse", "wam"], quick=True, progress=done.append)
    assert json.loads((tmp_path / "results.json").read_text()) == results
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(
        [*results["figures"], "results.json", "results.md"]
    )
    assert len(results["figures"]) == 7 and done == sorted(done) and done[-1] == pytest.approx(1)
    found = results["cases"]["mine"]
    assert found["methods"]["wam"]["error"] < 0.05 < found["methods"]["coarse"]["error"]
    assert found["methods"]["wam"]["error_hu"] < found["uncorrected_hu"] / 5
    assert "| `wam (paper)` | WAM-BTE |" in (tmp_path / "results.md").read_text()


def test_the_error_is_the_relative_rms_less_the_references_noise():
    truth = np.linspace(1, 9, 2 * 48 * 64).reshape(2, 48, 64)
    assert relative_rms(1.05 * truth, truth) == pytest.approx(0.05)
    assert relative_rms(1.05 * truth, truth, 0.03) == pytest.approx(0.04)


@pytest.mark.parametrize("axes", [np.eye(3), [[0, 0, 1], [1, 0, 0], [0, 1, 0]]])
def test_pywavelets_haar_ranks_the_blocks_as_the_solver_does(axes):
    head = phantoms.head(5.4)
    grid = wambte.VoxelGrid(head.grid.size, 5.4, axes=axes)
    phantom = wambte.Phantom(dict(zip(head.materials, head.densities, strict=True)), grid=grid)
    blocks = Blocks(SCANNER, phantom, 2, 1)
    ours, solvers = blocks.energy("haar"), detail_energy(SCANNER, phantom, 2)
    assert ours / ours.max() == pytest.approx(solvers / solvers.max(), abs=2e-3)
    assert blocks.strongest(ours, 0.25).sum() == round(blocks.occupied.sum() / 4)


@pytest.mark.parametrize("wavelet", ["db2", "sym4", "coif1", "bior2.2"])
def test_a_longer_wavelet_puts_a_beads_energy_in_its_block(wavelet):
    density = np.zeros((40, 40, 40))
    density[21:23, 9:11, 29:31] = 1
    energy = Blocks(SCANNER, wambte.Phantom({wambte.water(): density}, 3), 2, 1).energy(wavelet)
    assert np.unravel_index(energy.argmax(), energy.shape) == (5, 2, 7)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"cases": ["pelvis"]}, "thorax"),
        ({"methods": ["wan"]}, "'wam'"),
        ({"cases": []}, "empty"),
        ({"threads": 0}, "threads"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, keywords, words):
    with pytest.raises(wambte.InputError, match=words):
        bench.run(tmp_path / "out", **keywords)
    assert not (tmp_path / "out").exists()
