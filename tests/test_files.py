"""Mesh files in, and solutions out."""

from itertools import combinations

import meshio
import numpy as np
import pytest
from clouds import box_mesh
from problems import PROBLEMS, ball, grid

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
    """A box of one kind of cell, with the further nodes that its order needs."""
    points, cells = box_mesh(5, dim, simplices=(dim, width) in ((2, 3), (2, 6), (3, 4), (3, 10)))
    if (dim, width) == (3, 6):
        cells = np.vstack([cells[:, [0, 1, 2, 4, 5, 6]], cells[:, [0, 2, 3, 4, 6, 7]]])
    _, facets, edges = SHAPES[dim, width]
    sets = [(k,) for k in range(cells.shape[1])] + list(edges)
    sets += (list(facets) if dim == 3 else []) + [range(cells.shape[1])]
    nodes = np.stack([points[cells[:, list(s)]].mean(axis=1) for s in sets[:width]], axis=1)
    points, cells = np.unique(nodes.reshape(-1, dim), axis=0, return_inverse=True)
    return meshio.Mesh(
        np.pad(points, ((0, 0), (0, 3 - dim))),
        [(SHAPES[dim, width].name, cells.reshape(-1, width))],
    )


def write(mesh, file, **options):
    meshio.write(file, mesh, **options)
    return file


def check(cloud, mesh):
    np.testing.assert_allclose(cloud.points, mesh.points[:, : cloud.dim])
    np.testing.assert_array_equal(
        cloud.boundary, np.flatnonzero(abs(cloud.points).max(axis=1) == 1)
    )
    assert PROBLEMS["pucci"].error(cloud) < 0.01


@pytest.mark.parametrize("kind", [k for k in SHAPES if k != (3, 5)], ids=lambda k: SHAPES[k].name)
def test_every_kind_of_cell(kind, tmp_path):
    mesh = make_mesh(*kind)
    check(ws.read(write(mesh, tmp_path / "mesh.vtu")), mesh)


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
]


@pytest.mark.parametrize(("name", "options"), FORMATS)
def test_formats_with_windows_line_ends_and_odd_names(name, options, tmp_path, capfd):
    mesh = make_mesh(3, 10)
    content = write(mesh, tmp_path / name, **options).read_bytes()
    file = tmp_path / f"naïve {name.upper()}"
    file.write_bytes(content if options.get("binary") else content.replace(b"\n", b"\r\n"))
    capfd.readouterr()
    check(ws.read(file), mesh)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("name", "options"), FORMATS)
def test_damaged_files_raise_an_error_that_names_them(name, options, tmp_path, capfd):
    file = write(make_mesh(2, 3), tmp_path / name, **options)
    whole = file.read_bytes().rstrip()
    capfd.readouterr()
    for content in (
        b"\x89PNG\r\n" + bytes(range(256)),
        b"x,y\n1,2\n",
        *(whole[: len(whole) * k // 12] for k in range(12)),
    ):
        file.write_bytes(content)
        with pytest.raises(ValueError, match=name):
            ws.read(file)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(("name", "kind"), [("a.msh", "gmsh22"), ("a.vtk", "vtk")])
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
