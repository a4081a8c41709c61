"""Plans: repeatability, odd shapes, bad input and stopping."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import wambte
from objects import ALUMINIUM, LEAD, ball, lopsided, rms, scanner
from wambte import _core


def test_threads_and_company_do_not_change_a_bit():
    setup = scanner(angles=[0, 50, 100, 150, 200])
    one, three = (wambte.estimate(setup, lopsided(), threads=n, quality="fast").scatter for n in (1, 3))
    np.testing.assert_array_equal(one, three)
    np.testing.assert_array_equal(
        wambte.Plan(setup, lopsided(), quality="fast").estimate([3]).scatter[0], one[3]
    )


def test_one_plan_serves_several_python_threads():
    plan = wambte.Plan(scanner(angles=[0, 50, 100, 150]), lopsided(), quality="fast")
    with ThreadPoolExecutor(4) as pool:
        apart = list(pool.map(lambda view: plan.estimate([view]).scatter[0], range(4)))
    np.testing.assert_array_equal(apart, plan.estimate().scatter)


@pytest.mark.parametrize("isa", _core.supported_isas()[:-1])
@pytest.mark.parametrize(
    "detector", [{}, {"tilt_deg": (0, 0, 30)}, {"grid": wambte.AntiScatterGrid(0.04, 0.15, 1, 800, LEAD)}]
)
def test_instruction_sets_agree(monkeypatch, isa, detector):
    best = wambte.estimate(scanner([17], **detector), lopsided(), components=True)
    monkeypatch.setenv("WAMBTE_ISA", isa)
    other = wambte.estimate(scanner([17], **detector), lopsided(), components=True)
    assert other.report["instruction_set"] == isa
    assert rms(other.scatter, best.scatter) < 1e-3
    assert rms(other.primary, best.primary) < 1e-4


@pytest.mark.parametrize("seed", range(12))
def test_odd_shapes_give_finite_positive_scatter(seed):
    rng = np.random.default_rng(seed)
    shape = rng.choice([1, 2, 5, 33], 3)
    density = rng.random(shape) * 10 ** rng.uniform(-4, 1.3)
    material = (wambte.water(), ALUMINIUM, LEAD)[seed % 3]
    phantom = wambte.Phantom(
        {material: density, wambte.bone(): 0 * density}, rng.uniform(1, 90, 3) / shape[::-1]
    )
    panel = {
        "columns": int(rng.choice([1, 2, 7, 130])),
        "rows": int(rng.choice([1, 3, 50])),
        "pixel_mm": rng.uniform(0.1, 9, 2),
    }
    spectrum = wambte.Spectrum.line(float(rng.choice([10, 33, 140, 800])))
    result = wambte.estimate(
        scanner([rng.uniform(0, 360)], spectrum, **panel), phantom, quality="fast", components=True
    )
    for image in (result.scatter, result.primary, result.compton, result.rayleigh, result.multiple):
        assert np.isfinite(image).all()
        assert image.min() >= 0
    json.dumps(result.report, allow_nan=False)


def test_nothing_in_the_beam_gives_no_scatter():
    aside = wambte.Phantom({wambte.water(): ball()}, grid=wambte.VoxelGrid((40, 40, 40), 1, (0, 0, 400)))
    for phantom in (wambte.Phantom({wambte.water(): 0 * ball()}, 1), aside):
        result = wambte.estimate(scanner(), phantom, components=True)
        assert not result.scatter.any()
        assert (result.primary == 1).all()


def test_air_may_surround_the_scanner():
    density = np.pad(ball(8), 36) + 0.0012
    setup = scanner(distances=(200, 350))
    with_air = wambte.estimate(setup, wambte.Phantom({wambte.water(): density}, 10), quality="fast")
    without = wambte.estimate(setup, wambte.Phantom({wambte.water(): ball(8)}, 10), quality="fast")
    assert 1 < with_air.scatter.mean() / without.scatter.mean() < 1.5


@pytest.mark.parametrize(
    ("distances", "words"), [((500, 520), "detector is inside"), ((30, 800), "source is inside")]
)
@pytest.mark.parametrize("method", ["wam", "monte-carlo", "kernel", "single-material"])
def test_a_scanner_inside_the_object_is_refused(distances, words, method):
    with pytest.raises(wambte.InputError, match=words):
        wambte.estimate(scanner(distances=distances), lopsided(), method=method)


def test_a_source_in_the_bore_of_a_pipe_is_not_inside_it():
    pipe = np.ones((9, 9, 9))
    pipe[:, 3:6, 3:6] = 0
    result = wambte.estimate(
        scanner(distances=(1, 400)), wambte.Phantom({wambte.water(): pipe}, 5), quality="fast"
    )
    assert result.scatter.min() > 0


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"qualty": "fast"}, "did you mean 'quality'"),
        ({"method": "wham"}, "did you mean 'wam'"),
        ({"tolerance": 1}, "0.01 means 1 %"),
        ({"threads": 0}, "threads"),
        ({"threshold": float("nan")}, "finite"),
        ({"weights": (1,)}, "each of the 2 materials"),
        ({"device": "gpu"}, "device"),
    ],
)
def test_bad_settings_are_named(settings, words):
    with pytest.raises(wambte.InputError, match=words):
        wambte.Plan(scanner(), lopsided(), **settings)


@pytest.mark.parametrize("views", [[5], [], "all", [0.5]])
def test_bad_views_are_named(views):
    with pytest.raises(wambte.InputError, match="views is"):
        wambte.Plan(scanner(), lopsided(), quality="fast").estimate(views)


def test_an_exception_from_progress_stops_the_solve_and_leaves_the_plan_usable():
    def stop(done):
        raise KeyboardInterrupt

    plan, seen = wambte.Plan(scanner(angles=range(4)), lopsided(), quality="fast"), []
    before = plan.estimate(progress=seen.append).scatter
    assert seen == sorted(seen)
    assert seen[-1] == 1
    with pytest.raises(KeyboardInterrupt):
        plan.estimate(progress=stop)
    np.testing.assert_array_equal(plan.estimate().scatter, before)


def test_the_field_cells_are_a_whole_number():
    cells = wambte.estimate(scanner([0, 50, 110]), lopsided(), quality="fast").report["field_cells"]
    assert isinstance(cells, int) and cells > 0


def test_the_error_estimate_follows_the_tolerance():
    estimates = [
        wambte.estimate(scanner(), lopsided(), tolerance=t).report["error_estimate"] for t in (0.03, 0.005)
    ]
    assert 0.005 < estimates[0] < 0.03
    assert 0.001 < estimates[1] < 0.005


@pytest.mark.parametrize("method", ["wam", "monte-carlo"])
def test_a_slab_that_turns_through_the_detector_is_a_warning_unless_no_view_is_clear(method, caplog):
    slab = wambte.Phantom({wambte.water(): np.ones((20, 8, 20))}, 10)
    settings = {"method": method, "quality": "fast", "histories": 500}
    both = wambte.estimate(scanner([0, 90], distances=(500, 580)), slab, **settings)
    assert "1 of 2 views" in both.report["warnings"][0] and "1 of 2 views" in caplog.text
    assert np.isfinite(both.scatter).all()
    clear = wambte.estimate(scanner([0], distances=(500, 580)), slab, **settings)
    assert np.array_equal(both.scatter[0], clear.scatter[0])
    with pytest.raises(wambte.InputError, match="detector is inside"):
        wambte.estimate(scanner([90], distances=(500, 580)), slab, **settings)


def test_a_dense_object_at_the_panel_is_solved_again_on_closer_nodes():
    block = wambte.Phantom({wambte.Material(formula="Al"): np.full((10, 10, 10), 2.7)}, 7)
    near, far = (
        wambte.estimate(scanner(distances=(500, to), columns=48, rows=36, pixel_mm=3), block, quality="fast")
        for to in (550, 700)
    )
    assert near.report["first_order_nodes"][0] > 1.3 * far.report["first_order_nodes"][0]
    assert near.report["node_error"] < 0.03
