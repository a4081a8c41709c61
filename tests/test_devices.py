"""Choosing a device, `wambte selftest`, and other libraries' arrays. They hold with or without CUDA."""

import logging

import numpy as np
import pytest
import tiny
import wambte
from wambte import _core, phantoms
from wambte.jobs import selftest
from wambte.system import devices

FOUND = _core.gpu_inventory()
without_gpu = pytest.mark.skipif(bool(FOUND["gpus"]), reason="this machine has a GPU")
WHY_NONE = "NVIDIA driver" if FOUND["built"] else "this build of wambte has no CUDA"

PHANTOM = phantoms.sphere(13)
SCANNER = wambte.Scanner(
    wambte.Orbit(1000, 1500, np.arange(0, 360, 30.0)),
    wambte.Detector(24, 20, (17, 17)),
    wambte.Source(wambte.Spectrum.line(60)),
)
GRID = wambte.Reconstruction((12, 12, 6), 20)


def scatter(phantom=PHANTOM, **settings):
    return wambte.Plan(SCANNER, phantom, tolerance=0.1, **settings).estimate([0])


def volume(counts, flat=1, **settings):
    return wambte.reconstruct(wambte.Scan(SCANNER, counts, flat=flat), GRID, **settings).values


@without_gpu
def test_auto_uses_the_cpu_and_says_why_once(caplog):
    devices.tell.cache_clear()
    with caplog.at_level(logging.DEBUG, "wambte"):
        automatic, _ = scatter(), scatter()
    assert automatic.report["device"] == "cpu"
    assert WHY_NONE in automatic.report["device_note"]
    assert caplog.text.count(automatic.report["device_note"]) == 1
    named = scatter(device="cpu")
    assert named.report["device_note"] is None
    assert np.array_equal(automatic.scatter, named.scatter)


@pytest.mark.parametrize("device", [pytest.param("cuda", marks=without_gpu), "cuda:999"])
@pytest.mark.parametrize(
    "call",
    [
        lambda device: scatter(device=device),
        lambda device: scatter(device=device, method="monte-carlo"),
        lambda device: wambte.primary(SCANNER, PHANTOM, device=device),
        lambda device: volume(np.ones(SCANNER.shape), device=device),
        lambda device: wambte.correct(
            wambte.Scan(SCANNER, np.ones(SCANNER.shape), flat=2), GRID, device=device
        ),
    ],
    ids=["estimate", "monte-carlo", "primary", "reconstruct", "correct"],
)
def test_a_named_gpu_that_is_missing_is_an_error(call, device):
    with pytest.raises(wambte.DeviceError, match="the last GPU here" if FOUND["gpus"] else WHY_NONE):
        call(device)


@without_gpu
def test_commands_refuse_a_missing_gpu_and_write_nothing(tmp_path, capsys):
    assert tiny.wambte("estimate", tiny.write_case(tmp_path), "-o", tmp_path / "out", "--device", "cuda") == 4
    assert WHY_NONE in capsys.readouterr().err
    assert not list(tmp_path.glob("out/*"))
    assert tiny.wambte("selftest", "--device", "cuda") == 4
    assert WHY_NONE in capsys.readouterr().err


def test_selftest_passes_here(capsys):
    assert tiny.wambte("selftest") == 0
    out = capsys.readouterr().out
    assert out.count(" ok\n") == 3 * (len(_core.supported_isas()) - 1 + len(FOUND["gpus"]))
    assert ("No GPU is tested" in out) == (not FOUND["gpus"])


@pytest.mark.parametrize(("factor", "code"), [(1.0009, 0), (1.0011, 4), (np.nan, 4)])
def test_selftest_fails_a_gpu_that_is_wrong(monkeypatch, capsys, factor, code):
    def work(device):
        return np.full(5, factor if device == "cuda:1" else 1, np.float32)

    monkeypatch.setattr(_core, "gpu_inventory", lambda: {"gpus": [{}, {}]})
    monkeypatch.setattr(selftest, "works", lambda threads: {"scatter": work})
    assert tiny.wambte("selftest") == code
    assert ("the results of cuda:1 differ" in capsys.readouterr().err) == (code != 0)


class Tensor:
    """An array that gives its values through DLPack alone."""

    def __init__(self, values):
        self._values = np.asarray(values)

    def __dlpack__(self, **keywords):
        return self._values.__dlpack__(**keywords)

    def __dlpack_device__(self):
        return (1, 0)


class OldTensor(Tensor):
    def __dlpack__(self, stream=None):
        return self._values.copy().__dlpack__()


class GpuTensor(Tensor):
    """It gives a copy on the host if asked for one, as DLPack 1.0 provides."""

    def __dlpack__(self, dl_device=None, **keywords):
        if dl_device != (1, 0):
            raise BufferError("it is on a GPU")
        return self._values.copy().__dlpack__(**keywords)

    def __dlpack_device__(self):
        return (2, 0)


class OldGpuTensor(GpuTensor):
    def __dlpack__(self, stream=None):
        raise BufferError("it is on a GPU")


class OldTorch(OldGpuTensor):
    def cpu(self):
        return OldTensor(self._values)


class OldCupy(OldGpuTensor):
    def get(self):
        return self._values.copy()


@pytest.mark.parametrize("kind", [Tensor, OldTensor, GpuTensor, OldTorch, OldCupy])
def test_dlpack_arrays_give_the_results_of_numpy_arrays(kind):
    if kind is GpuTensor and np.lib.NumpyVersion(np.__version__) < "2.1.0":
        pytest.skip("this NumPy cannot ask for a copy to the host")
    pairs = list(zip(PHANTOM.materials, PHANTOM.densities, strict=True))
    expected = scatter(wambte.Phantom(dict(pairs), 13)).scatter
    # Strides and another type must come through too.
    wrapped = {material: kind(np.asfortranarray(values, np.float64)) for material, values in pairs}
    assert expected.min() > 0
    assert np.array_equal(scatter(wambte.Phantom(wrapped, 13)).scatter, expected)

    flat = np.full(SCANNER.shape[1:], 60000, np.uint16)
    counts = (wambte.primary(SCANNER, PHANTOM) * flat).astype(np.uint16)
    assert np.array_equal(volume(kind(counts), kind(flat)), volume(counts, flat))


def test_an_array_that_cannot_reach_the_host_is_refused():
    with pytest.raises(wambte.InputError, match=r"projections cannot be read through DLPack .*on the CPU"):
        volume(OldGpuTensor(np.ones(SCANNER.shape)))
