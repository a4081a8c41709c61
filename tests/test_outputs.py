"""Results appear whole or not at all, and replace only what they may."""

import errno
import json
import resource
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
from wambte import InputError, Volume, VoxelGrid, io
from wambte.system.outputs import read_report, results, single_file


def produce(folder, files, command="estimate", overwrite=False, inputs=()):
    with results(folder, command, files, overwrite=overwrite, inputs=inputs) as stage:
        for name, text in files.items():
            (stage.path / name).parent.mkdir(exist_ok=True)
            (stage.path / name).write_text(text)


def content(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.name != "report.json"}


def test_the_report_lists_the_files_in_strict_json(tmp_path):
    with results(tmp_path / "new" / "out", "estimate", overwrite=False) as stage:
        (stage.path / "a").write_text("1")
        stage.report |= {"mean": np.float32(0.5), "views": np.arange(2), "error": float("nan"), "format": 7}
    report = json.loads((tmp_path / "new/out/report.json").read_text())
    del report["version"], report["stamps"]
    assert report == {
        "format": 1,
        "command": "estimate",
        "files": ["a"],
        "mean": 0.5,
        "views": [0, 1],
        "error": None,
    }


def test_a_folder_with_other_files_is_fine(tmp_path):
    (tmp_path / "notes").write_text("mine")
    produce(tmp_path, {"a": "1"})
    assert content(tmp_path) == {"notes": "mine", "a": "1"}


@pytest.mark.parametrize("taken", ["a", "report.json"])
def test_a_clash_is_refused_before_the_work(tmp_path, taken):
    (tmp_path / taken).write_text("mine")
    with (
        pytest.raises(InputError, match="--overwrite"),
        results(tmp_path, "estimate", ["a"], overwrite=False),
    ):
        pytest.fail("the work began")
    assert (tmp_path / taken).read_text() == "mine"


def test_a_clash_of_a_name_known_only_at_the_end_is_refused(tmp_path):
    (tmp_path / "a").write_text("mine")
    with pytest.raises(InputError, match="holds a"), results(tmp_path, "simulate", overwrite=False) as stage:
        (stage.path / "a").write_text("1")
    assert content(tmp_path) == {"a": "mine"}


def test_replacing_removes_the_stale_results_of_any_command(tmp_path):
    (tmp_path / "notes").write_text("mine")
    produce(tmp_path, {"a": "1", "b": "1"})
    produce(tmp_path, {"a": "2"}, overwrite=True)
    assert content(tmp_path) == {"notes": "mine", "a": "2"}
    produce(tmp_path, {"c": "3"}, command="correct", overwrite=True)
    assert content(tmp_path) == {"notes": "mine", "c": "3"}


def test_a_simulated_scan_keeps_its_truth_when_it_is_corrected_in_place(tmp_path):
    produce(tmp_path, {"scan": "1", "truth": "1"}, command="simulate")
    produce(tmp_path, {"volume": "2"}, command="correct", overwrite=True, inputs=[tmp_path / "scan"])
    assert content(tmp_path) == {"scan": "1", "truth": "1", "volume": "2"}


def test_a_result_that_the_user_changed_is_theirs(tmp_path, caplog):
    produce(tmp_path / "first", {"a": "1", "b": "1", "c": "1"})
    shutil.copytree(tmp_path / "first", tmp_path / "copy", copy_function=shutil.copy)
    (tmp_path / "copy/b").write_text("2")
    produce(tmp_path / "copy", {"a": "3"}, overwrite=True)
    assert content(tmp_path / "copy") == {"a": "3", "b": "2"}
    assert "b was changed" in caplog.text


@pytest.mark.parametrize("stamped", [True, False])
def test_a_users_file_in_our_folder_outlives_every_run(tmp_path, stamped):
    produce(tmp_path, {"volume/00001.dcm": "1", "volume/00002.dcm": "1"})
    if not stamped:  # As version 0.1.0 wrote it.
        report = {key: value for key, value in read_report(tmp_path).items() if key != "stamps"}
        (tmp_path / "report.json").write_text(json.dumps(report))
    (tmp_path / "volume/contours.dcm").write_text("mine")
    produce(tmp_path, {"volume/00001.dcm": "2"}, overwrite=True)
    assert content(tmp_path / "volume") == {"contours.dcm": "mine", "00001.dcm": "2"}
    produce(tmp_path, {"volume.mha": "3"}, overwrite=True)
    assert content(tmp_path / "volume") == {"contours.dcm": "mine"}
    produce(tmp_path, {"volume/00001.dcm": "4"}, overwrite=True)
    assert content(tmp_path / "volume") == {"contours.dcm": "mine", "00001.dcm": "4"}


def test_a_file_beside_a_single_file_is_guarded_too(tmp_path):
    (tmp_path / "a.csv").write_text("mine")
    with pytest.raises(InputError, match="--overwrite"), single_file(tmp_path / "a", overwrite=False) as path:
        path.write_text("1")
        path.with_suffix(".csv").write_text("1")
    assert content(tmp_path) == {"a.csv": "mine"}


