"""Tube spectra on disk. test_rival_methods.py damages the same cache through the kernels."""

import numpy as np
import pytest
from wambte import InputError, Material, Spectrum
from wambte.describe import source


@pytest.fixture
def tubes(tmp_path, monkeypatch):
    """An empty cache, and the list of the tubes that SpekPy was asked for."""
    asked = []

    def made_up(tube):
        asked.append(tube)
        return [[20.0, tube["kvp"] / 2], [1 / 3, tube["th"]]]

    monkeypatch.setenv("WAMBTE_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(source, "_bare_tube", made_up)
    return asked


def test_a_tube_is_modelled_once_whatever_its_filters(tubes):
    first, again = Spectrum.from_tube(80), Spectrum.from_tube(80.0)
    filtered = Spectrum.from_tube(80, filters=[(Material(formula="Al"), 2)])
    assert len(tubes) == 1
    assert first.photons.tolist() == again.photons.tolist() == [1 / 3, 12]
    assert np.all(filtered.photons < first.photons)


def test_each_setting_and_spekpys_version_give_another_spectrum(tubes, monkeypatch):
    for settings in ({"kvp": 80}, {"kvp": 81}, {"kvp": 80, "anode": "Mo"}, {"kvp": 80, "anode_angle_deg": 7}):
        Spectrum.from_tube(**settings)
    monkeypatch.setattr("importlib.metadata.version", lambda name: "99")
    Spectrum.from_tube(80)
    assert len(tubes) == 5


def test_a_tube_that_spekpy_refuses_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("WAMBTE_CACHE_DIR", str(tmp_path))
    with pytest.raises(InputError, match="give a spectrum file"):
        Spectrum.from_tube(80, anode="Xx")
    assert not any(tmp_path.iterdir())
