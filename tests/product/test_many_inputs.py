"""Folders, processes, joint fits and a real Dask cluster on the loopback address."""

import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info

import fhmmsep
from fhmmsep.jobs.inputs import find_inputs, folder_names, kind_of
from fhmmsep.jobs.pool import in_processes
from fhmmsep.jobs.receipt import Receipt

QUICK = ["--no-report", "--no-search", "--max-sources", "2", "--max-states", "2"]


@pytest.mark.parametrize(
    ("paths", "names"),
    [
        (["a/x.wav", "house.csv.gz"], ["x", "house.csv"]),
        (["x.wav", "x.flac", "y.wav"], ["x-wav", "x-flac", "y"]),
        (["a/x.wav", "b/X.wav"], ["a-x", "b-X"]),
        (["...wav", "..wav"], ["_...wav", "_..wav"]),
    ],
)
def test_folders_are_named_after_their_inputs(paths, names):
    assert folder_names([Path(path) for path in paths]) == names


def test_no_two_inputs_share_a_folder():
    paths = ["/a/x.wav", "/A/x.wav", "/a/x.flac", "/a/x-wav.wav", "/a-x.wav", "/b/a/x.wav", "/x"]
    names = folder_names([Path(path) for path in paths])
    assert len({name.casefold() for name in names}) == len(paths)


def test_a_folder_gives_its_inputs_but_not_results_or_hidden_files(tmp_path):
    wanted = ["a.WAV", "b.csv", "deep/c.npy"]
    others = ["._a.wav", "photo.jpg", "out/demo.wav", ".git/d.csv"]
    for name in [*wanted, *others, "old/summary.json", "old/model.npz", "old/source_1.wav"]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("x")
    found = find_inputs([tmp_path, tmp_path / "b.csv"], None, tmp_path / "out")
    assert found == [tmp_path / name for name in wanted]
    assert find_inputs([tmp_path], "power", tmp_path / "out") == [tmp_path / "b.csv"]


@pytest.mark.parametrize(
    ("start", "kind"),
    [
        (b"\x93NUMPY\1\0", "frames"),
        (b"time,W\n2024-01-31 18:00,2\n", "power"),
        (b"time,V\n1,2\n", "frames"),
        (b"RIFF\0\0\n", "audio"),
    ],
)
def test_a_file_without_an_extension_is_known_by_its_start(tmp_path, start, kind):
    (tmp_path / "export").write_bytes(start)
    assert kind_of(tmp_path / "export") == kind


def test_one_bad_input_is_reported_and_the_rest_finish(cli, frames_file, summary, tmp_path):
    frames_file("in/a/x.npy"), frames_file("in/b/x.npy", seed=1)
    (tmp_path / "in/bad.npy").write_text("no array")
    ran = cli("fit", "in", "-j", "2", *QUICK)
    assert ran.status == 1
    assert "bad.npy: this is not a whole .npy file" in ran.err
    assert "2 done, 1 failed" in ran.err
    assert summary("a-x")["origin"]["sha256"] != summary("b-x")["origin"]["sha256"]
    assert sorted(p.name for p in (tmp_path / "separated").iterdir()) == ["a-x", "b-x"]
    assert "1 failed, 2 skipped" in cli("fit", "in", *QUICK).err


def test_a_job_that_kills_its_process_fails_alone_and_blas_has_one_thread(monkeypatch):
    def work(number):
        if number == 1:
            os._exit(1)
        return Receipt("done", {"threads": {pool["num_threads"] for pool in threadpool_info()}})

    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    receipts = dict(in_processes(work, range(4), 2))
    assert [receipts[number].status for number in range(4)] == ["done", "failed", "done", "done"]
    assert receipts[3].summary == {"threads": {1}}


def test_a_joint_fit_gives_all_inputs_one_model(cli, frames_file, summary, tmp_path):
    paths = [frames_file(f"{seed}.npy", seed) for seed in range(3)]
    ran = cli("fit", *paths[:2], "missing.npy", "--joint", *QUICK)
    assert (ran.status, "2 done, 1 failed" in ran.err) == (1, True)
    first, second = (fhmmsep.load(tmp_path / f"separated/{n}/model.npz") for n in range(2))
    assert_allclose(first.weights_, second.weights_, rtol=0)
    assert "2 skipped" in cli("fit", *paths[:2], "--joint", *QUICK).err
    assert "--force" in cli("fit", *paths, "--joint", *QUICK).err  # another model


def test_a_joint_fit_needs_inputs_that_are_alike(cli, frames_file, sound_file, tmp_path):
    np.save(tmp_path / "wide.npy", np.ones((50, 5)))
    assert "[2, 5] features" in cli("fit", frames_file(), "wide.npy", "--joint").err
    ran = cli("fit", frames_file(), sound_file(), "--joint")
    assert (ran.status, "audio and frames" in ran.err) == (2, True)
