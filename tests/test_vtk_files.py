"""Files that VTK itself writes, and ours as VTK reads them."""

from functools import cache

import numpy as np
import pytest
from cells import SOLVABLE, box_of
from damage import check_damage
from problems import ball, norm

import widestencil as ws
from widestencil._shapes import NAMED
from widestencil.geometry.cells import oriented

pytestmark = pytest.mark.slow


@cache
def tools():
    import paraview_side

    return paraview_side


def height(x):
    return 2 + x[:, 0] + x[:, 1] / 2


def check(cloud, points):
    """The nodes of [-1, 1]^dim, in any order, with their data."""
    assert len(cloud) == len(points)
    np.testing.assert_allclose(np.sort(cloud.points, axis=0), np.sort(points, axis=0), atol=1e-5)
    edge = np.flatnonzero(abs(cloud.points).max(axis=1) > 1 - 1e-5)
    np.testing.assert_array_equal(cloud.boundary, edge)
    np.testing.assert_allclose(cloud.point_data["height"], height(cloud.points), atol=1e-4)
    exact = norm(cloud.points) ** 2
    np.testing.assert_allclose(
        ws.solve(ws.Poisson(2 * cloud.dim), cloud, exact).u, exact, atol=1e-6
    )


def grid_of(shape, side=4):
    points, cells = box_of(shape, side)
    return tools().unstructured(
        points, oriented(points, cells), shape.vtk, height=height(points)
    ), points


XML = [
    {"DataMode": mode, "CompressorType": packer, "EncodeAppendedData": encoded}
    | {"HeaderType": 64 if packer % 2 else 32, "ByteOrder": encoded}
    for mode, encoded in [(0, 1), (1, 1), (2, 0), (2, 1)]
    for packer in (range(4) if mode else [0])
]
LEGACY = [{"FileType": kind, "FileVersion": version} for kind in (1, 2) for version in (42, 51)]
KNOWN = [shape for shape in SOLVABLE if shape.vtk]


@pytest.mark.parametrize("shape", KNOWN, ids=lambda shape: shape.name)
def test_our_reference_cells_are_vtks(shape):
    theirs = tools().parametric(shape.vtk, shape.width)[:, : shape.dim]
    if shape.name.startswith("pyramid"):  # VTK's are those of a collapsed cube
        middles = tools().edges(shape.vtk)
        assert all(set(shape.further[k - 5]) == {a, b} for a, b, *rest in middles for k in rest)
    else:
        np.testing.assert_allclose(shape.reference, theirs, atol=1e-12)


@pytest.mark.parametrize("shape", KNOWN, ids=lambda shape: shape.name)
def test_every_kind_of_cell_in_every_encoding(shape, tmp_path):
    grid, points = grid_of(shape)
    ways = [("vtu", way) for way in XML] + [("vtk", way) for way in LEGACY]
    for suffix, way in ways if shape.name in ("triangle", "wedge18") else ways[::8]:
        check(ws.read(tools().write(grid, tmp_path / f"a.{suffix}", **way)), points)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("kind", ["vti", "vtr", "vts", "vtu"])
def test_structured_grids_and_their_pixels(kind, dim, tmp_path):
    grid, points = tools().structured(kind, dim, height)
    for suffix, way in [(kind, XML[0]), (kind, XML[-1]), ("vtk", LEGACY[1]), ("vtk", LEGACY[2])]:
        check(ws.read(tools().write(grid, tmp_path / f"a.{suffix}", **way)), points)


def test_a_turned_image(tmp_path):
    grid, _ = tools().structured("vti", 3, height)
    grid.SetDirectionMatrix(0.6, -0.8, 0, 0.8, 0.6, 0, 0, 0, 1)
    expected = [grid.GetPoint(k) for k in range(grid.GetNumberOfPoints())]
    np.testing.assert_allclose(
        ws.read(tools().write(grid, tmp_path / "a.vti")).points, expected, atol=1e-12
    )


@pytest.mark.parametrize("form", ["polygons", "strips", "hexagons"])
def test_polydata(form, tmp_path):
    data, points = tools().polydata(form, height)
    for suffix, way in [("vtp", XML[0]), ("vtp", XML[-2]), *(("vtk", way) for way in LEGACY)]:
        check(ws.read(tools().write(data, tmp_path / f"a.{suffix}", **way)), points)


@pytest.mark.parametrize("order", [1, 2, 3, 5])
@pytest.mark.parametrize("name", ["triangle", "quad", "tetra", "hexahedron", "wedge"])
def test_lagrange_cells(name, order, tmp_path):
    grid, points = tools().lagrange(NAMED[name], *box_of(NAMED[name], 3), order, height)
    for suffix, way in [("vtu", XML[0]), ("vtk", LEGACY[0]), ("vtk", LEGACY[3])]:
        cloud = ws.read(tools().write(grid, tmp_path / f"a.{suffix}", **way))
        check(cloud, points)
    ws.solve(ws.Poisson(), cloud, 1).save(tmp_path / "b.vtu")
    assert tools().integrals(tmp_path / "b.vtu")[0] == pytest.approx(2**cloud.dim)


@pytest.mark.parametrize("suffix", ["vtu", "pvtu"])
@pytest.mark.parametrize("ghosts", [0, 1])
@pytest.mark.parametrize("name", ["quad", "tetra"])
def test_pieces_make_one_mesh(name, ghosts, suffix, tmp_path):
    grid, points = grid_of(NAMED[name], 6)
    check(ws.read(tools().write_pieces(grid, tmp_path / f"a.{suffix}", 3, ghosts)), points)


