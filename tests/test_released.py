"""Programs written against a release still run, and the files that it saved still open whole."""

import hashlib
import runpy
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from clouds import leaking
from matplotlib import pyplot

import widestencil as ws

RELEASE = Path(__file__).parent / "released/0.1.0"
NAMES = ["square", "cube", "annulus", "ball", "mixed"]
GROUPS = {
    "square": {"xmin", "xmax", "ymin", "ymax"},
    "cube": {"xmin", "xmax", "ymin", "ymax", "zmin", "zmax"},
    "mixed": {"left", "untagged"},
}


@leaking
def test_the_released_program_is_unchanged_and_runs(tmp_path, monkeypatch):
    program = RELEASE / "downstream.py"
    text = program.read_text(encoding="utf-8").encode()
    assert hashlib.sha256(text).hexdigest()[:16] == "12cd92cee1dea76f"
    monkeypatch.chdir(tmp_path)
    assert runpy.run_path(str(program))["solution"].residual < 1e-8
    pyplot.close("all")


def test_released_pieces_of_a_distributed_solution_open_whole():
    index = ElementTree.parse(RELEASE / "ranks.pvtu")
    pieces = [meshio.read(RELEASE / piece.get("Source")) for piece in index.iter("Piece")]
    assert len(pieces) == 2 and sum(len(piece.cells[0]) for piece in pieces) == 20
    for piece in pieces:
        np.testing.assert_allclose(piece.point_data["u"], piece.points[:, 0], atol=1e-7)
    whole = ws.read(RELEASE / "ranks.pvtu")
    assert (len(whole), len(whole.interior)) == (30, 12)
    np.testing.assert_allclose(whole.point_data["u"], whole.points[:, 0], atol=1e-7)


@pytest.mark.parametrize("name", NAMES)
def test_released_npz_files_open_whole(name):
    with np.load(RELEASE / f"{name}.npz") as saved:
        groups = {key[6:]: saved[key] for key in saved.files if key.startswith("group_")}
        cloud, u, choice = ws.Cloud(saved["points"], groups), saved["u"], saved["choice"]
        np.testing.assert_array_equal(cloud.boundary, saved["boundary"])
    assert set(cloud.groups) == GROUPS.get(name, {"boundary"})
    np.testing.assert_allclose(u, cloud.points[:, 0], atol=1e-10)
    assert (choice[cloud.interior] == 1).all() and (choice[cloud.boundary] == -1).all()


@pytest.mark.parametrize("suffix", ["vtu", "xdmf"])
@pytest.mark.parametrize("name", NAMES)
def test_released_meshes_open_whole(name, suffix):
    file = RELEASE / f"{name}.{suffix}"
    fields = (cloud := ws.read(file)).point_data
    with np.load(RELEASE / f"{name}.npz") as saved:
        np.testing.assert_array_equal(cloud.points, saved["points"])
        np.testing.assert_array_equal(cloud.boundary, saved["boundary"])
        np.testing.assert_array_equal(fields["u"], saved["u"])
        np.testing.assert_array_equal(fields["choice"], saved["choice"])
    again = ws.solve(ws.Poisson(), cloud, fields["u"], tol=1e-12)
    np.testing.assert_allclose(again.u, fields["u"], atol=1e-9)
