"""Distributed solves against serial ones. WIDESTENCIL_REQUIRE_MPI=1 forbids skipping them."""

import os
import re
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

HERE = Path(__file__).parent
MPIEXEC = shutil.which(
    "mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
)
PRESENT = MPIEXEC and find_spec("mpi4py") and find_spec("petsc4py")
pytestmark = pytest.mark.skipif(
    not PRESENT and not os.environ.get("WIDESTENCIL_REQUIRE_MPI"),
    reason="needs mpiexec, mpi4py and petsc4py: see docs/clusters.md",
)


def launch(ranks, folder, *arguments):
    # Run through mpi4py, which stops all ranks when an assertion fails on one.
    command = [MPIEXEC, "-n", str(ranks), sys.executable, "-m", "mpi4py", *map(str, arguments)]
    paths = [str(HERE.parent / "benchmarks"), os.environ.get("PYTHONPATH")]
    variables = {"PYTHONPATH": os.pathsep.join(filter(None, paths)), "OPENBLAS_NUM_THREADS": "1"}
    variables["MPIR_CVAR_CH4_PROGRESS_THROTTLE"] = "1"  # waiting ranks leave the cores to others
    done = subprocess.run(
        command, cwd=folder, env=os.environ | variables, capture_output=True, text=True, timeout=900
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("ranks", [1, 2, 4])
def test_ranks_match_the_serial_solution_and_share_errors(ranks, tmp_path):
    assert f"checked on {ranks}" in launch(ranks, tmp_path, HERE / "on_ranks.py", tmp_path)


@pytest.mark.parametrize(
    "ranks", [2, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 3, 4))]
)
def test_time_steps_periods_and_pins_match_the_serial_ones(ranks, tmp_path):
    assert f"checked on {ranks}" in launch(ranks, tmp_path, HERE / "on_ranks_more.py", "quick")


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2, 3, 4])
@pytest.mark.parametrize("topic", ["grids", "free", "pins", "evolve", "linear"])
def test_unkind_problems_match_the_serial_ones(topic, ranks, tmp_path):
    assert f"checked on {ranks}" in launch(ranks, tmp_path, HERE / "on_ranks_more.py", topic)


def test_the_manuals_program(tmp_path):
    page = (HERE.parent / "docs/clusters.md").read_text(encoding="utf-8")
    (tmp_path / "job.py").write_text("\n".join(re.findall("```python\n(.*?)```", page, re.DOTALL)))
    assert "Linear solve converged" in launch(2, tmp_path, "job.py", "-ksp_converged_reason")
    assert (tmp_path / "u.pvtu").exists()
