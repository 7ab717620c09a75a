"""One writer to an output folder at a time."""

import errno
import fcntl
import os
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import om_cwrom as cw
from om_cwrom.base.lock import claimed
from om_cwrom.cli.main import main
from support import COMMAND, write_case

BUSY = "another run is writing in"


def on_another_thread(function, *arguments):
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(function, *arguments).result()


def test_a_running_run_keeps_every_writer_out_and_a_killed_one_keeps_none(rom, capsys):
    case, design = write_case(), cw.load_design(rom, None)
    Path("link").symlink_to("out")
    arguments = [*COMMAND, "run", case, "--out", "out", "--set", "finish.effort=1000"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) as first:
        try:
            assert "Building" in first.stdout.readline()
            for second in (["run"], ["run", "--resume"], ["analyze"], ["sweep", "--vary", "stress.p=9"]):
                assert main([*second, case, "--out", "out", "--overwrite"]) == 2
                assert capsys.readouterr() == (
                    "",
                    f"error: {BUSY} out. Wait for it to end, or choose another folder.\n",
                )
            with pytest.raises(cw.InputError, match=f"{BUSY} link"):
                design.save("link", overwrite=True)
        finally:
            first.kill()
    assert list(Path("out").glob(".*"))
    design.save("out")
    assert not list(Path("out").glob(".om-cwrom*"))


def test_a_sweep_leaves_alone_a_run_that_is_still_going(capsys):
    folder = Path("out/p-9_dbc5a6")
    with claimed(folder):
        assert on_another_thread(main, ["sweep", write_case(), "--vary", "stress.p=9", "--out", "out"]) == 2
        assert not (folder / "run.log").exists()
    assert f"{BUSY} {folder}" in capsys.readouterr().err


@pytest.mark.parametrize("command", ["run", "analyze"])
def test_bad_input_creates_no_folder_and_removes_none(command):
    Path("mine").mkdir()
    for folder in ("mine", "mine/new/out"):
        assert main([command, write_case(), "--out", folder, "--set", "stress.pp=1"]) == 2
        assert list(Path("mine").iterdir()) == []


def test_claims_that_come_and_go_never_overlap():
    def contend(_):
        entered = 0
        for _ in range(300):
            try:
                with claimed(Path("new/out")):
                    os.close(os.open("inside", os.O_CREAT | os.O_EXCL))
                    time.sleep(0)
                    os.unlink("inside")
                    entered += 1
            except cw.InputError:
                pass
        return entered

    with ThreadPoolExecutor(4) as threads:
        assert 0 < sum(threads.map(contend, range(4))) < 1200


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_stops_nothing(code, monkeypatch):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", refuse)
    with claimed(Path("out")):
        Path("out/result").touch()
    assert os.listdir("out") == ["result"]
