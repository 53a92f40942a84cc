"""Files that Gmsh itself writes."""

from contextlib import contextmanager

import numpy as np
import pytest
from damage import check_damage

import widestencil as ws

pytestmark = pytest.mark.slow

# A suffix and Gmsh's options.
WAYS = {
    f"{version} {'binary' if binary else 'text'}{' ' * bool(extra)}{extra}": (
        "msh",
        {"MshFileVersion": version, "Binary": binary} | ({extra: 1} if extra else {}),
    )
    for version, binary in [(2.2, 0), (2.2, 1), (4.0, 0), (4.1, 0), (4.1, 1)]
    for extra in ("", "SaveParametric", "SaveAll")
    # In format 2, SaveAll drops the groups.
    if version > 3 or extra != "SaveAll"
} | {
    "vtk text": ("vtk", {"Binary": 0}),
    "vtk binary": ("vtk", {"Binary": 1}),
    "inp": ("inp", {"SaveGroupsOfNodes": 1}),
    "medit": ("mesh", {"SaveElementTagType": 2}),
}


@pytest.fixture
def gmsh():
    import gmsh

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield gmsh
    gmsh.finalize()


@contextmanager
def options(gmsh, given):
    before = {name: gmsh.option.getNumber(f"Mesh.{name}") for name in given}
    for name, value in given.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    yield
    for name, value in before.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)


def written(gmsh, folder, way):
    suffix, given = WAYS[way]
    with options(gmsh, given):
        gmsh.write(str(folder / f"mesh.{suffix}"))
    return folder / f"mesh.{suffix}"


