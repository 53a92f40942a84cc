"""VTK's own datasets, writers and readers, which are ParaView's."""

from xml.etree import ElementTree

import netCDF4
import numpy as np
import vtk
from vtk.util.numpy_support import numpy_to_vtk, vtk_to_numpy

LAGRANGE = {"triangle": 69, "quad": 70, "tetra": 71, "hexahedron": 72, "wedge": 73}
WRITERS = {
    **{
        "vtk": "DataSet",
        "xmf": "Xdmf",
        "exo": "IOSS",
        "stl": "STL",
        "obj": "OBJ",
        "ply": "PLY",
    },
    **{"vtu": "XMLUnstructuredGrid", "pvtu": "XMLPUnstructuredGrid", "vtp": "XMLPolyData"},
    **{"vti": "XMLImageData", "vtr": "XMLRectilinearGrid", "vts": "XMLStructuredGrid"},
}


def _points(x):
    points = vtk.vtkPoints()
    points.SetData(numpy_to_vtk(np.pad(x, ((0, 0), (0, 3 - x.shape[1]))), deep=True))
    return points


def _with_data(data, **fields):
    for name, values in fields.items():
        array = numpy_to_vtk(values, deep=True)
        array.SetName(name)
        data.GetPointData().AddArray(array)
    return data


def _cell_array(cells):
    array, ends = vtk.vtkCellArray(), np.arange(len(cells) + 1) * cells.shape[1]
    array.SetData(*(numpy_to_vtk(a.ravel(), True, vtk.VTK_ID_TYPE) for a in (ends, cells)))
    return array


def unstructured(points, cells, kind, **fields):
    grid = vtk.vtkUnstructuredGrid()
    grid.SetPoints(_points(points))
    grid.SetCells(kind, _cell_array(cells))
    return _with_data(grid, **fields)


def _one_cell(kind, width):
    grid = unstructured(np.zeros((width, 3)), np.arange(width)[None], kind)
    return grid, grid.GetCell(0)


def parametric(kind, width):
    _, cell = _one_cell(kind, width)
    return np.reshape(cell.GetParametricCoords(), (-1, 3))[:width]


def edges(kind):
    _, cell = _one_cell(kind, {14: 5, 27: 13}[kind])
    found = (cell.GetEdge(k) for k in range(cell.GetNumberOfEdges()))
    return [[edge.GetPointId(k) for k in range(edge.GetNumberOfPoints())] for edge in found]


def lagrange(shape, points, cells, order, field):
    """Linear cells raised to an order, with their nodes where VTK says that they lie."""
    simplex = (order + 1) * (order + 2) // 2
    width = {
        "triangle": simplex,
        "tetra": simplex * (order + 3) // 3,
        "wedge": simplex * (order + 1),
    }
    width = width.get(shape.name, (order + 1) ** shape.dim)
    _, linear = _one_cell(shape.vtk, shape.width)
    weights = np.zeros((width, shape.width))
    for place, row in zip(parametric(LAGRANGE[shape.name], width), weights):
        linear.InterpolateFunctions(place, row)
    x = (weights @ points[cells]).reshape(-1, shape.dim).round(10) + 0.0
    x, cells = np.unique(x, axis=0, return_inverse=True)
    return unstructured(x, cells.reshape(-1, width), LAGRANGE[shape.name], height=field(x)), x


def structured(kind, dim, field):
    """On [-1, 1]^dim, with indices that do not start at 0."""
    counts = np.array([5, 6, 3 * dim - 5])
    image, step = vtk.vtkImageData(), 2 / np.maximum(counts - 1, 1)
    image.SetExtent(*np.column_stack([[2] * 3, counts + 1]).ravel())
    image.SetSpacing(*step)
    image.SetOrigin(*(-1 - 2 * step))
    x = np.array([image.GetPoint(k) for k in range(counts.prod())])
    data = image
    if kind in ("vts", "vtr"):
        data = vtk.vtkStructuredGrid() if kind == "vts" else vtk.vtkRectilinearGrid()
        data.SetExtent(image.GetExtent())
    if kind == "vts":
        data.SetPoints(_points(x))
    for letter, column in zip("XYZ", x.T) if kind == "vtr" else []:
        getattr(data, f"Set{letter}Coordinates")(numpy_to_vtk(np.unique(column), deep=True))
    if kind == "vtu":
        data = _filtered(vtk.vtkAppendFilter(), image)
    return _with_data(data, height=field(x)), x[:, :dim]


def _filtered(algorithm, data):
    algorithm.SetInputData(data)
    algorithm.Update()
    return algorithm.GetOutput()


