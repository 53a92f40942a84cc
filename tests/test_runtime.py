"""Threads, forks, and the limits of the machine."""

import os
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

import widestencil as ws
from widestencil import _machine
from widestencil._locks import cached_property


def succeeds(code):
    command = [sys.executable, "-W", "ignore", "-c", code]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.stdout == "solved\n", done.stderr


def test_a_thread_that_outlives_the_main_one_solves():
    succeeds("""
import threading, widestencil as ws
def work():
    threading.main_thread().join()
    stencils = ws.Stencils(ws.Cloud.fill(ws.Ball([0, 0], 1), 0.02), workers=2)
    assert abs(ws.solve(ws.Poisson(-4), stencils, 0).u.max() - 1) < 1e-3
    print("solved")
threading.Thread(target=work).start()
""")


@pytest.mark.skipif(not hasattr(os, "fork"), reason="forks")
def test_a_child_forked_during_a_build_can_make_the_same_build():
    succeeds("""
import os, signal, threading, numpy as np, widestencil as ws
armed, entered, release = (threading.Event() for _ in range(3))
def distance(x):
    if armed.is_set():
        armed.clear(), entered.set(), release.wait(60)
    return abs(np.hypot(*x.T) - 0.7) - 0.3
cloud = ws.Cloud.fill(ws.Implicit(distance, [(-1.1, 1.1)] * 2), 0.1)
armed.set()
threading.Thread(target=lambda: cloud.normals).start()
entered.wait(60)
if not os.fork():
    signal.alarm(50)
    ws.solve(ws.Poisson(1), cloud, ws.Robin(1, 1, 0))
    print("solved", flush=True)
    os._exit(0)
release.set()
os.wait()
""")


def test_unrelated_builds_do_not_queue_and_one_is_made_once():
    meeting, built = threading.Barrier(2, timeout=30), []

    class Thing:
        @cached_property
        def part(self):
            meeting.wait()
            built.append(self)

    things = [Thing(), Thing()]
    threads = [threading.Thread(target=getattr, args=(t, "part")) for t in 3 * things]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(built) == 2 and set(built) == set(things)


def test_an_implicit_function_is_called_by_one_thread_at_a_time():
    inside, crowds, callers = [], [], set()

    def distance(x):
        inside.append(1)
        time.sleep(0)
        values = abs(np.hypot(*x.T) - 0.7) - 0.3
        crowds.append(len(inside))
        callers.add(threading.get_ident())
        inside.pop()
        return values

    cloud = ws.Cloud.fill(ws.Implicit(distance, [(-1.1, 1.1)] * 2), 0.03)
    ws.Stencils(cloud, radius=4, workers=4)
    assert len(callers) > 1 and max(crowds) == 1


CGROUPS = {
    "version 2": {
        "self": "0::/slurm/job_7/step_0",
        "memory.max": "max",
        "slurm/job_7/memory.max": "300000000",
        "slurm/job_7/step_0/memory.max": "max",
        "slurm/cpu.max": "50000 100000",
        "slurm/job_7/cpu.max": "max 100000",
    },
    "version 1": {
        "self": "5:memory:/slurm/job_7\n3:cpu,cpuacct:/slurm/job_7\n1:name=systemd:/other",
        "memory/memory.limit_in_bytes": "9223372036854771712",
        "memory/slurm/job_7/memory.limit_in_bytes": "300000000",
        "cpu/cpu.cfs_quota_us": "-1",
        "cpu/cpu.cfs_period_us": "100000",
        "cpu/slurm/cpu.cfs_quota_us": "100000",
        "cpu/slurm/cpu.cfs_period_us": "100000",
    },
    "a container": {"self": "0::/host/path", "memory.max": "300000000", "cpu.max": "100000 100000"},
}


@pytest.mark.parametrize("kind", CGROUPS)
def test_the_limits_of_a_job_are_seen(kind, tmp_path, monkeypatch):
    for name, text in CGROUPS[kind].items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(_machine, "MEMBERSHIP", tmp_path / "self")
    monkeypatch.setattr(_machine, "CGROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert _machine.available_cores() == 1
    with pytest.raises(MemoryError, match=r"may use 0\.3 GB"):
        ws.Cloud.grid([(0, 1)] * 2, 2000)
