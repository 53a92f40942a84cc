"""From a cloud and two densities to Brenier's potential and its map."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._types import Floats, Mask
from ..geometry.cells import node_volumes
from ..geometry.cloud import Cloud
from ..geometry.tiling import tiling
from ..rows.interpolation import interpolate
from ..schemes.scheme import Scheme
from ..schemes.stencils import Stencils
from ..solvers.solution import Solution
from .brenier import Brenier
from .densities import Field, TargetDensity
from .targets import Target

# Above this many nodes, a grid starts from the map of one with half as many along each axis.
COARSE_START = 3000


class Pushed(NamedTuple):
    potential: Solution
    image: Floats
    # The map holds this many times the source's mass. It is near 1 if the nodes resolve the map.
    correction: float


def volumes_of(scheme: Scheme) -> Floats:
    """Each node's share of the domain."""
    cloud = scheme.layout.given
    if (lattice := cloud._lattice) is not None:
        volumes: Floats = np.ones(())
        for ticks, count in zip(lattice.axes(), lattice.shape):
            steps = np.diff(ticks)
            sides = np.append(steps, 0) + np.append(steps[-1] * (count < len(ticks)), steps)
            volumes = np.multiply.outer(volumes, sides[:count] / 2)
        return np.append(volumes, np.zeros(len(lattice.extra)))
    points, cells, nodes = tiling(cloud, scheme.layout.kernels)
    volumes = np.zeros(len(cloud))
    np.add.at(volumes, np.arange(len(cloud))[nodes], node_volumes(points, cells))
    return volumes


def push(
    scheme: Scheme,
    volumes: Floats,
    f: Floats,
    target: Target,
    g: Field,
    name: str,
    order: int | None,
    sliding: Mask | None = None,
    only_guess: bool = False,
) -> Pushed:
    layout = scheme.layout
    spacing = (target.quadrature[1].sum() / len(volumes)) ** (1 / layout.dim)
    density = TargetDensity(g, name, target, spacing)
    log_g = density if density.contrast > 1e-13 else None
    brenier, guess = Brenier(scheme, volumes, f, target, log_g, sliding), None
    if log_g is not None and (coarse := _halved(layout.given)) is not None:
        coarse_scheme = Stencils(coarse, backend=layout.backend, workers=layout.workers)._scheme
        coarse_volumes = volumes_of(coarse_scheme)
        coarse_f = _restricted(layout.given, coarse, f * volumes) / coarse_volumes
        kept = None if sliding is None else np.ones(len(coarse), bool)
        rough = push(coarse_scheme, coarse_volumes, coarse_f, target, g, name, None, kept, True)
        x, potential = layout.cloud.points[layout.order], rough.potential
        guess = interpolate(potential._layout, potential.u, x, 4)
        guess -= (x - x[0]) @ _offset(brenier)
    settled = brenier.solve(guess, order, only_guess)
    (solution,) = brenier.problem.report(settled)
    image = brenier.image(solution.gradient())
    u = solution.u + (layout.given.points - target.centre) @ _offset(brenier)
    u -= np.average(u[volumes > 0], weights=volumes[volumes > 0])
    solution = replace(solution, u=u, iterations=brenier.iterations, constant=0.0)
    return Pushed(solution, image, brenier.correction)


def _offset(brenier: Brenier) -> Floats:
    """What its gradient leaves out of the map's. A periodic potential stays periodic."""
    return brenier.target.centre * (brenier.periods is None)


def _halved(cloud: Cloud) -> Cloud | None:
    lattice = cloud._lattice
    if (
        lattice is None
        or len(cloud) < COARSE_START
        or min(lattice.shape) < 12
        or len(lattice.extra)
    ):
        return None
    axes = (
        np.interp(np.linspace(0, len(t) - 1, len(t) // 2 + 1), range(len(t)), t)
        for t in lattice.axes()
    )
    periodic = False if cloud._periods is None else cloud._periods.axes
    return Cloud.tensor(*axes, periodic=periodic)


def _restricted(fine: Cloud, coarse: Cloud, masses: Floats) -> Floats:
    """Each mass is shared between the coarse nodes on either side, axis by axis."""
    assert fine._lattice and coarse._lattice
    masses = masses.reshape(fine._lattice.shape)
    for ticks, knots, count in zip(
        fine._lattice.axes(), coarse._lattice.axes(), coarse._lattice.shape
    ):
        at = np.interp(ticks[: len(masses)], knots, range(len(knots)))
        shares = np.maximum(1 - abs(at - np.arange(len(knots))[:, None]), 0)
        shares[0] += shares[count:].sum(axis=0)  # a period's high end is its low one
        masses = np.moveaxis(np.tensordot(shares[:count], masses, 1), 0, -1)
    return masses.ravel()
