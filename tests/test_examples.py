"""Each script in examples/, on a tiny size."""

import runpy
from pathlib import Path

import numpy as np
import pytest

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


def example(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))


@pytest.mark.parametrize(
    ("name", "views"), [("numpy_arrays", 36), ("industrial_part", 36), ("planning_ct_prior", 8)]
)
def test_the_correction_removes_most_of_the_error(name, views):
    before, after = example(name)["main"](views=views, columns=32)
    assert after < before / 4


@pytest.mark.parametrize("use_rtk", [False, True])
def test_rtk_pipeline(tmp_path, use_rtk):
    script = example("rtk_pipeline")
    if use_rtk and not script["HAS_RTK"]:
        pytest.skip("itk-rtk is not installed")
    before, after = script["main"](tmp_path, views=36, columns=32, use_rtk=use_rtk)
    assert after < before / 4


def test_iterative_reconstruction_of_a_helix():
    pytest.importorskip("mbirjax", reason="mbirjax is not installed")
    before, after = example("iterative_mbirjax")["main"](views=48, columns=32)
    assert after < before / 4


def test_the_readmes_python_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = (EXAMPLES.parent / "README.md").read_text(encoding="utf-8").split("```python")[1].split("```")[0]
    names = {}
    exec(code, names)
    assert names["result"].report["converged"]


def test_training_data(tmp_path):
    example("training_data")["main"](tmp_path, bodies=2, views=2, columns=16)
    first, second = (np.load(tmp_path / f"000{index}.npz") for index in range(2))
    assert first["measured"].shape == first["scatter"].shape == (2, 12, 16)
    assert 0 < first["scatter"].mean() < first["measured"].mean() < 1
    assert not np.allclose(first["scatter"], second["scatter"], rtol=0.05)
