"""A plan works or raises: in a forked child, and when a callback calls back in."""

import multiprocessing
import threading

import numpy as np
import pytest
import wambte
from objects import ball, scanner

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
METHODS = pytest.mark.parametrize("method", ["wam", "monte-carlo"])


def make_plan(method):
    phantom = wambte.Phantom({wambte.water(): ball(8)}, 8)
    return wambte.Plan(
        scanner((0, 90), columns=8, rows=6, pixel_mm=20),
        phantom,
        method=method,
        threads=2,
        tolerance=0.1,
        device="cpu",
    )


def passes_in_a_child(work):
    child = multiprocessing.get_context("fork").Process(target=work)
    child.start()
    child.join(60)
    code = child.exitcode
    child.kill()
    return code == 0


@METHODS
def test_a_forked_child_uses_and_drops_its_parents_plan(method):
    plans = [make_plan(method), make_plan(method)]
    expected = plans[0].estimate().scatter

    def work():
        assert np.array_equal(plans[0].estimate().scatter, expected)
        plans.clear()

    assert passes_in_a_child(work)
    assert np.array_equal(plans[0].estimate().scatter, expected)


@METHODS
def test_a_child_forked_during_a_call_is_told_so(method):
    plan, passed = make_plan(method), []

    def work():
        with pytest.raises(wambte.InputError, match="forked"):
            plan.estimate()

    plan.estimate(progress=lambda _: passed or passed.append(passes_in_a_child(work)))
    assert passed == [True]


@METHODS
def test_a_callback_that_calls_back_in_is_told_so(method):
    def work():
        plan, other = make_plan(method), make_plan(method)
        with pytest.raises(wambte.InputError, match="a callback has called"):
            plan.estimate(progress=lambda _: plan.estimate())
        plan.estimate(progress=lambda done: done < 1 or other.estimate())

    assert passes_in_a_child(work)


def test_threads_that_share_a_plan_take_turns():
    plan, results = make_plan("wam"), []
    threads = [threading.Thread(target=lambda: results.append(plan.estimate().scatter)) for _ in range(3)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert np.array_equal(results, [plan.estimate().scatter] * 3)
