"""Each fault is really caused: by a signal, a damaged file, a second process or a limit on file size."""

import os
import resource
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

import om_cwrom as cw
from om_cwrom.cli.main import main
from om_cwrom.files.stored import read_checkpoint
from support import COMMAND, command, needs_ipopt, small_lattice, write_case

# Sends the process a signal from inside its own tenth evaluation, and counts the evaluations.
ALARM = """
import os, time
from pathlib import Path
import om_cwrom as cw

class Counted(cw.SimpScaling):
    seen = set()

    def compute(self, inputs, outputs):
        super().compute(inputs, outputs)
        if "SIGNAL" in os.environ and inputs["rho"].tobytes() not in self.seen:
            self.seen.add(inputs["rho"].tobytes())
            Path("count").write_text(str(len(self.seen)))
            time.sleep(2.1 if len(self.seen) == 8 else 0)
            if len(self.seen) == 10:
                os.kill(os.getpid(), int(os.environ["SIGNAL"]))

class Alarm(cw.Plugin):
    def steps(self):
        return {"simp": Counted}
"""


@pytest.mark.parametrize("optimizer", ["mma", pytest.param("ipopt", marks=needs_ipopt)])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_run_keeps_its_best_point_and_resumes(optimizer, number, capsys):
    Path("alarm.py").write_text(ALARM)
    arguments = [
        "run",
        write_case(),
        "--out",
        "out",
        "--plugin",
        "alarm.py",
        "--set",
        "constraints.name=alarm",
    ]
    arguments += ["--set", f"optimizer.name={optimizer}", "--set", "optimizer.warm_start=false"]
    stopped = command(*arguments, env=os.environ | {"SIGNAL": str(int(number))})
    assert stopped.returncode == (-9 if number == signal.SIGKILL else 130), stopped.stderr
    assert "Traceback" not in stopped.stderr
    assert int(Path("count").read_text()) <= 11
    checkpoint, ground = read_checkpoint(Path("out"), None), cw.load_case("case.toml").structure
    feasible = checkpoint.history[checkpoint.history[:, 2] <= 1e-3, 0]
    assert len(checkpoint.history) >= 8
    assert checkpoint.rho @ ground.masses / ground.mass <= feasible.min() + 1e-12 < 0.99

    assert main(arguments) == 2
    assert main([*arguments, "--resume", "--set", "loads.force=[0, -91000]"]) == 2
    assert "loads: has changed" in capsys.readouterr().err
    assert main([*arguments, "--resume", "--set", "lattice.pitch=10cm"]) == 0
    assert f"mass {checkpoint.rho @ ground.masses / ground.mass:.1%}" in capsys.readouterr().out
    assert cw.load_result("out")["optimizer"]["evaluations"] > len(checkpoint.history)
    assert not Path("out/checkpoint.npz").exists()


def test_a_run_stopped_while_finishing_does_not_optimize_again(capsys):
    arguments = ["run", write_case(), "--out", "out"]
    with subprocess.Popen(
        [*COMMAND, *arguments, "--set", "finish.effort=1000"], stdout=subprocess.PIPE, text=True
    ) as process:
        next(line for line in process.stdout if "Finishing" in line)
        time.sleep(1)
        process.terminate()
        assert process.wait(120) == 130
    assert main([*arguments, "--resume"]) == 0
    assert "Resuming" not in capsys.readouterr().out


def test_a_damaged_checkpoint_is_named(capsys):
    Path("out").mkdir()
    Path("out/checkpoint.npz").write_bytes(b"PK\x03\x04 torn")
    assert main(["run", write_case(), "--out", "out", "--resume"]) == 2
    assert "checkpoint.npz is damaged" in capsys.readouterr().err


@pytest.mark.parametrize("damage", ["truncate", "flip", "empty", "swap"])
def test_a_damaged_cache_is_rebuilt(damage, monkeypatch, tmp_path):
    monkeypatch.setenv("OM_CWROM_CACHE", str(tmp_path))
    expected = cw.ReducedModel(small_lattice(1)).analyze().U
    files = {path: path.read_bytes() for path in tmp_path.glob("component-*.npz")}
    assert len(files) > 3
    for (path, good), other in zip(files.items(), np.roll(list(files), 1), strict=True):
        half = len(good) // 2
        path.write_bytes(
            {
                "truncate": good[:half],
                "flip": good[:half] + bytes([good[half] ^ 64]) + good[half + 1 :],
                "empty": b"",
                "swap": files[other],
            }[damage]
        )
    assert np.array_equal(cw.ReducedModel(small_lattice(1)).analyze().U, expected)
    assert all(path.stat().st_size == len(good) for path, good in files.items())


def test_a_read_only_cache_costs_one_warning(monkeypatch, rom):
    monkeypatch.setenv("OM_CWROM_CACHE", "writable")  # another process's kernels may round otherwise
    expected, user = cw.ReducedModel(rom.structure).analyze().U, os.geteuid()
    Path("cache").mkdir(0o555)
    Path().chmod(0o755)
    monkeypatch.setenv("OM_CWROM_CACHE", "cache")
    os.seteuid(user or 65534)  # root may write anywhere
    try:
        with pytest.warns(UserWarning, match="cannot write the library cache in cache .Permission denied") as caught:
            found = cw.ReducedModel(rom.structure).analyze().U
    finally:
        os.seteuid(user)
    assert np.array_equal(found, expected)
    assert len(caught) == 1


def test_two_runs_share_an_empty_cache():
    environment = os.environ | {"OM_CWROM_CACHE": "shared"}
    case = write_case()
    runs = [
        subprocess.Popen([*COMMAND, "analyze", case, "--out", name], env=environment, stdout=subprocess.DEVNULL)
        for name in "ab"
    ]
    assert [run.wait(600) for run in runs] == [0, 0]
    assert cw.load_result("a")["design"] == cw.load_result("b")["design"]
    assert not list(Path("shared").glob(".*"))


def test_a_full_disk_loses_nothing():
    arguments = ["run", write_case(), "--out", "out", "--overwrite"]
    assert main(arguments) == 0
    before = {path: path.read_bytes() for path in Path("out").iterdir()}

    def limited(size):
        return command(*arguments, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size)))

    for size, warning in ((500, "cannot write a checkpoint"), (50_000, "--resume")):
        failed = limited(size)
        assert failed.returncode == 1
        assert "the disk is full" in failed.stderr
        assert warning in failed.stderr
        assert "Traceback" not in failed.stderr
        assert {path: path.read_bytes() for path in Path("out").iterdir() if path.name != "checkpoint.npz"} == before
    assert main([*arguments[:-1], "--resume"]) == 0
