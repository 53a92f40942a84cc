"""The published tables, and the paper's problems in 3D."""

import numpy as np
import paper
import pytest
from clouds import slow
from problems import PROBLEMS, ball, grid

import widestencil as ws


@pytest.mark.parametrize("row", paper.published(), ids=lambda row: "-".join(map(str, row[:6])))
def test_published_error(row):
    assert paper.measure(row) <= row.published * (1.35 if row.geometry == "grid" else 1)


def test_grid_errors_match_on_average():
    ratios = [paper.measure(r) / r.published for r in paper.published() if r.geometry == "grid"]
    assert np.exp(np.log(ratios).mean()) <= 1.1


def test_the_refined_boundary_has_the_papers_nodes():
    assert len(paper.on_grid("nearest", 3, 91).cloud) == 9753


def test_the_experiments_run():
    assert paper.timings((8,)).count("newton-euler") == 4
    turned = paper.rotation(16, np.array([0.3, np.pi / 2 - 0.3]))
    for errors in turned.values():  # the grid is symmetric about its diagonal
        assert errors[0] == pytest.approx(errors[1], rel=1e-5)


@pytest.mark.parametrize("name", ["pucci", "envelope"])
@pytest.mark.parametrize(
    "make", [slow(lambda n: ball(n**3, 3)), lambda n: grid(n, 3)], ids=["ball", "cube"]
)
def test_3d_problems_converge(name, make):
    coarse, middle, fine = (
        PROBLEMS[name].error(ws.Stencils(make(n), scheme="barycentric")) for n in (9, 17, 29)
    )
    assert fine < middle < coarse and fine < 0.6 * coarse


def test_the_nearest_scheme_converges_in_3d():
    errors = [
        PROBLEMS["pucci"].error(ws.Stencils(grid(n, 3), scheme="nearest", radius=r))
        for n, r in ((9, 1), (21, 3))
    ]
    assert errors[1] < errors[0] / 2
