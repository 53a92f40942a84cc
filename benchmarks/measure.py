"""Timing within one run, and peak memory in a process of its own."""

import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np


def medians(jobs: Mapping[str, Callable[[], object]], repeats: int) -> dict[str, float]:
    """Median seconds. The jobs take turns, so that a busy spell slows them all alike."""
    seconds: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(repeats):
        for name, job in jobs.items():
            start = time.perf_counter()
            job()
            seconds[name].append(time.perf_counter() - start)
    return {name: float(np.median(values)) for name, values in seconds.items()}


def peak_gigabytes() -> float:
    # On Linux, ru_maxrss would include the parent's peak.
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def in_new_process(module: str, call: str, launcher: tuple[str, ...] = (), **variables: str) -> Any:
    """What `module.call` returns. Under a launcher, only one process should return anything."""
    code = f"import json, {module}\nr = {module}.{call}\n"
    code += "if r is not None: print('result', json.dumps(r))"
    done = subprocess.run(
        [*launcher, sys.executable, "-c", code],
        cwd=Path(__file__).parent,
        env=os.environ | variables,
        stdout=subprocess.PIPE,
        check=True,
    )
    return json.loads(done.stdout.partition(b"result")[2].splitlines()[0])
