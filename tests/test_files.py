"""Mesh files in, and solutions out."""

import sys
from contextlib import nullcontext
from itertools import combinations

import meshio
import numpy as np
import pytest
from cells import SOLVABLE, box_of
from clouds import box_mesh
from damage import check_damage
from problems import PROBLEMS, ball, grid, norm

import widestencil as ws
from widestencil._shapes import SHAPES

GMSH_41 = """$MeshFormat
4.1 0 8
$EndMeshFormat
$PhysicalNames
2
1 7 "côté"
2 8 "plate"
$EndPhysicalNames
$Entities
0 1 1 0
1 0 0 0 1 0 0 1 7 0
1 0 0 0 1 1 0 1 8 0
$EndEntities
$Nodes
1 5 1 5
2 1 0 5
1
2
3
4
5
0 0 0
1 0 0
1 1 0
0 1 0
0.5 0.4 0
$EndNodes
$Elements
2 5 1 5
1 1 1 1
1 1 2
2 1 2 4
2 1 2 5
3 2 3 5
4 3 4 5
5 4 1 5
$EndElements
"""


def make_mesh(dim, width):
    points, cells = box_of(SHAPES[dim, width])
    return meshio.Mesh(np.pad(points, ((0, 0), (0, 3 - dim))), [(SHAPES[dim, width].name, cells)])


def write(mesh, file, **options):
    meshio.write(file, mesh, **options)
    return file


def check(cloud, mesh):
    np.testing.assert_allclose(cloud.points, mesh.points[:, : cloud.dim])
    np.testing.assert_array_equal(
        cloud.boundary, np.flatnonzero(abs(cloud.points).max(axis=1) == 1)
    )
    assert PROBLEMS["pucci"].error(cloud) < 0.01


@pytest.mark.parametrize("suffix", [".vtu", ".xdmf"])
@pytest.mark.parametrize("shape", SOLVABLE, ids=lambda shape: shape.name)
def test_every_kind_of_cell_is_saved_right_side_out(shape, suffix, tmp_path):
    points, cells = box_of(shape, 4)
    cloud = ws.Cloud(points, cells=cells)
    np.testing.assert_array_equal(cloud.boundary, np.flatnonzero(abs(points).max(axis=1) == 1))
    solution = ws.solve(ws.Poisson(2 * shape.dim), cloud, lambda x: norm(x) ** 2)
    np.testing.assert_allclose(solution.u, norm(points) ** 2, atol=1e-6)
    solution.save(tmp_path / f"u{suffix}")
    with pytest.warns(match="in no cell") if shape.name == "pyramid14" else nullcontext():
        (saved,) = ws.read(tmp_path / f"u{suffix}")._cells
    beside = {(2, 3): [1, 2], (2, 4): [1, 3], (3, 4): [1, 2, 3], (3, 6): [1, 2, 3]}
    sides = points[saved[:, beside.get((shape.dim, len(shape.corners)), [1, 3, 4])]]
    assert (np.linalg.det(sides - points[saved[:, :1]]) > 0).all()


FORMATS = [
    ("mesh.msh", {"file_format": "gmsh22", "binary": False}),
    ("mesh.msh", {"file_format": "gmsh22", "binary": True}),
    ("mesh.msh", {"file_format": "gmsh", "binary": False}),
    ("mesh.msh", {"file_format": "gmsh", "binary": True}),
    ("mesh.vtk", {"binary": False}),
    ("mesh.vtk", {"binary": True}),
    ("mesh.vtk", {"file_format": "vtk42", "binary": False}),
    ("mesh.vtu", {"binary": False}),
    ("mesh.xdmf", {"data_format": "XML"}),
    ("mesh.xdmf", {}),
    ("mesh.mesh", {}),
    ("mesh.inp", {}),
]


@pytest.mark.parametrize(("name", "options"), FORMATS)
def test_formats_with_windows_line_ends_and_odd_names(name, options, tmp_path, capfd):
    mesh = make_mesh(3, 4 if name == "mesh.mesh" else 10)
    content = write(mesh, tmp_path / name, **options).read_bytes()
    file = tmp_path / f"naïve {name.upper()}"
    file.write_bytes(content if options.get("binary") else content.replace(b"\n", b"\r\n"))
    capfd.readouterr()
    check(ws.read(file), mesh)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("name", "options"), FORMATS)
