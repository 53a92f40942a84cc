"""Files in the manner of programs that the tests cannot run: Abaqus/CAE, FEniCS, Mmg and others."""

import h5py
import meshio
import numpy as np
import pytest
from clouds import box_mesh
from damage import check_damage

import widestencil as ws

POINTS, QUADS = box_mesh(5, simplices=False)
X, Y = POINTS.T
LEFT = np.column_stack([np.arange(4), np.arange(1, 5)])


def rows(table, separator=" ", first=None):
    table = np.reshape(table, (len(table), -1)).tolist()
    if first is not None:
        table = [[first + k, *row] for k, row in enumerate(table)]
    return "\n".join(separator.join(map(str, row)) for row in table)


def read(folder, name, text, **options):
    (folder / name).write_text(text)
    return ws.read(folder / name, **options)


def places(cloud, groups):
    return {name: cloud.points[nodes].round(9).tolist() for name, nodes in groups.items()}


# A part twice: the second is moved, and then turned by a quarter about (2, 0).
ABAQUS = f"""*Heading
** Job name: two plates
*Part, name=Plate
*Node
{rows(POINTS, ", ", 101)}
*Element, type=CPS4R
{rows(QUADS + 101, ", ", 1)}
*Elset, elset=Steel, generate
1, 16, 1
*End Part
*Assembly, name=Assembly
*Instance, name=A, part=Plate
*End Instance
*Instance, name=B, part=Plate
2., 0., 0.
2., 0., 0., 2., 0., 1., 90.
*End Instance
*Nset, nset=Inlet, instance=A, generate
101, 105
*Elset, elset=Inlet, instance=A
1, 2, 3, 4,
*Nset, nset="The well"
B.113
*Elset, elset=_Outlet_S1, internal, instance=B, generate
1, 13, 4
*Surface, type=ELEMENT,
  name=Outlet
_Outlet_S1, S1
*End Assembly
"""


def test_an_abaqus_assembly(tmp_path):
    cloud = read(tmp_path, "a.inp", ABAQUS)
    groups, inner = places(cloud, cloud.groups), places(cloud, cloud.interior_groups)
    assert set(groups) == {"Inlet", "Outlet", "untagged"} and len(cloud.interior) == 21
    assert groups["Inlet"] == [[-1, y] for y in Y[:5]]
    assert groups["Outlet"] == [[3, y] for y in Y[:5]]
    assert inner["The well"] == [[2, 0]]
    assert (len(inner["Steel"]), len(inner["surface Inlet"])) == (45, 10)
    check_damage(tmp_path / "a.inp")


def test_the_sets_of_a_part_and_of_its_assembly_are_kept_apart(tmp_path):
    more = "*Surface, name=Both, combine=union\nOutlet\n*Elset, elset=Steel, instance=A\n1\n*End As"
    cloud = read(tmp_path, "a.inp", ABAQUS.replace("*End As", more))
    sizes = [len(cloud.interior_groups[name]) for name in ("Steel", "A.Steel", "B.Steel")]
    assert sizes == [4, 25, 25] and len(cloud.groups["Both"]) == 5


def test_abaqus_includes_and_the_free_faces_of_a_set(tmp_path):
    (tmp_path / "nodes.inc").write_text(rows(POINTS, ",", 1))
    text = f"*NODE, INPUT=nodes.inc\n*element, type=DC2D4, elset=All\n{rows(QUADS + 1, ',', 1)}\n"
    cloud = read(tmp_path, "a.inp", text + "*ELSET,ELSET=first\n1\n*SURFACE, NAME=skin\nFIRST,\n")
    assert cloud.groups["skin"].tolist() == [0, 1, 5] and "skin" not in cloud.interior_groups
    with pytest.raises(ValueError, match="seems truncated"):
        read(tmp_path, "a.inp", "\n".join(text.splitlines()[:8]) + "\n")


