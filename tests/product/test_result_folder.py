"""Nothing is lost: a result is whole or absent, and the user's files stay."""

import json
import os
import signal
import subprocess
import sys
import time
from itertools import count
from pathlib import Path
from unittest.mock import Mock

import pytest

from fhmmsep import InputError
from fhmmsep.jobs import folder as folders
from fhmmsep.jobs.folder import ResultFolder


def content(folder):
    return {str(p.relative_to(folder)): p.is_dir() or p.read_bytes() for p in folder.rglob("*")}


def fill(draft, text, *names):
    for name in names:
        (draft / name).write_text(text)
    (draft / "summary.json").write_text(json.dumps({"files": [*names, "summary.json"], "of": text}))


def publish(path, text, *names, keep=Path("input")):
    folder = ResultFolder(path)
    with folder.draft() as draft:
        fill(draft, text, *names)
        folder.publish(draft, keep)


def test_a_new_result_removes_stale_stems_and_nothing_else(tmp_path):
    publish(tmp_path / "r", "old", "source_1.wav", "source_2.wav", "fridge.wav")
    (tmp_path / "r/notes").mkdir()
    for own in ("notes/a.txt", "source_9.wav"):
        (tmp_path / "r" / own).write_text("mine")
    publish(tmp_path / "r", "new", "source_1.wav")
    found = content(tmp_path)
    del found["r/summary.json"]
    assert found == {
        "r": True,
        "r/notes": True,
        "r/notes/a.txt": b"mine",
        "r/source_9.wav": b"mine",
        "r/source_1.wav": b"new",
    }


@pytest.mark.parametrize("name", ["source_2.wav", "background.wav"])
def test_neither_a_file_of_the_users_nor_the_input_is_replaced(tmp_path, name):
    publish(tmp_path / "r", "old", "background.wav")
    (tmp_path / "r/source_2.wav").write_text("mine")
    before = content(tmp_path)
    with pytest.raises(InputError, match=name):
        publish(tmp_path / "r", "new", name, keep=tmp_path / "r" / name)
    assert content(tmp_path) == before


def test_a_summary_cannot_name_a_file_outside_its_folder(tmp_path):
    (tmp_path / "r").mkdir()
    (tmp_path / "precious").write_text("mine")
    (tmp_path / "r/summary.json").write_text('{"files": ["../precious"]}')
    publish(tmp_path / "r", "new", "model.npz")
    assert (tmp_path / "precious").read_text() == "mine"


@pytest.mark.parametrize("can_swap", [True, False])
def test_a_kill_at_any_step_of_a_replacement_leaves_one_whole_result(
    tmp_path, monkeypatch, can_swap
):
    class Killed(BaseException):
        pass

    def dying(function, steps, fatal):
        def step(*args, **options):
            if next(steps) == fatal:
                raise Killed
            return function(*args, **options)

        return step

    def made(name, text, *names):
        publish(tmp_path / name / "r", text, *names)
        (tmp_path / name / "r/notes").mkdir()
        (tmp_path / name / "r/notes/mine").write_text("mine")
        return tmp_path / name / "r"

    def state(path):
        return {k: v for k, v in content(path).items() if not k.startswith(".")}

    whole = [state(made("old", "old", "a", "b")), state(made("new", "new", "a", "c"))]
    if not can_swap:
        monkeypatch.setattr(folders, "exchange", Mock(side_effect=OSError))
    elif sys.platform not in ("linux", "darwin"):
        pytest.skip("this system cannot swap folders")
    for fatal in count():
        folder = ResultFolder(made(str(fatal), "old", "a", "b"))
        draft, identity = folder.path / ".partial-result" / "dead", folder.path.stat().st_ino
        draft.mkdir(parents=True)
        fill(draft, "new", "a", "c")
        with monkeypatch.context() as patch:
            steps = count()
            for name in ("rename", "replace", "unlink", "rmdir", "link"):
                patch.setattr(os, name, dying(getattr(os, name), steps, fatal))
            patch.setattr(folders, "exchange", dying(folders.exchange, steps, fatal))
            try:
                folder.publish(draft, Path("input"))
                break
            except Killed:
                pass
        assert state(folder.path) in whole or (not can_swap and folder.summary() is None)
        ResultFolder(folder.path).recover()
        assert content(folder.path) in whole
        assert list(folder.path.parent.iterdir()) == [folder.path]
    assert fatal > 5
    assert (state(folder.path), folder.path.stat().st_ino) == (whole[1], identity)


