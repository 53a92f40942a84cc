"""Poisson's equation on Gmsh meshes, by the default scheme and by scikit-fem's linear elements.

The end x = 0 has a Dirichlet condition. The rest has a Neumann condition, or a Robin one.
"""

import sys
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import skfem
from meshes import SHAPES, SOLID, Mesh, mesh
from problems import Array, norm
from report import publish, table
from skfem.models import laplace, mass, unit_load

import widestencil as ws

SIZES = {2: (0.05, 0.025, 0.005), 3: (0.1, 0.05, 0.04)}
# The Robin condition is ROBIN u + ∂u/∂n = g.
ROBIN = 2.0
RATES, WAVES = np.array([1.1, -0.7, 0.5]), np.array([2.0, 3.0, -1.5])


class Pair(NamedTuple):
    ours: Array
    theirs: Array
    volume: Array  # of each node


def smooth(x: Array) -> Array:
    dim = x.shape[-1]
    return np.exp(x @ RATES[:dim]) + np.sin(x @ WAVES[:dim])


def smooth_gradient(x: Array) -> Array:
    rates, waves = RATES[: x.shape[-1]], WAVES[: x.shape[-1]]
    return np.exp(x @ rates)[..., None] * rates + np.cos(x @ waves)[..., None] * waves


def smooth_laplacian(x: Array) -> Array:
    rates, waves = RATES[: x.shape[-1]], WAVES[: x.shape[-1]]
    return rates @ rates * np.exp(x @ rates) - waves @ waves * np.sin(x @ waves)


def solve_both(
    nodes: Mesh,
    source: Callable[[Array], Array] | int,
    fixed: Callable[[Array], Array],
    flux: Callable[[Array, Array], Array],
    a: float | None = 0.0,
) -> Pair:
    """Δu = source, or a unit point source at one node. Away from x = 0, a u + ∂u/∂n = flux(x, n);
    or if `a` is None, u is fixed there too."""
    points, cells = nodes
    kinds = {2: (skfem.MeshTri, skfem.ElementTriP1), 3: (skfem.MeshTet, skfem.ElementTetP1)}
    kind, element = kinds[points.shape[1]]
    theirs = kind(np.ascontiguousarray(points.T), np.ascontiguousarray(cells.T))
    basis, skin = skfem.Basis(theirs, element()), skfem.FacetBasis(theirs, element())
    volume = unit_load.assemble(basis)

    def last(array: Array) -> Array:
        return np.moveaxis(np.asarray(array), 0, -1)

    if callable(source):
        f, load = source, -skfem.LinearForm(lambda v, w: source(last(w.x)) * v).assemble(basis)
    else:
        load = 1.0 * (np.arange(len(points)) == source)
        f = -load / volume
    load = load + skfem.LinearForm(lambda v, w: flux(last(w.x), last(w.n)) * v).assemble(skin)
    matrix = laplace.assemble(basis) + (a or 0) * mass.assemble(skin)
    end = theirs.boundary_nodes() if a is None else np.flatnonzero(points[:, 0] < 1e-9)
    elements = skfem.solve(*skfem.condense(matrix, load, x=fixed(points), D=end))

    cloud = ws.Cloud(points, cells=cells).with_groups({"end": lambda x: x[:, 0] < 1e-9})
    rest = fixed if a is None else ws.Robin(a, 1, flux(points, cloud.normals))
    ours = ws.solve(ws.Poisson(f), cloud, {"end": fixed, "untagged": rest})
    return Pair(ours.u, elements, volume)


def smooth_errors(nodes: Mesh, a: float | None) -> tuple[float, float]:
    """Our largest error, and that of linear elements."""

    def flux(x: Array, normal: Array) -> Array:
        return (a or 0) * smooth(x) + (smooth_gradient(x) * normal).sum(axis=-1)

    ours, theirs, _ = solve_both(nodes, smooth_laplacian, smooth, flux, a)
    return abs(ours - smooth(nodes[0])).max(), abs(theirs - smooth(nodes[0])).max()


def _zero(x: Array, normal: Array | None = None) -> Array:
    return np.zeros(x.shape[:-1])


def gap(nodes: Mesh, kind: str) -> float:
    """The mean distance between the two solutions, over the mean size of one. The walls are
    insulated, so re-entrant corners are singular too."""
    x = nodes[0]
    if kind == "point source":
        target = x.min(axis=0) + np.ptp(x, axis=0) * [0.4, 0.12, 0.5][: x.shape[1]]
        pair = solve_both(nodes, int(norm(x - target).argmin()), _zero, _zero)
    else:
        middle = x[x[:, 0] < 1e-9, 1].mean()
        pair = solve_both(
            nodes, lambda p: -abs(p[..., 0] - 0.4), lambda p: abs(p[:, 1] - middle), _zero
        )
    return pair.volume @ abs(pair.ours - pair.theirs) / (pair.volume @ abs(pair.theirs))


def sizes(name: str) -> tuple[float, ...]:
    """Grading multiplies the nodes, so that mesh stops sooner."""
    return (0.05, 0.025, 0.02) if name == "graded" else SIZES[3 if name in SOLID else 2]


def rough_sizes(name: str) -> tuple[float, ...]:
    """The strip's kink is on its end, which has no node there until the cells are narrower."""
    return (0.005, 0.001) if name == "strip" else sizes(name)[::2]


def main() -> None:
    warnings.filterwarnings("ignore", ".*flux is not conserved")  # the table measures that
    rows = []
    for name in SHAPES:
        meshes = [[mesh(name, size, seed) for seed in range(3)] for size in sizes(name)]
        row = [name, f"{len(meshes[0][0][0]):,} to {len(meshes[-1][0][0]):,}"]
        for a in (None, 0.0, ROBIN):
            errors = np.array([smooth_errors(m, a) for seeds in meshes for m in seeds])
            ratios = errors[:, 0] / np.maximum(errors[:, 1], 1e-12)
            row.append(f"{ratios.max():.1f}" if errors.max() > 1e-12 else "no unknowns")
        for kind in ("kinks", "point source"):
            gaps = (
                np.mean([gap(mesh(name, h, k), kind) for k in range(3)]) for h in rough_sizes(name)
            )
            row.append(" → ".join(f"{value:.2%}" for value in gaps))
        rows.append(row)
    header = ["Mesh", "Nodes", "Dirichlet", "Neumann", "Robin", "Kinks", "Point source"]
    publish({"elements": table(header, rows)}, "accuracy.md" if "--write" in sys.argv else None)


if __name__ == "__main__":
    main()