MEDIT = f"""# from a remesher
MeshVersionFormatted 2
Dimension
2
Vertices 25
{rows(np.column_stack([POINTS * 1e-3, np.zeros(25)])).replace("-0.001", "-1.D-03")}
Corners 1 1
Edges
5
{rows(np.column_stack([LEFT + 1, [7] * 4]))}
8 13 9
Quadrilaterals 16
{rows(np.column_stack([QUADS + 1, [3] * 16]))}
End
"""


def test_medits_references(tmp_path):
    cloud = read(tmp_path, "a.mesh", MEDIT)
    np.testing.assert_allclose(cloud.points, 1e-3 * POINTS)
    assert cloud.groups["7"].tolist() == list(range(5))
    assert {k: len(v) for k, v in cloud.interior_groups.items()} == {"9": 2, "3": 25}


def item(store, name, values):
    store[name] = values
    shape = " ".join(map(str, np.shape(values)))
    return f'<DataItem Dimensions="{shape}" Format="HDF">data.h5:{name}</DataItem>'


@pytest.mark.parametrize("where", ["same file", "other file", "other order"])
def test_fenics_facet_tags(where, tmp_path):
    def grid(name, kind, cells, geometry, tags=None):
        topology = f'TopologyType="{kind}" NodesPerElement="{cells.shape[1]}"'
        text = (
            f"<Topology {topology}>{item(store, f'/{name}/topology', cells)}</Topology>{geometry}"
        )
        if tags is not None:
            text += (
                f'<Attribute Name="f" Center="Cell">{item(store, f"/{name}/f", tags)}</Attribute>'
            )
        return f'<Grid Name="{name}" GridType="Uniform">{text}</Grid>'

    def document(*grids):
        root = '<Xdmf Version="3.0" xmlns:xi="http://www.w3.org/2001/XInclude">'
        return f"{root}<Domain>{''.join(grids)}</Domain></Xdmf>"

    with h5py.File(tmp_path / "data.h5", "w") as store:
        own = f'<Geometry GeometryType="XY">{item(store, "/x", POINTS)}</Geometry>'
        shared = '<xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)" />'
        lines, geometry = (
            np.vstack([LEFT, [[7, 12], [20, 21]]]),
            shared if where == "same file" else own,
        )
        if where == "other order":
            lines = 24 - lines
            geometry = f'<Geometry GeometryType="XY">{item(store, "/y", POINTS[::-1])}</Geometry>'
        mesh = grid("mesh", "Quadrilateral", QUADS, own)
        cells = grid("cells", "Quadrilateral", QUADS[:4], shared, [[5]] * 4)
        facets = grid("facets", "PolyLine", lines, geometry, [[1]] * 4 + [[2], [0]])
    if where == "same file":
        cloud = read(tmp_path, "a.xdmf", document(mesh, facets, cells))
    else:
        with pytest.raises(ValueError, match="goes in tags="):
            read(tmp_path, "tags.xdmf", document(facets))
        cloud = read(tmp_path, "a.xdmf", document(mesh, cells), tags=tmp_path / "tags.xdmf")
    assert list(cloud.groups) == ["1", "untagged"] and cloud.groups["1"].tolist() == list(range(5))
    assert {k: v.tolist() for k, v in cloud.interior_groups.items()} == {
        "2": [7, 12],
        "5": list(range(10)),
    }


def vtu(*pieces):
    def array(name, values, kind="Int64"):
        return f'<DataArray type="{kind}" {name}>{rows(values)}</DataArray>'

    text = "".join(
        f'<Piece NumberOfPoints="{len(x)}" NumberOfCells="{len(cells)}"><Points>'
        + array('NumberOfComponents="3"', np.pad(x, ((0, 0), (0, 1))), "Float64")
        + "</Points><Cells>"
        + array('Name="connectivity"', cells)
        + array('Name="offsets"', cells.shape[1] * np.arange(1, len(cells) + 1))
        + array('Name="types"', [kind] * len(cells))
        + "</Cells></Piece>"
        for x, cells, kind in pieces
    )
    return f'<VTKFile type="UnstructuredGrid"><UnstructuredGrid>{text}</UnstructuredGrid></VTKFile>'