def test_a_finished_result_is_skipped_and_another_needs_force(cli, frames_file, tmp_path):
    path = frames_file()
    assert cli("fit", path, "--no-report").status == 0
    before = content(tmp_path / "separated")
    path.touch()
    again = cli("fit", path, "--no-report", "-j", "2")
    assert (again.status, again.out) == (0, "")
    assert "skipped" in again.err

    refusals = [cli("fit", path, "--no-report", "--seed", "1"), cli("fit", path)]
    refusals.append(cli("fit", frames_file(seed=1), "--no-report"))
    for refusal in refusals:
        assert refusal.status == 1
        assert "--force" in refusal.err
        assert " -o" in refusal.err
    assert content(tmp_path / "separated") == before
    assert cli("fit", path, "--no-report", "--force").status == 0
    assert content(tmp_path / "separated") != before

    (tmp_path / "separated/x/events.csv").unlink()
    assert "part of an earlier result" in cli("fit", path, "--no-report").err


@pytest.mark.parametrize("joint", [[], ["--joint"]])
def test_an_unwritable_folder_is_found_before_the_fit(cli, frames_file, monkeypatch, joint):
    monkeypatch.setattr("fhmmsep.frames.learn", lambda *_: pytest.fail("the fit began"))
    path = frames_file()
    ran = cli("fit", path, "-o", path / "below", *joint)
    assert (ran.status, ran.out) == (1, "")
    assert "cannot write to" in ran.err


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
@pytest.mark.parametrize("limit", [2000, 10_000])
def test_a_full_disk_keeps_the_earlier_result(cli, frames_file, tmp_path, limit):
    import resource

    cli("fit", frames_file())
    before = content(tmp_path / "separated")
    path, limits = frames_file(seed=1), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limits[1]))
    try:
        ran = cli("fit", path, "--force")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (ran.status, ran.out) == (1, "")
    assert "cannot write to" in ran.err
    assert content(tmp_path / "separated") == before


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize(("name", "inputs"), [("SIGTERM", 1), ("SIGINT", 2), ("SIGKILL", 2)])
def test_a_signal_keeps_the_earlier_result_and_leaves_no_worker(
    cli, frames_file, tmp_path, name, inputs
):
    cause, folder = getattr(signal, name), tmp_path / "separated/x"
    cli("fit", frames_file(), "--no-report")
    before = content(folder)
    paths = [frames_file(f"{stem}.npy", frames=500_000) for stem in "xy"[:inputs]]
    endless = ["fit", *paths, "--force", "--method", "ifhmm", "-j", str(inputs)]
    with subprocess.Popen(
        [sys.executable, "-m", "fhmmsep", *endless],
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not any(folder.glob(".partial*/*")):
            time.sleep(0.01)
        (os.killpg if name == "SIGINT" else os.kill)(process.pid, cause)  # as a terminal does
        # The workers share the pipe, so it closes only when the last of them has ended.
        assert b"Traceback" not in process.communicate(timeout=30)[1]
    if name == "SIGKILL":
        assert before.items() < content(folder).items()
        assert "skipped" in cli("fit", frames_file(), "--no-report").err
        assert content(folder) == before
    else:
        assert process.returncode == 128 + cause
        assert content(folder) == before


INTERRUPTED_IN_A_CALLBACK = """
import io, sys, soundfile, fhmmsep.cli, fhmmsep.report.page

class Interrupted(io.BytesIO):
    def write(self, data):
        raise KeyboardInterrupt

fhmmsep.report.page.render = lambda *_: soundfile.write(Interrupted(), [0.0], 8000, format="WAV")
fhmmsep.cli.main(["fit", sys.argv[1], "--sources", "0", "--noise", "white", "-j", "1"])
"""


def test_ctrl_c_is_not_lost_inside_a_library(frames_file, tmp_path):
    words = [sys.executable, "-c", INTERRUPTED_IN_A_CALLBACK, frames_file()]
    assert subprocess.run(words, cwd=tmp_path, capture_output=True).returncode == 130
    assert not any(tmp_path.glob("separated/*"))