def plate(gmsh, size=0.13):
    """The unit square, with a curve across it at x = 1/2. One wall is listed backwards."""
    geo = gmsh.model.geo
    for x, y in [(0, 0), (0.5, 0), (1, 0), (1, 1), (0.5, 1), (0, 1)]:
        geo.addPoint(x, y, 0, size)
    for a, b in [(1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (6, 1), (2, 5)]:
        geo.addLine(a, b)
    for loop in ([1, 7, 5, 6], [2, 3, 4, -7]):
        geo.addPlaneSurface([geo.addCurveLoop(loop)])
    geo.synchronize()
    gmsh.model.addPhysicalGroup(1, [6, -3], 1, "walls")
    gmsh.model.addPhysicalGroup(1, [7], 2, "electrode")
    gmsh.model.addPhysicalGroup(2, [1], 3, "left")
    gmsh.model.addPhysicalGroup(2, [2], 4, "right")


def solid(gmsh, kind):
    """The unit cube, of one kind of cell or with pyramids; the same groups as `plate`."""
    plate(gmsh, 0.34)
    model = gmsh.model
    model.removePhysicalGroups()
    for surface in (1, 2) if kind in ("hexahedra", "pyramids") else ():
        for curve in range(1, 8):
            model.geo.mesh.setTransfiniteCurve(curve, 3)
        model.geo.mesh.setTransfiniteSurface(surface)
        model.geo.mesh.setRecombine(2, surface)
    layers = {"numElements": [3], "recombine": True} if kind in ("hexahedra", "wedges") else {}
    model.geo.extrude([(2, 1), (2, 2)], 0, 0, 1, **layers)
    model.geo.synchronize()

    def within(dim, low, high):
        found = model.getEntitiesInBoundingBox(low - 0.01, -1, -1, high + 0.01, 2, 2, dim)
        return [tag for _, tag in found]

    model.addPhysicalGroup(2, [*within(2, 0, 0), -within(2, 1, 1)[0]], 1, "walls")
    model.addPhysicalGroup(2, within(2, 0.5, 0.5), 2, "electrode")
    model.addPhysicalGroup(3, within(3, 0, 0.5), 3, "left")
    model.addPhysicalGroup(3, within(3, 0.5, 1), 4, "right")


def check(cloud, nodes):
    """The groups are where they should be, and u is the tent that they hold up."""
    x = cloud.points[:, 0].round(9)
    named = "walls" in cloud.groups
    walls, electrode, left, right = ("walls", "electrode", "left", "right") if named else "1234"
    assert len(cloud) == nodes and set(cloud.groups) == {walls, "untagged"}
    np.testing.assert_array_equal(
        cloud.boundary, np.flatnonzero((cloud.points.round(9) % 1 == 0).any(axis=1))
    )
    np.testing.assert_array_equal(cloud.groups[walls], np.flatnonzero(x % 1 == 0))
    for name, chosen in ((electrode, x == 0.5), (left, x <= 0.5), (right, x >= 0.5)):
        np.testing.assert_array_equal(cloud.interior_groups[name], np.flatnonzero(chosen))
    tent = 1 - abs(2 * cloud.points[:, 0] - 1)
    u = ws.solve(ws.Poisson(), cloud, {"untagged": ws.Neumann(0), walls: 0, electrode: 1}).u
    np.testing.assert_allclose(u, tent, atol=1e-6)


ORDERS = {"1": (1, 0), "2": (2, 0), "incomplete": (2, 1)}


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(
    "kind", ["triangles", "quads", "tetrahedra", "hexahedra", "wedges", "pyramids"]
)
def test_one_mesh_written_in_every_way_gives_one_solution(kind, order, gmsh, tmp_path):
    dim = 2 if kind in ("triangles", "quads") else 3
    plate(gmsh) if dim == 2 else solid(gmsh, kind)
    degree, incomplete = ORDERS[order]
    given = {
        "ElementOrder": degree,
        "SecondOrderIncomplete": incomplete,
        "RecombineAll": kind == "quads",
    }
    with options(gmsh, given):
        gmsh.model.mesh.generate(dim)
    nodes = len(gmsh.model.mesh.getNodes()[0])
    # Gmsh leaves wedges out of a Medit file, and crashes on pyramids.
    unwritten = {"medit"} if kind in ("wedges", "pyramids") else set()
    if (kind, order) == ("pyramids", "2"):  # Abaqus has no pyramid of 14 nodes
        unwritten |= {way for way in WAYS if WAYS[way][0] == "inp"}
    for way in [way for way in WAYS if way not in unwritten]:
        print(way)
        check(ws.read(written(gmsh, tmp_path, way)), nodes)


@pytest.mark.parametrize("ghosts", [0, 1])
@pytest.mark.parametrize("way", [way for way in WAYS if WAYS[way][0] == "msh"])
def test_partitions_make_no_groups(way, ghosts, gmsh, tmp_path):
    plate(gmsh)
    gmsh.model.mesh.generate(2)
    with options(gmsh, {"PartitionCreateGhostCells": ghosts}):
        gmsh.model.mesh.partition(3)
        check(ws.read(written(gmsh, tmp_path, way)), len(gmsh.model.mesh.getNodes()[0]))


@pytest.mark.parametrize("way", ["2.2 text", "4.1 text", "4.1 binary"])
def test_unnamed_groups_overlap_and_keep_their_dimensions_apart(way, gmsh, tmp_path):
    plate(gmsh)
    gmsh.model.removePhysicalGroups()
    for name in ("walls", "electrode"):
        gmsh.model.removePhysicalName(name)
    for dim, entities, number in [(1, [6, 1], 1), (1, [1, 2], 2), (0, [4], 1), (2, [1, 2], 1)]:
        gmsh.model.addPhysicalGroup(dim, entities, number)
    gmsh.model.mesh.generate(2)
    cloud = ws.read(written(gmsh, tmp_path, way))
    x, y = cloud.points.round(9).T
    expected = {"1": (x == 0) | (y == 0) & (x <= 0.5), "2": y == 0, "point 1": x + y == 2}
    for name, chosen in expected.items():
        np.testing.assert_array_equal(cloud.groups[name], np.flatnonzero(chosen))
    assert list(cloud.interior_groups) == ["surface 1"]


@pytest.mark.parametrize("binary", [0, 1])
def test_a_view_becomes_point_data(binary, gmsh, tmp_path):
    plate(gmsh)
    gmsh.model.mesh.generate(2)
    tags, x, _ = gmsh.model.mesh.getNodes()
    view = gmsh.view.add("height")
    gmsh.view.addHomogeneousModelData(view, 0, "", "NodeData", tags, x[1::3])
    with options(gmsh, {"Binary": binary}):
        gmsh.option.setNumber("PostProcessing.Binary", binary)
        gmsh.view.write(view, str(tmp_path / "view.msh"))
    cloud = ws.read(tmp_path / "view.msh")
    np.testing.assert_allclose(cloud.point_data["height"], cloud.points[:, 1])


@pytest.mark.parametrize("fused", [True, False])
@pytest.mark.parametrize("dim", [2, 3])
def test_an_inclusion_that_was_meshed_apart_is_warned_of(dim, fused, gmsh, tmp_path):
    occ = gmsh.model.occ
    outer = occ.addRectangle(0, 0, 0, 1, 1) if dim == 2 else occ.addBox(0, 0, 0, 1, 1, 1)
    inner = occ.addDisk(0.5, 0.5, 0, 0.3, 0.3) if dim == 2 else occ.addSphere(0.5, 0.5, 0.5, 0.3)
    if fused:
        occ.fragment([(dim, outer)], [(dim, inner)])
    else:
        copy = occ.copy([(dim, inner)])
        occ.rotate(copy, 0.5, 0.5, 0.5, 0, 0, 1, 0.1)
        occ.cut([(dim, outer)], copy)
    occ.synchronize()
    with options(gmsh, {"MeshSizeMax": 0.15}):
        gmsh.model.mesh.generate(dim)
    file = written(gmsh, tmp_path, "4.1 text")
    if fused:
        cloud = ws.read(file)
        assert (cloud.points[cloud.boundary].round(9) % 1 == 0).any(axis=1).all()
    else:
        with pytest.warns(UserWarning, match="touch or overlap"):
            ws.read(file)


def test_a_curve_that_was_not_embedded_is_warned_of(gmsh, tmp_path):
    plate(gmsh)
    geo = gmsh.model.geo
    wire = geo.addLine(geo.addPoint(0.2, 0.3, 0, 0.2), geo.addPoint(0.2, 0.6, 0, 0.2))
    geo.synchronize()
    gmsh.model.addPhysicalGroup(1, [wire], 9, "wire")
    gmsh.model.mesh.generate(2)
    with pytest.warns(UserWarning, match="'wire' loses its nodes"):
        assert "wire" not in ws.read(written(gmsh, tmp_path, "4.1 text")).interior_groups


def test_order_three_is_refused_for_what_it_is(gmsh, tmp_path):
    plate(gmsh)
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(3)
    with pytest.raises(ValueError, match="of order 3 or more"):
        ws.read(written(gmsh, tmp_path, "4.1 text"))


@pytest.mark.parametrize("way", WAYS)
def test_damage_is_refused_or_harmless(way, gmsh, tmp_path):
    plate(gmsh)
    gmsh.model.mesh.generate(2)
    check_damage(written(gmsh, tmp_path, way))


@pytest.mark.parametrize("binary", [0, 1])
def test_a_part_from_cad_is_filled(binary, gmsh, tmp_path):
    occ = gmsh.model.occ
    occ.cut(
        [(3, occ.addBox(0, 0, 0, 1, 1, 0.5))], [(3, occ.addCylinder(0.5, 0.5, -1, 0, 0, 3, 0.25))]
    )
    occ.synchronize()
    with options(gmsh, {"MeshSizeMax": 0.05, "Binary": binary}):
        gmsh.model.mesh.generate(2)
        gmsh.write(str(tmp_path / "part.stl"))
    cloud = ws.Cloud.fill(ws.Surface(tmp_path / "part.stl"), 0.06)
    radius = np.hypot(*(cloud.points[:, :2] - 0.5).T)
    on_rim = (abs(radius - 0.25) < 2e-3) & (cloud.points[:, 2] == 0)
    assert on_rim.sum() >= 2 * np.pi * 0.25 / 0.06
    assert abs(ws.solve(ws.Poisson(), cloud, np.log(radius)).u - np.log(radius)).max() < 3e-3
