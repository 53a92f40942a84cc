"""Poisson's equation on meshes from the real Gmsh, against scikit-fem's linear elements."""

from importlib import import_module

import numpy as np
import pytest
from clouds import leaking

# The coarsest meshes do not resolve their holes.
pytestmark = [pytest.mark.slow, leaking]
NAMES = [
    "ell",
    "step",
    "holes",
    "wedge",
    "strip",
    "layer",
    "graded",
    "notch",
    "bore",
    "blade",
    "plate",
    "tube",
]


@pytest.fixture
def elements():
    return import_module("elements")


@pytest.mark.parametrize("a", [None, 0.0, 2.0], ids=["dirichlet", "neumann", "robin"])
@pytest.mark.parametrize("name", NAMES)
def test_smooth_solutions_are_within_three_times_the_elements_error(elements, name, a):
    errors = np.array(
        [
            elements.smooth_errors(elements.mesh(name, size, seed), a)
            for size in elements.sizes(name)[:2]
            for seed in range(3)
        ]
    )
    if (name, a) == ("strip", 0.0):
        # This is a 1D problem with a flux at its end, where elements are nearly exact at the nodes.
        assert errors[3:, 0].max() < errors[:3, 0].min() / 3 < 0.005
    else:
        assert (errors[:, 0] <= 3 * errors[:, 1] + 1e-9).all()


@pytest.mark.parametrize("kind", ["kinks", "point source"])
@pytest.mark.parametrize("name", NAMES)
def test_the_gap_to_the_elements_falls_on_rough_data(elements, name, kind):
    coarse, fine = (
        np.mean([elements.gap(elements.mesh(name, h, seed), kind) for seed in range(2)])
        for h in elements.rough_sizes(name)
    )
    assert fine < 0.6 * coarse and fine < 0.05
