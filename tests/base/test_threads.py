"""The thread count, under control groups laid out as Linux shows them, and HiGHS's share of it."""

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import highspy
import pytest

from om_cwrom.base import cores
from om_cwrom.base.threads import thread_count
from om_cwrom.plane.layouts.plastic import least_mass
from support import small_lattice

V1 = "33 32 0:30 {top} {here}/one rw,relatime shared:9 - cgroup cgroup rw,cpu,cpuacct"
CPUSET = "35 32 0:32 / {here}/set rw - cgroup cgroup rw,cpuset"
V2 = "42 32 0:39 {top} {here}/v\\0402 rw,relatime - cgroup2 cgroup2 rw,nsdelegate"


def v1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": f"{quota}\n", f"{folder}/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("groups", "top", "files", "expected"),
    [
        ("0::/", "/", {"v 2/cpu.max": "200000 100000\n"}, 2),
        ("0::/", "/", {"v 2/cpu.max": "max 100000\n"}, 16),
        ("0::/", "/", {"v 2/cpu.max": "6400000 100000\n"}, 16),
        ("0::/", "/", {"v 2/cpu.max": "5000 100000\n"}, 1),
        ("0::/a/b:c/d", "/", {"v 2/a/cpu.max": "125000 50000\n", "v 2/a/b:c/cpu.max": "800000 100000\n"}, 3),
        ("0::/a/b", "/", {"v 2/a/cpu.max": "", "v 2/a/b/cpu.max": "400000 100000\n", "v 2/c/cpu.max": "1 1\n"}, 4),
        ("0::/../elsewhere", "/", {"v 2/cpu.max": "200000 100000\n"}, 16),
        ("3:cpuset:/c\n2:cpu,cpuacct:/a/b\n0::/", "/", v1("one/a", 500000) | v1("one/a/b", -1) | v1("set/a", 1), 5),
        ("2:cpu,cpuacct:/docker/x/job", "/docker/x", v1("one", 600000) | v1("one/job", 300000), 3),
        ("2:cpu,cpuacct:/other", "/docker/x", v1("one", 600000), 16),
        ("nonsense", "/", {}, 16),
        (None, "/", {}, 16),
    ],
)
def test_the_tightest_quota_above_the_process_bounds_its_threads(groups, top, files, expected, monkeypatch, tmp_path):
    mounts = "\n".join([CPUSET, V1, V2]).format(top=top, here=tmp_path)
    for name, text in (files | ({"cgroup": groups, "mountinfo": mounts} if groups else {})).items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    monkeypatch.setattr(cores, "_PROCESS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    monkeypatch.delenv("OM_CWROM_THREADS", raising=False)
    assert thread_count() == expected
    monkeypatch.setenv("OM_CWROM_THREADS", "7")
    assert thread_count() == 7


def test_highs_runs_on_one_thread_before_and_after_a_users_own_runs_on_three(monkeypatch):
    def users_run():
        solver = highspy.Highs()
        solver.silent()
        solver.setOptionValue("threads", 3)
        solver.addVar(0, 1)
        return solver.run()

    class Watched(highspy.Highs):
        def run(self):
            counts.append(self.getOptions().threads)
            return super().run()

    ground, counts = small_lattice(), []
    monkeypatch.setattr(highspy, "Highs", Watched)
    with ThreadPoolExecutor(1) as thread:  # one on which no other test has used HiGHS
        before, status, after = thread.submit(lambda: (least_mass(ground), users_run(), least_mass(ground))).result()
    assert counts == [1, 3, 1]
    assert status == highspy.HighsStatus.kOk
    assert before == after > 0
