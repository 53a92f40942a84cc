"""Meshes whose parts meet: seams are joined, slits are kept, and other contacts are warned of."""

import numpy as np
import pytest
from cells import box_of
from clouds import box_mesh, quads

import widestencil as ws
from widestencil._shapes import NAMED


def together(*parts):
    starts = np.cumsum([0, *(len(x) for x, _ in parts)])
    cells = [cells + start for (_, cells), start in zip(parts, starts)]
    return ws.Cloud(np.vstack([x for x, _ in parts]), cells=cells)


def moved(part, shift):
    return part[0] + np.eye(part[0].shape[1])[0] * shift, part[1]


@pytest.mark.parametrize("name", ["triangle", "quad9", "tetra10", "hexahedron"])
@pytest.mark.parametrize("fault", ["1e-9", "single precision"])
def test_what_single_precision_would_join_is_joined(name, fault):
    x, cells = box_of(NAMED[name], 4)
    first, second = (x + 100.1, cells), moved((x + 100.1, cells), 2)
    whole = together(first, second)
    off = second[0] + 1e-9 if fault == "1e-9" else second[0].astype(np.float32)
    cloud = together(first, (off, cells))
    np.testing.assert_array_equal(cloud.boundary, whole.boundary)
    assert len(cloud.interior) > 2 * len(ws.Cloud(x, cells=cells).interior)


def test_thin_cells_far_from_the_origin_are_not_joined_to_themselves():
    x, cells = box_mesh(5, simplices=False)
    assert len(ws.Cloud(x * [1, 1e-3] + 5e6, cells=cells).interior) == 9


def test_a_seam_whose_ends_are_shared_is_no_slit():
    x, cells = box_mesh(5, simplices=False)
    number = np.arange(25, 50)
    number[[0, 4]] = 20, 24
    cloud = ws.Cloud(np.vstack([x, np.add(x, [2, 0])]), cells=[cells, number[cells]])
    assert len(cloud.interior) == 21


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(("side", "shift"), [(9, 2), (6, 2), (5, 2.0001), (5, 1.8), (6, 1)])
def test_other_contacts_are_warned_of_by_place(dim, side, shift):
    with pytest.warns(UserWarning, match=r"touch or overlap .* between \([01]"):
        together(box_mesh(5, dim), moved(box_mesh(side, dim), shift))


def test_hanging_nodes_on_a_circle_are_warned_of():
    def ring(low, high, around):
        z = np.outer(np.linspace(low, high, 4), np.exp(2j * np.pi * np.arange(around) / around))
        index = np.arange(z.size).reshape(z.shape)
        return np.column_stack([z.real.ravel(), z.imag.ravel()]), quads(np.c_[index, index[:, 0]])

    for inner, outer in [(24, 48), (48, 24)]:
        with pytest.warns(UserWarning, match="touch or overlap"):
            together(ring(1, 2, inner), ring(2, 3, outer))
    together(ring(1, 2, 24), ring(2.05, 3, 48))


@pytest.mark.parametrize("dim", [2, 3])
def test_a_narrow_gap_is_no_contact(dim):
    assert (
        len(together(box_mesh(5, dim), moved(box_mesh(6, dim), 2.01)).interior) == 3**dim + 4**dim
    )


def test_hexahedra_that_have_collapsed_to_wedges():
    x, wedges = box_of(NAMED["wedge"], 4)
    cloud = ws.Cloud(x, cells=[wedges[::2], wedges[1::2][:, [0, 1, 2, 2, 3, 4, 5, 5]]])
    assert len(cloud.interior) == 8


def test_many_nodes_in_no_cell_are_warned_of():
    x, cells = box_mesh(9, simplices=False)
    with pytest.warns(UserWarning, match="36 of 81 nodes are in no cell"):
        ws.Cloud(x, cells=cells[:32])


@pytest.mark.parametrize("precision", [np.float64, np.float32])
def test_a_polar_grid_closes_on_its_axis(precision):
    z = np.outer(np.linspace(0, 1, 9), np.exp(1j * np.linspace(0, 2 * np.pi, 25)))
    x = np.column_stack([z.real.ravel(), z.imag.ravel()]).astype(precision)
    cloud = ws.Cloud(x, cells=quads(np.arange(z.size).reshape(z.shape)))
    assert len(cloud.boundary) == 24
    assert ws.solve(ws.Poisson(-4), cloud, 0).u.max() == pytest.approx(1, abs=1e-5)