@pytest.mark.parametrize("name", ["triangle", "quad", "tetra", "hexahedron", "wedge"])
@pytest.mark.parametrize("inline", [10**6, 0])
def test_vtks_xdmf(name, inline, tmp_path):
    grid, points = grid_of(NAMED[name])
    check(ws.read(tools().write(grid, tmp_path / "a.xmf", LightDataLimit=inline)), points)


@pytest.mark.parametrize(
    "name", ["quad", "triangle6", "tetra10", "hexahedron20", "hexahedron27", "wedge15", "pyramid"]
)
def test_vtks_exodus(name, tmp_path):
    grid, points = grid_of(NAMED[name])
    check(ws.read(tools().write(grid, tmp_path / "a.exo")), points)


@pytest.mark.parametrize("form", ["NETCDF3_64BIT_OFFSET", "NETCDF4"])
@pytest.mark.parametrize("name", ["triangle", "quad", "tetra", "pyramid", "wedge", "hexahedron"])
def test_exodus_sides_are_those_that_vtk_finds(name, form, tmp_path):
    shape, file = NAMED[name], tmp_path / "a.e"
    points, cells = box_of(shape, 4)
    tools().write_exodus(file, form, shape, points, oriented(points, cells))
    cloud, theirs = ws.read(file), tools().exodus_sides(file)
    assert len(theirs) == len(shape.facets)
    for key, x in theirs.items():
        nodes = np.union1d(
            *(groups.get(key, []) for groups in (cloud.groups, cloud.interior_groups))
        )
        np.testing.assert_allclose(points[nodes.astype(int)], x[:, : shape.dim], atol=1e-6)
    np.testing.assert_array_equal(cloud.groups["corner"], [0])


@pytest.mark.parametrize("suffix", ["vtu", "xdmf"])
@pytest.mark.parametrize("shape", SOLVABLE, ids=lambda shape: shape.name)
def test_vtk_integrates_what_we_save(shape, suffix, tmp_path):
    points, cells = box_of(shape, 4)
    ws.solve(ws.Poisson(), ws.Cloud(points, cells=cells), height).save(tmp_path / f"u.{suffix}")
    volume = 2**shape.dim
    assert tools().integrals(tmp_path / f"u.{suffix}") == pytest.approx((volume, 2 * volume))


@pytest.mark.parametrize("suffix", ["vtu", "xdmf"])
def test_vtk_integrates_a_ball_and_a_grid(suffix, tmp_path):
    for cloud, volume in ((ball(3000, 3), 4 * np.pi / 3), (ws.Cloud.grid([(-1, 1)] * 3, 45), 8)):
        ws.solve(ws.Poisson(), cloud, height).save(tmp_path / f"u.{suffix}")
        found = tools().integrals(tmp_path / f"u.{suffix}")
        assert found == pytest.approx((volume, 2 * volume), rel=0.01)


@pytest.mark.parametrize("suffix", ["vtu", "xdmf"])
@pytest.mark.parametrize("side", [7, 400])
def test_vtk_reads_nan_groups_and_fields(side, suffix, tmp_path):
    cloud = ws.Cloud.grid([(0, 1)] * 2, side)
    solution, gaps = ws.solve(ws.Poisson(1), cloud, 0), np.where(np.arange(side**2) == 3, np.nan, 1)
    fields = {"é <&>": gaps, "slope": solution.gradient(), "count": np.arange(side**2)}
    solution.save(tmp_path / f"naïve: u.{suffix}", fields)
    found = tools().point_data(tools().read(tmp_path / f"naïve: u.{suffix}"))
    fields["slope"] = np.pad(fields["slope"], ((0, 0), (0, 1)))
    for name, values in (fields | {"u": solution.u, "group:xmin": cloud.points[:, 0] == 0}).items():
        np.testing.assert_array_equal(found[name], values)


@pytest.mark.parametrize("suffix", ["pvd", "xdmf"])
def test_vtk_reads_a_series(suffix, tmp_path):
    steps = list(ws.evolve(ws.Poisson(), ball(200), 1, [0, 0.01, 0.3], 0))
    ws.save_series(tmp_path / f"u.{suffix}", steps)
    found = tools().series(tmp_path / f"u.{suffix}")
    assert list(found) == [0, 0.01, 0.3]
    np.testing.assert_array_equal(list(found.values()), [step.u for step in steps])


@pytest.mark.parametrize(
    ("suffix", "way"),
    [*(("vtu", way) for way in XML), *(("vtk", way) for way in LEGACY), ("exo", {}), ("xmf", {})],
    ids=str,
)
def test_damage_is_refused_or_harmless(suffix, way, tmp_path):
    check_damage(tools().write(grid_of(NAMED["quad"], 5)[0], tmp_path / f"a.{suffix}", **way))


@pytest.mark.parametrize(
    ("suffix", "way"),
    [("obj", {}), *((s, {"FileType": kind}) for s in ("stl", "ply") for kind in (1, 2))],
    ids=str,
)
def test_surfaces(suffix, way, tmp_path):
    file = tools().write(tools().cylinder(), tmp_path / f"a.{suffix}", **way)
    surface = ws.Surface(file)
    assert len(surface.vertices) == 48 and len(surface.triangles) == 92
    np.testing.assert_allclose(surface.bounds, [(-0.5, 0.5)] * 3, atol=1e-6)
    check_damage(file, ws.Surface)