def test_damaged_files_raise_an_error_that_names_them(name, options, tmp_path, capfd):
    file = write(make_mesh(2, 3), tmp_path / name, **options)
    capfd.readouterr()
    check_damage(file, trials=12)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize(
    ("name", "kind"), [("a.msh", "gmsh22"), ("a.vtk", "vtk"), ("a.vtu", "vtu")]
)
def test_text_files_with_a_byte_order_mark(encoding, name, kind, tmp_path):
    mesh, file = make_mesh(2, 3), tmp_path / name
    write(mesh, file, file_format=kind, binary=False)
    file.write_text(file.read_text(), encoding=encoding)
    check(ws.read(file), mesh)


def test_named_groups_and_the_untagged_rest(tmp_path):
    (tmp_path / "a.msh").write_text(GMSH_41, encoding="utf-8")
    cloud = ws.read(tmp_path / "a.msh")
    assert {k: list(v) for k, v in cloud.groups.items()} == {"côté": [0, 1], "untagged": [2, 3]}

    points, quads = box_mesh(5, simplices=False)
    blocks = [
        ("line", [[0, 1], [1, 2], [11, 12]]),
        ("quad", quads[4:]),
        ("triangle", quads[:4, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)),
    ]
    tags = {"gmsh:physical": [[1, 2, 3], [1] * 12, [1] * 8]}
    mixed = meshio.Mesh(
        points, blocks, cell_data=tags, field_data={"inlet": [1, 1], "fluid": [1, 2]}
    )
    groups = ws.read(write(mixed, tmp_path / "b.msh", file_format="gmsh22")).groups
    assert list(groups) == ["inlet", "2", "untagged"] and len(groups["untagged"]) == 13
    inner = ws.read(tmp_path / "b.msh").interior_groups
    assert {name: len(nodes) for name, nodes in inner.items()} == {"3": 2, "fluid": 25}


def test_files_that_hold_no_region_are_refused(tmp_path):
    shell = meshio.Mesh(
        np.vstack([np.eye(3), [[0, 0, 0]]]), [("triangle", list(combinations(range(4), 3)))]
    )
    with pytest.raises(ValueError, match=r"shell\.vtu: it is a curved"):
        ws.read(write(shell, tmp_path / "shell.vtu"))
    with pytest.raises(ValueError, match="no cells of dimension 2 or 3"):
        ws.read(write(meshio.Mesh(shell.points, [("line", [[0, 1]])]), tmp_path / "line.vtu"))
    with pytest.raises(FileNotFoundError, match="absent"):
        ws.read(tmp_path / "absent.msh")


@pytest.mark.parametrize("suffix", [".vtu", ".XDMF", ".npz"])
@pytest.mark.parametrize(
    "cloud",
    [
        grid(7),
        grid(5, 3),
        ball(300, 3),
        ws.Cloud.fill(ws.Ball([0, 0], 1) - ws.Ball([0, 0], 0.5), 0.1),
    ],
    ids=repr,
)
def test_saved_solutions_read_back(cloud, suffix, tmp_path, capfd):
    solution, file = PROBLEMS["pucci"].solve(cloud), tmp_path / f"résultat{suffix}"
    solution.save(file)
    assert list(tmp_path.iterdir()) == [file] and capfd.readouterr() == ("", "")
    if suffix == ".npz":
        with np.load(file) as stored:
            u, again = stored["u"], ws.Cloud(stored["points"], stored["boundary"])
    else:
        u, again = meshio.read(file).point_data["u"], ws.read(file)
    np.testing.assert_array_equal(u, solution.u)
    np.testing.assert_array_equal(again.points, cloud.points)
    np.testing.assert_array_equal(again.boundary, cloud.boundary)


