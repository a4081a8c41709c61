"""Many scans, on local processes and on a Dask cluster on the loopback address."""

import multiprocessing
import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest
from tiny import report, wambte, write_case
from wambte import io
from wambte.jobs import batch
from wambte.jobs.batch import folder_names
from wambte.system.outputs import results

QUICK = ("--quality", "fast", "--no-checks", "--photons", 1000)


def statuses(folder):
    return {scan["output"]: scan["status"] for scan in report(folder, "batch.json")["scans"]}


def writer_of(folder, candidates, running):
    """Waits for the process that holds the folder's lock, and gives its id."""
    while not running.done():
        for pid in candidates():
            try:
                if any(link.resolve() == folder for link in Path(f"/proc/{pid}/fd").iterdir()):
                    return pid
            except OSError:
                continue
        time.sleep(0.005)
    raise AssertionError("the batch ended before its worker could be killed")


needs_proc = pytest.mark.skipif(not psutil.LINUX, reason="finds the worker through /proc")


def test_each_scan_gets_a_short_name_of_its_own():
    expected = {
        "/d/head/scan.toml": "head",
        "/d/parts/gear.toml": "gear",
        "/d/ann/day1/scan.toml": "ann-day1",
        "/d/bob/day1/scan.toml": "bob-day1",
        "/d/both/scan.toml": "both-scan.toml",
        "/d/both/case.toml": "both-case.toml",
    }
    assert folder_names([Path(path) for path in expected]) == list(expected.values())


def test_a_worker_waits_for_a_dying_one_and_results_count_only_where_they_are_seen(tmp_path, monkeypatch):
    options = {"quality": "fast", "no_checks": True}
    task = batch.Task("simulate", write_case(tmp_path, 1), tmp_path / "out", options)
    with ThreadPoolExecutor() as pool:
        with pytest.raises(KeyboardInterrupt), results(task.output, "simulate", overwrite=False):
            second = pool.submit(batch._take_over, task)
            time.sleep(0.3)
            raise KeyboardInterrupt
        outcome = second.result()
    assert batch._as_seen_here(outcome).status == "done"
    monkeypatch.setattr(batch, "_SHOW_SECONDS", 0)
    elsewhere = batch._as_seen_here(replace(outcome, task=replace(task, output=tmp_path / "other")))
    assert (elsewhere.status, elsewhere.exit_code) == ("failed", 3)
    assert batch._as_seen_here(replace(outcome, run="a later run")).status == "failed"


@needs_proc
def test_a_bad_scan_and_a_killed_process_stop_nothing_and_a_rerun_skips(tmp_path, capsys):
    good, bad, out = write_case(tmp_path / "good"), write_case(tmp_path / "bad"), tmp_path.resolve() / "out"
    bad.write_text(bad.read_text().replace("columns", "colums"))
    with ThreadPoolExecutor() as pool:
        running = pool.submit(wambte, "batch", "simulate", bad, good, "-o", out, "-j", 2, *QUICK)
        children = lambda: [child.pid for child in multiprocessing.active_children()]  # noqa: E731
        os.kill(writer_of(out / "good", children, running), signal.SIGKILL)
    assert running.result() == 6
    assert statuses(out) == {"bad": "failed", "good": "done"}
    assert "colums" in capsys.readouterr().err
    assert sorted(path.name for path in (out / "good").iterdir()) == sorted(
        [*report(out / "good")["files"], "report.json"]
    )

    write_case(tmp_path / "bad")
    assert wambte("batch", "simulate", bad, good, "-o", out, *QUICK) == 0
    assert statuses(out) == {"bad": "done", "good": "skipped"}
    counts = [io.open_projections(out / name / "counts.mha")[:] for name in ("bad", "good")]
    assert np.mean(counts[0] == counts[1]) < 0.5  # The same case, with noise of its own.


@needs_proc
def test_a_dask_cluster_loses_a_worker_and_no_scan(tmp_path, capsys):
    distributed = pytest.importorskip("distributed")
    cases, out = [write_case(tmp_path / name, 24) for name in "ab"], tmp_path.resolve() / "out"
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        local_directory=str(tmp_path / "dask"),
    )
    with cluster, ThreadPoolExecutor() as pool:
        place = ("--scheduler", cluster.scheduler_address)
        simulate = ("batch", "simulate", *cases, "-o", out, *place, "--interpolate", 2, *QUICK)
        workers = [nanny.pid for nanny in cluster.workers.values()]
        running = pool.submit(wambte, *simulate)
        os.kill(writer_of(out / "a", lambda: workers, running), signal.SIGKILL)
        assert running.result() == 0
        assert statuses(out) == {"a": "done", "b": "done"}

        scans = (out / "a/scan.toml", out / "missing.toml")
        assert (
            wambte(
                "batch",
                "correct",
                *scans,
                "-o",
                tmp_path / "done",
                *place,
                "--quality",
                "fast",
                "--volume-only",
            )
            == 6
        )
        assert statuses(tmp_path / "done") == {"a": "done", "missing": "failed"}
        assert report(tmp_path / "done/a")["files"] == ["report.html", "volume.mha"]

        # What was finished with other inputs or options is neither skipped nor replaced.
        write_case(tmp_path / "a", 25)
        capsys.readouterr()
        assert wambte(*simulate, "--photons", 500) == 6
        errors = capsys.readouterr().err
        assert "before the input changed" in errors and "another photons" in errors