@pytest.mark.parametrize("name", ["v.mha", "v.tif", "v.npy", "v.nrrd", "v.mhd", "v"])
def test_a_short_write_names_the_place_and_the_cause(tmp_path, name):
    volume = Volume(np.ones((2, 300, 300), np.float32), VoxelGrid((300, 300, 2), 1.0))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
    try:
        with pytest.raises(OSError, match="too large") as caught:
            io.write_volume(tmp_path / name, volume)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert caught.value.filename == str(tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_an_input_is_never_replaced_under_any_spelling(tmp_path):
    produce(tmp_path / "out", {"a": "1"})
    (tmp_path / "link").symlink_to(tmp_path / "out" / "a")
    for spelling in (tmp_path / "out/../out/a", tmp_path / "link"):
        with pytest.raises(InputError, match="is an input"):
            produce(tmp_path / "out", {"a": "2"}, overwrite=True, inputs=[spelling])
    produce(tmp_path / "out", {"b": "2"}, overwrite=True, inputs=[tmp_path / "link"])
    assert content(tmp_path / "out") == {"a": "1", "b": "2"}


def test_a_folder_is_replaced_only_if_it_is_ours_and_holds_no_input(tmp_path):
    def series(folder, name, inputs=()):
        with results(folder, "correct", ["volume"], overwrite=True, inputs=inputs) as stage:
            (stage.path / "volume").mkdir()
            (stage.path / "volume" / name).write_text("1")

    series(tmp_path / "ours", "first")
    series(tmp_path / "ours", "second")
    assert content(tmp_path / "ours/volume") == {"second": "1"}
    with pytest.raises(InputError, match="is an input"):
        series(tmp_path / "ours", "third", [tmp_path / "ours/volume/second"])
    (tmp_path / "theirs/volume").mkdir(parents=True)
    with pytest.raises(InputError, match="did not write"):
        series(tmp_path / "theirs", "first")


def test_an_edited_report_removes_nothing_outside_the_folder(tmp_path):
    (tmp_path / "keep").write_text("mine")
    produce(tmp_path / "out", {"a": "1"})
    outside = ["../keep", str(tmp_path / "keep"), "..", ".", "", 3]
    report = read_report(tmp_path / "out") | {"files": outside, "stamps": None}
    (tmp_path / "out/report.json").write_text(json.dumps(report))
    produce(tmp_path / "out", {"b": "2"}, overwrite=True)
    assert (tmp_path / "keep").read_text() == "mine"


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")])
def test_a_failure_keeps_the_earlier_results_and_leaves_nothing(tmp_path, failure):
    produce(tmp_path / "old", {"a": "1"})
    for folder in ("old", "new"):
        with pytest.raises(type(failure)), results(tmp_path / folder, "estimate", overwrite=True) as stage:
            (stage.path / "a").write_text("cut")
            raise failure
    assert [path.name for path in tmp_path.iterdir()] == ["old"]
    assert content(tmp_path / "old") == {"a": "1"}


def test_results_too_large_for_the_disk_are_refused_at_once(tmp_path):
    with (
        pytest.raises(OSError, match="no space left"),
        results(tmp_path, "estimate", overwrite=False) as stage,
    ):
        stage.reserve(2**60)


def test_a_second_run_is_kept_out_of_a_folder_in_use(tmp_path):
    with results(tmp_path, "estimate", overwrite=False) as stage:
        (stage.path / "a").write_text("1")
        with pytest.raises(OSError, match="another run"):
            produce(tmp_path, {"b": "2"})
    assert content(tmp_path) == {"a": "1"}


KILLED_AT_A_RENAME = """
import os, signal, sys
from pathlib import Path
from wambte.system.outputs import results

left, rename = int(sys.argv[2]), os.replace
def replace(source, target):
    global left
    left -= 1
    if left < 0:
        os.kill(os.getpid(), signal.SIGKILL)
    rename(source, target)
os.replace = replace
with results(Path(sys.argv[1]), "estimate", overwrite=False) as stage:
    for name in "ab":
        (stage.path / name).write_text("killed")
"""


@pytest.mark.parametrize("renames", [0, 2, 3])
def test_after_a_kill_there_is_no_report_and_a_plain_rerun_works(tmp_path, renames):
    killed = subprocess.run([sys.executable, "-c", KILLED_AT_A_RENAME, tmp_path, str(renames)], check=False)
    assert killed.returncode == -signal.SIGKILL
    assert read_report(tmp_path) is None
    produce(tmp_path, {"a": "2"})
    assert content(tmp_path) == {"a": "2"}


def test_a_single_file_appears_whole_and_replaces_only_on_request(tmp_path):
    with pytest.raises(KeyboardInterrupt), single_file(tmp_path / "a", overwrite=False) as path:
        path.write_text("cut")
        raise KeyboardInterrupt
    with single_file(tmp_path / "a", overwrite=False) as path:
        path.write_text("1")
    with pytest.raises(InputError, match="--overwrite"), single_file(tmp_path / "a", overwrite=False):
        pass
    assert content(tmp_path) == {"a": "1"}