@pytest.mark.parametrize("suffix", [".vtu", ".xdmf"])
@pytest.mark.parametrize("gap", [0, np.nan])
def test_groups_and_fields_come_back(suffix, gap, tmp_path):
    cloud = grid(7).with_interior_groups({'a "well"': [24]})
    solution, file = (
        ws.solve(ws.Poisson(), cloud, {**dict.fromkeys(cloud.groups, 0), 'a "well"': 1}),
        tmp_path / f"u{suffix}",
    )
    image = np.arange(49.0).reshape(7, 7) + np.where(np.eye(7), gap, 0)
    for _ in range(2):
        solution.save(file, {"image": image, "x": lambda x: x, "inside": np.isin(range(49), 24)})
    assert len(list(tmp_path.iterdir())) == 1 + (suffix == ".xdmf" and gap != 0)
    again = ws.read(file)
    np.testing.assert_equal(dict(again.groups), dict(cloud.groups))
    np.testing.assert_equal(dict(again.interior_groups), dict(cloud.interior_groups))
    expected = {"image": image.ravel(), "x": np.pad(cloud.points, ((0, 0), (0, 1)))}
    expected |= {"u": solution.u, "inside": np.arange(49) == 24}
    np.testing.assert_equal(dict(again.point_data), expected)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"u": 1}, "cannot be called 'u'"),
        ({"group_a": 1}, "cannot be called"),
        ({"a": [1, 2]}, "a row for each of the 25"),
        ({"a": np.ones(25) * 1j}, "real numbers"),
        ({"a\0": 1}, "XML cannot hold"),
        ([np.ones(25)], "dictionary"),
    ],
)
def test_bad_fields_are_refused(fields, message, tmp_path):
    with pytest.raises((ValueError, TypeError), match=message):
        ws.solve(ws.Poisson(), grid(5), 0).save(tmp_path / "u.vtu", fields)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", [".pvd", ".xdmf"])
def test_a_series_replaces_the_old_one_whole_or_not_at_all(suffix, tmp_path):
    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    def failing():
        yield steps[0]
        raise KeyboardInterrupt

    file, steps = (
        tmp_path / f"heat{suffix}",
        list(ws.evolve(ws.Poisson(), grid(7), 1, [0.1, 0.2], 0)),
    )
    for _ in range(2):
        ws.save_series(file, iter(steps), lambda step: {"twice": 2 * step.u})
    before = contents()
    with pytest.raises(KeyboardInterrupt):
        ws.save_series(file, failing())
    for wrong, message in [([], "no solutions"), (steps[::-1], "comes after")]:
        with pytest.raises(ValueError, match=message):
            ws.save_series(file, wrong)
    assert contents() == before and len(list(tmp_path.iterdir())) == 2
    last = ws.read(file if suffix == ".xdmf" else max(tmp_path.rglob("*.vtu")))
    np.testing.assert_array_equal(last.point_data["twice"], 2 * steps[-1].u)


def test_output_is_not_redirected(tmp_path):
    streams = set()
    sys.setprofile(lambda *_: streams.add((sys.stdout, sys.stderr)))
    try:
        ws.solve(ws.Poisson(), grid(5), 0).save(tmp_path / "u.vtu")
        ws.read(tmp_path / "u.vtu")
    finally:
        sys.setprofile(None)
    assert streams == {(sys.stdout, sys.stderr)}


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(file, **arrays):
        file.write_bytes(b"half")
        raise OSError("disk full")

    file = tmp_path / "u.npz"
    file.write_bytes(b"old")
    monkeypatch.setattr(np, "savez", fail)
    with pytest.raises(OSError, match="disk full"):
        PROBLEMS["pucci"].solve(grid(5)).save(file)
    assert list(tmp_path.iterdir()) == [file] and file.read_bytes() == b"old"


BOX = ws.Box([(0, 1)] * 3)
SAVED = {
    "box": lambda: ws.Cloud.fill(BOX, 0.15),
    "notch": lambda: ws.Cloud.fill(BOX - ws.Box([(0.5, 2), (0.5, 2), (-1, 2)]), 0.12),
    "shell": lambda: ws.Cloud.fill(ws.Ball([0, 0, 0], 1) - ws.Ball([0, 0, 0], 0.5), 0.22),
    "refined": lambda: ws.Cloud.grid([(0, 1)] * 2, 9, refine_boundary=3),
    "mask": lambda: ws.Cloud.grid([(-1, 1)] * 2, 11, mask=norm(grid(11).points) <= 1),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_saved_cloud_solves_as_before(name, tmp_path):
    cloud = SAVED[name]()
    solution = ws.solve(ws.Poisson(-1), cloud, 0)
    solution.save(tmp_path / "u.vtu")
    again = ws.read(tmp_path / "u.vtu")
    np.testing.assert_equal(dict(again.groups), dict(cloud.groups))
    found = ws.solve(ws.Poisson(-1), again, 0).u
    np.testing.assert_allclose(found, solution.u, atol=0.03 * solution.u.max())
    on_face = np.count_nonzero(abs(cloud.normals) > 1e-6, axis=1) == 1
    if name == "box":
        np.testing.assert_allclose(again.normals[on_face], cloud.normals[on_face], atol=1e-6)
