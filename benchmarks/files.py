"""Large files and surfaces, beside the Poisson solve on them."""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import gmsh
import numpy as np
import paraview_side
from problems import Array, ball, torus
from report import publish, table

import widestencil as ws

Result = TypeVar("Result")


def timed(job: Callable[[], Result]) -> tuple[Result, float]:
    start = time.perf_counter()
    return job(), time.perf_counter() - start


def height(x: Array) -> Array:
    return 2 + x[:, 0]


def write_box(folder: Path, dim: int, nodes: int) -> None:
    """Simplices on the unit box, with their nodes jittered and its sides in a group."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        side, geo = round(nodes ** (1 / dim)), gmsh.model.geo
        entity = (0, geo.addPoint(0, 0, 0))
        for axis in np.eye(3)[:dim]:
            entity = geo.extrude([entity], *axis, numElements=[side - 1])[1]
        geo.synchronize()
        gmsh.model.addPhysicalGroup(dim - 1, [k for _, k in gmsh.model.getEntities(dim - 1)], 1)
        gmsh.model.addPhysicalGroup(dim, [entity[1]], 2)
        gmsh.model.mesh.generate(dim)
        tags, x, _ = gmsh.model.mesh.getNodes(*entity)
        jitter = np.random.default_rng(0).uniform(-0.1, 0.1, (len(tags), 3)) * (np.arange(3) < dim)
        for tag, place in zip(tags, x.reshape(-1, 3) + jitter / side):
            gmsh.model.mesh.setNode(tag, place, [])
        gmsh.option.setNumber("Mesh.Binary", 1)
        for name, version in [("4.1.msh", 4.1), ("2.2.msh", 2.2)]:
            gmsh.option.setNumber("Mesh.MshFileVersion", version)
            gmsh.write(str(folder / name))
    finally:
        gmsh.finalize()


def errors(file: Path, volume: float, integral: float) -> list[str]:
    return [
        f"{abs(a / b - 1):.0e}" for a, b in zip(paraview_side.integrals(file), (volume, integral))
    ]


def meshes(folder: Path, nodes: int) -> dict[str, str]:
    reading, saving = [], []
    for dim, name in ((2, "Triangles"), (3, "Tetrahedra")):
        write_box(folder, dim, nodes)
        cloud = ws.read(folder / "4.1.msh")
        seconds = timed(lambda cloud=cloud: ws.solve(ws.Poisson(1), cloud, 0))[1]
        solution = ws.solve(ws.Poisson(), cloud, height, initial=height)
        for suffix in ("vtu", "xdmf"):
            took = timed(lambda s=solution, file=folder / f"u.{suffix}": s.save(file))[1]
            saving.append([name, suffix, f"{took:.1f} s", *errors(folder / f"u.{suffix}", 1, 2.5)])
        del cloud, solution
        files = [folder / file for file in ("4.1.msh", "2.2.msh", "u.vtu", "u.xdmf")]
        shares = [timed(lambda file=file: ws.read(file))[1] / seconds for file in files]
        reading.append([name, f"{seconds:.1f} s", *(f"{share:.2f}" for share in shares)])
    solution = ws.solve(ws.Poisson(), ball(nodes, 3), height, initial=height)
    took = timed(lambda: solution.save(folder / "u.vtu"))[1]
    exact = 4 * np.pi / 3
    saving.append(
        ["A cloud in a ball", "vtu", f"{took:.1f} s", *errors(folder / "u.vtu", exact, 2 * exact)]
    )
    return {
        "reading": table(["Mesh", "Poisson", "Gmsh 4.1", "Gmsh 2.2", "VTU", "XDMF"], reading),
        "saving": table(["Nodes", "File", "Saved in", "Error of volume", "Error of ∫u"], saving),
    }


def surface(size: int) -> dict[str, str]:
    vertices, triangles = torus(size)
    spacing = (2 * np.pi**2 * 0.4**2 / (0.88 * size)) ** (1 / 3)  # the boundary adds the rest
    cloud, filling = timed(lambda: ws.Cloud.fill(ws.Surface(vertices, triangles), spacing))
    solving = timed(lambda: ws.solve(ws.Poisson(1), cloud, 0))[1]
    row = [f"{len(triangles):,}", f"{len(cloud):,}", f"{filling:.1f} s", f"{solving:.1f} s"]
    header = ["Triangles", "Nodes", "`Surface` and `fill`", "Poisson", "Ratio"]
    return {"surface": table(header, [[*row, f"{filling / solving:.2f}"]])}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    parser.add_argument("--nodes", type=int, default=10**6)
    given = parser.parse_args()
    page = "performance.md" if given.write else None
    publish(surface(given.nodes // 10), page)
    with tempfile.TemporaryDirectory() as scratch:
        publish(meshes(Path(scratch), given.nodes), page)