def test_every_piece_counts(tmp_path):
    cloud = read(
        tmp_path,
        "a.vtu",
        vtu((POINTS, QUADS, 9), (np.add(POINTS, [2, 0]), QUADS[:, [0, 1, 3, 2]], 8)),
    )
    assert (len(cloud), len(cloud.interior)) == (45, 21)


def test_a_ghosts_value_gives_way_to_its_owners(tmp_path):
    def data(name, values):
        return f'<DataArray type="UInt8" Name="{name}">{rows(values)}</DataArray>'

    text = vtu((POINTS, QUADS, 9), (np.add(POINTS, [2, 0]), QUADS, 9))
    for ghosts in (X == 1, X == 9):
        arrays = data("vtkGhostType", 1 * ghosts) + data("T", 7 * ~ghosts)
        text = text.replace('"><Points>', f'"><PointData>{arrays}</PointData><Points>', 1)
    assert (read(tmp_path, "a.vtu", text).point_data["T"] == 7).all()


def test_meshios_series_and_tags(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with meshio.xdmf.TimeSeriesWriter("a.xdmf") as writer:
        writer.write_points_cells(POINTS, [("quad", QUADS)])
        for time in (0, 1):
            writer.write_data(time, point_data={"T": X + time})
    space = np.pad(POINTS, ((0, 0), (0, 1)))
    meshio.write("f.vtu", meshio.Mesh(space, [("line", LEFT)], cell_data={"mine": [[4] * 4]}))
    cloud = ws.read("a.xdmf", tags="f.vtu")
    np.testing.assert_array_equal(cloud.point_data["T"], X + 1)
    assert cloud.groups["4"].tolist() == list(range(5))


IMAGE = (
    "# vtk DataFile Version 3.0\n\nASCII\nDATASET STRUCTURED_POINTS\nSPACING 1 1 1\nORIGIN 0 0 0\n"
)
GMSH = "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Nodes\n"
REFUSED = {
    "Ansys Fluent": ("a.msh", '(0 "Created by Fluent")\n(2 3)\n'),
    "MFEM's mesh": ("a.mesh", "MFEM mesh v1.0\ndimension\n2\n"),
    "Gmsh's format 3": ("a.msh", "$MeshFormat\n3 0 8\n$EndMeshFormat\n"),
    "polyhedra": ("a.vtu", vtu((POINTS, QUADS, 42))),
    "elements of type U7": ("a.inp", "*ELEMENT, TYPE=U7\n1, 2, 3\n"),
    "with .NGEN": ("a.inp", "*NGEN\n1, 9\n"),
    "piece .* is missing": (
        "a.pvtu",
        '<VTKFile type="PPolyData"><PPolyData><Piece Source="b.vtp"/></PPolyData></VTKFile>',
    ),
    "use ws.Surface": ("a.stl", "solid\nendsolid\n"),
    "1e.12 nodes would need": ("a.vtk", IMAGE + "DIMENSIONS 10000 10000 10000\n"),
    "before the 1,000,000,000,000": ("a.msh", GMSH + f"1 {10**12} 1 9\n2 1 0 {10**12}\n1\n"),
    "should be 3,000,000,000,000": (
        "a.vtu",
        vtu((POINTS, QUADS, 9)).replace('"25"', f'"{10**12}"'),
    ),
    "Vertices do not match": ("a.mesh", MEDIT.replace("Vertices 25", f"Vertices {10**12}")),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_gives_the_true_cause(cause, tmp_path):
    with pytest.raises(ValueError, match=cause) as caught:
        read(tmp_path, *REFUSED[cause])
    assert ("damaged" in str(caught.value)) == ("000,000" in cause or "match" in cause)