def polydata(form, field):
    n = np.arange(25).reshape(5, 5)
    x, data = np.column_stack([n.ravel() // 5, n.ravel() % 5]) / 2 - 1, vtk.vtkPolyData()
    data.SetPoints(_points(x))
    if form == "strips":
        data.SetStrips(_cell_array(np.stack([n[:-1], n[1:]], -1).reshape(4, -1)))
    elif form == "hexagons":  # two squares each, so that some corners are straight
        rings = [n[:-1, :-1:2], n[1:, :-1:2], n[1:, 1::2], n[1:, 2::2], n[:-1, 2::2], n[:-1, 1::2]]
        data.SetPolys(_cell_array(np.stack(rings, -1).reshape(-1, 6)))
    else:
        corners = [n[:-1, :-1], n[1:, :-1], n[1:, 1:], n[:-1, 1:]]
        data.SetPolys(_cell_array(np.stack(corners, -1).reshape(-1, 4)))
    return _with_data(data, height=field(x)), x


def cylinder():
    source = vtk.vtkCylinderSource()
    source.SetResolution(24)
    source.Update()
    return source.GetOutput()


def _writer(file, options):
    writer = getattr(vtk, f"vtk{WRITERS[file.suffix[1:]]}Writer")()
    writer.SetFileName(str(file))
    for name, value in options.items():
        getattr(writer, f"Set{name}")(value)
    return writer


def write(data, file, **options):
    writer = _writer(file, options)
    writer.SetInputData(data)
    writer.Write()
    return file


def write_pieces(grid, file, pieces, ghosts):
    more = {"StartPiece": 0, "EndPiece": pieces - 1} if file.suffix == ".pvtu" else {}
    writer = _writer(file, {"NumberOfPieces": pieces, "GhostLevel": ghosts} | more)
    cutter = vtk.vtkExtractUnstructuredGridPiece()
    cutter.SetInputData(grid)
    writer.SetInputConnection(cutter.GetOutputPort())
    writer.Write()
    return file


def write_exodus(file, form, shape, points, cells):
    """Two blocks, a side set for each side of the first and the last element, and a node set."""
    with netCDF4.Dataset(file, "w", format=form) as store:
        store.setncatts({"api_version": np.float32(5.1), "version": np.float32(5.1), "title": ""})
        store.setncatts({"floating_point_word_size": np.int32(8), "file_size": np.int32(1)})

        def put(name, values, *dimensions):
            for dimension, size in zip(dimensions, np.shape(values)):
                if dimension not in store.dimensions:
                    store.createDimension(dimension, size)
            kind = {"f": "f8", "S": "S1"}.get(np.asarray(values).dtype.kind, "i4")
            store.createVariable(name, kind, dimensions)[:] = values

        for name, size in {"num_dim": shape.dim, "num_elem": len(cells), "time_step": None}.items():
            store.createDimension(name, size)
        store.createDimension("len_string", 33)
        store.createVariable("time_whole", "f8", ["time_step"])
        for letter, column in zip("xyz", points.T):
            put(f"coord{letter}", column, "num_nodes")
        sides = [f"side {k + 1}" for k in range(len(shape.facets))]
        kinds = {
            "eb": ("el_blk", ["", ""]),
            "ss": ("side_sets", sides),
            "ns": ("node_sets", ["corner"]),
        }
        for kind, (count, names) in kinds.items():
            put(f"{kind}_prop1", 10 + np.arange(len(names)), f"num_{count}")
            put(f"{kind}_status", np.ones(len(names), int), f"num_{count}")
            letters = np.array(names, "S33").view("S1").reshape(-1, 33)
            put(f"{kind}_names", letters, f"num_{count}", "len_name")
            store[f"{kind}_prop1"].setncattr("name", "ID")
        for k, block in enumerate(np.array_split(cells, 2), 1):
            put(f"connect{k}", block + 1, f"num_el_in_blk{k}", f"num_nod_per_el{k}")
            store[f"connect{k}"].elem_type = shape.name.upper().replace("AHEDRON", "")
        for k in range(1, len(sides) + 1):
            put(f"elem_ss{k}", [1, len(cells)], f"num_side_ss{k}")
            put(f"side_ss{k}", [k, k], f"num_side_ss{k}")
        put("node_ns1", [1], "num_nod_ns1")


def exodus_sides(file):
    reader = vtk.vtkExodusIIReader()
    reader.SetFileName(str(file))
    reader.UpdateInformation()
    reader.SetAllArrayStatus(reader.SIDE_SET, 1)
    names = [reader.GetSideSetArrayName(k) for k in range(reader.GetNumberOfSideSetArrays())]
    for name in names:
        reader.SetSideSetArrayStatus(name, 1)
    reader.Update()
    sets = reader.GetOutput().GetBlock(4)
    return {
        name: np.unique(vtk_to_numpy(sets.GetBlock(k).GetPoints().GetData()), axis=0)
        for k, name in enumerate(names)
    }


def _reader(file):
    kinds = {".xdmf": "Xdmf", ".vtu": "XMLUnstructuredGrid", ".pvtu": "XMLPUnstructuredGrid"}
    reader = getattr(vtk, f"vtk{kinds[file.suffix]}Reader")()
    reader.SetFileName(str(file))
    return reader


def read(file):
    reader = _reader(file)
    reader.Update()
    return reader.GetOutputDataObject(0)


def point_data(data):
    arrays = (
        data.GetPointData().GetArray(k) for k in range(data.GetPointData().GetNumberOfArrays())
    )
    return {array.GetName(): vtk_to_numpy(array).copy() for array in arrays}


def integrals(file):
    """The volume and the integral of u, as ParaView's Integrate Variables gives them."""
    result = _filtered(vtk.vtkIntegrateAttributes(), read(file))
    size = result.GetCellData().GetArray("Volume") or result.GetCellData().GetArray("Area")
    return size.GetValue(0), point_data(result)["u"][0]


def series(file):
    """u by time. VTK itself has no reader for ParaView's index."""
    if file.suffix == ".pvd":
        entries = [entry.attrib for entry in ElementTree.parse(file).iter("DataSet")]
        return {
            float(e["timestep"]): point_data(read(file.parent / e["file"]))["u"] for e in entries
        }
    reader, found = _reader(file), {}
    reader.UpdateInformation()
    for time in reader.GetOutputInformation(0).Get(
        vtk.vtkStreamingDemandDrivenPipeline.TIME_STEPS()
    ):
        reader.UpdateTimeStep(time)
        found[time] = point_data(reader.GetOutputDataObject(0))["u"]
    return found
