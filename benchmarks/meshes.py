"""Unkind but ordinary meshes, from Gmsh. `size` is the cells' size away from any refinement."""

from collections.abc import Callable
from functools import cache

import gmsh
import numpy as np
from numpy.typing import NDArray

Mesh = tuple[NDArray[np.float64], NDArray[np.intp]]
occ, field = gmsh.model.occ, gmsh.model.mesh.field


def _polygon(corners: list[tuple[float, float]]) -> int:
    points = [occ.addPoint(x, y, 0) for x, y in corners]
    lines = [occ.addLine(a, b) for a, b in zip(points, points[1:] + points[:1])]
    return occ.addPlaneSurface([occ.addCurveLoop(lines)])


def ell(size: float) -> None:
    _polygon([(0, 0), (1, 0), (1, 0.45), (0.55, 0.45), (0.55, 1), (0, 1)])


def step(size: float) -> None:
    _polygon([(0, 0.2), (0.3, 0.2), (0.3, 0), (1, 0), (1, 0.4), (0, 0.4)])


def holes(size: float) -> None:
    discs = [(0.3, 0.3, 0.15), (0.7, 0.6, 0.2), (0.25, 0.75, 0.08)]
    cut = [(2, occ.addDisk(x, y, 0, r, r)) for x, y, r in discs]
    occ.cut([(2, occ.addRectangle(0, 0, 0, 1, 1))], cut)


def wedge(size: float) -> None:
    _polygon([(0, 0), (1, 0), (0, np.tan(np.radians(5)))])


def strip(size: float) -> None:
    _polygon([(0, 0), (1, 0.3), (1, 0.31), (0, 0.01)])


def layer(size: float) -> None:
    """The cells on a cylinder are 1,000 times as long as thick."""
    occ.cut([(2, occ.addRectangle(0, 0, 0, 1, 1))], [(2, occ.addDisk(0.55, 0.5, 0, 0.2, 0.2))])
    occ.synchronize()
    circle = gmsh.model.getEntitiesInBoundingBox(0.3, 0.25, -1, 0.8, 0.75, 1, 1)[0][1]
    layers = field.add("BoundaryLayer")
    field.setNumbers(layers, "CurvesList", [circle])
    for name, value in {"Size": size / 1000, "Ratio": 1.3, "Thickness": 2.5 * size}.items():
        field.setNumber(layers, name, value)
    field.setAsBoundaryLayer(layers)


def graded(size: float) -> None:
    """The cells at the re-entrant corner are 10,000 times smaller than the largest."""
    ell(size)
    gmsh.model.mesh.setSizeCallback(
        lambda _, __, x, y, *___: size * min(1, 1e-4 + 4 * np.hypot(x - 0.55, y - 0.45))
    )


def notch(size: float) -> None:
    occ.cut([(3, occ.addBox(0, 0, 0, 1, 0.6, 0.6))], [(3, occ.addBox(0.55, 0.3, 0.3, 1, 1, 1))])


def bore(size: float) -> None:
    drill = occ.addCylinder(0.55, 0.3, -1, 0, 0, 3, 0.15)
    occ.cut([(3, occ.addBox(0, 0, 0, 1, 0.6, 0.4))], [(3, drill)])


def blade(size: float) -> None:
    occ.extrude([(2, _polygon([(0, 0), (1, 0), (0, np.tan(np.radians(5)))]))], 0, 0, 0.5)


def plate(size: float) -> None:
    occ.addBox(0, 0, 0, 1, 0.7, 0.02)


def tube(size: float) -> None:
    outer, inner = (occ.addCylinder(0, 0, 0, 1, 0, 0, r) for r in (0.3, 0.27))
    occ.cut([(3, outer)], [(3, inner)])


SHAPES: dict[str, Callable[[float], None]] = {
    shape.__name__: shape
    for shape in (ell, step, holes, wedge, strip, layer, graded, notch, bore, blade, plate, tube)
}
SOLID = ("notch", "bore", "blade", "plate", "tube")


@cache
def mesh(name: str, size: float, seed: int = 0) -> Mesh:
    """Points and simplices. The seed changes the size by up to a tenth, and the 2D algorithm."""
    dim = 3 if name in SOLID else 2
    size *= np.random.default_rng(seed).uniform(0.9, 1.1)
    # MeshAdapt ignores the size beside a boundary layer.
    algorithms = (6, 5) if name == "layer" else (6, 5, 1)
    options = {
        "General.Terminal": 0,
        "Mesh.RandomSeed": seed + 1,
        "Mesh.Algorithm": algorithms[seed % len(algorithms)],
        "Mesh.MeshSizeMax": size,
        "Mesh.MeshSizeFromPoints": 0,
    }
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        for option, value in options.items():
            gmsh.option.setNumber(option, value)
        SHAPES[name](size)
        occ.synchronize()
        gmsh.model.mesh.generate(dim)
        tags, x, _ = gmsh.model.mesh.getNodes()
        corners = gmsh.model.mesh.getElementsByType(2 if dim == 2 else 4)[1]
    finally:
        gmsh.finalize()
    points = np.empty((int(tags.max()) + 1, 3))
    points[tags] = x.reshape(-1, 3)
    used, cells = np.unique(corners, return_inverse=True)
    return points[used, :dim], cells.reshape(-1, dim + 1)
