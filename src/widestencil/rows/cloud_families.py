"""Families of positive rows on scattered nodes, for a few fixed matrices."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from .._families import Cone, Controls, Family, Triangulation, disc_points
from .._progress import building
from .._reference.mixtures import pack
from .._rows import Rows, stack_rows
from .._types import Floats, Ints, Mask
from .._vectors import unit
from ..neighbours.adjacency import STRETCHED
from ..neighbours.layout import Layout
from .directions import icosahedral, primitive_vectors
from .fluxes import Fluxes
from .linear_programmes import Attempt, Slack, Solved
from .positive import CUBIC, NEIGHBOURS


class Shell(NamedTuple):
    """Matrices of trace 1. With the shells before, they mix to any matrix within `ratio`."""

    matrices: Floats
    ratio: float
    counts: tuple[int, ...]  # the neighbours at each attempt
    cubic: float  # the price of a third moment


def _polygon(sides: int, radius: float, counts: tuple[int, ...], cubic: float) -> Shell:
    turn = 2 * np.pi * np.arange(sides) / sides
    x, y, inner = radius * np.cos(turn), radius * np.sin(turn), radius * np.cos(np.pi / sides)
    return Shell(np.array([[1 + x, y], [y, 1 - x]]).T / 2, (1 + inner) / (1 - inner), counts, cubic)


def _fitted(ratio: float) -> Shell:
    """The smallest square, or else hexagon, that holds a ratio. Its rows are quickest to find."""
    reach = 1.01 * max((ratio - 1) / (ratio + 1), 0.1)
    sides = 4 if reach / np.cos(np.pi / 4) < FIRST_RADIUS else 6
    return _polygon(sides, reach / np.cos(np.pi / sides), NEIGHBOURS[2], CUBIC)


def _needles(vectors: Floats, girth: float, ratio: float, counts: tuple[int, ...]) -> Shell:
    matrices = unit(vectors)[:, :, None] * unit(vectors)[:, None] + girth * np.eye(3)
    return Shell(matrices / (1 + 3 * girth), ratio, counts, 30.0)


# Matrices this near the identity mostly have rows on the first few neighbours.
FIRST_RADIUS = 0.55
# The identity goes with the first shell. In 3D the ratios were found by trying random rotations.
SHELLS = {
    2: (
        _polygon(6, FIRST_RADIUS, NEIGHBOURS[2], CUBIC),
        _polygon(12, 0.85, (44, 160), CUBIC),
        _polygon(24, 0.96, (130, 320), 0.0),
    ),
    3: (
        _needles(icosahedral(), 0.1, 3.2, (120, 400)),
        _needles(primitive_vectors(3, 6).astype(float), 0.04, 6.5, (300, 700)),
    ),
}
# The shells for the determinant. Barycentric rows serve the matrices beyond them.
DETERMINANT_SHELLS = {2: 3, 3: 1}
# The price of the multiple of the identity that a matrix with no row is given at the last attempt.
ROUNDER = 1e4
# Beyond this ratio of a grid's steps, rounding would blur matrices of trace 1. The determinant's
# are then given that trace in index space, which leaves its solutions as they are.
UNLIKE = 30


class CloudFamilies(NamedTuple):
    families: list[Family]
    # The nodes where some rows are for rounder matrices than were asked for.
    short: Ints


def cloud_families(
    layout: Layout, fluxes: Fluxes | None, nodes: Ints, controls: Controls
) -> CloudFamilies:
    """A node that has no row even for the identity is left out."""
    dim, shells = layout.dim, SHELLS[layout.dim]
    count = 1 + sum(shell.ratio < controls.ratio for shell in shells[:-1])
    shells = shells[: DETERMINANT_SHELLS[dim] if controls.determinant else count]
    if dim == 2 and controls.ratio < shells[0].ratio:
        shells = (_fitted(controls.ratio),)
    # The determinant has no preferred metric, so stretched cells also get rows in their own.
    stretched = (layout.aspect[nodes] > 1) & controls.determinant
    nearly_cubic = layout.symmetric and layout.steps.max() < STRETCHED * layout.steps.min()
    plain = [] if nearly_cubic else [(shells[:1], False)]
    found = CloudFamilies([], nodes[:0])
    for chosen, fans in (
        (nodes[~stretched], [(shells, False)]),
        (nodes[stretched], [*plain, (shells, True)]),
    ):
        if len(chosen):
            more = _build(layout, fluxes, chosen, fans)
            found = CloudFamilies(
                found.families + more.families, np.append(found.short, more.short)
            )
    return found


def _build(
    layout: Layout,
    fluxes: Fluxes | None,
    nodes: Ints,
    fans: list[tuple[tuple[Shell, ...], bool]],
) -> CloudFamilies:
    dim = layout.dim
    triangles, first = [], 0
    for shells, _ in fans:
        triangles.append(first + _fan(len(shells[0].matrices), len(shells)))
        first += 1 + sum(len(shell.matrices) for shell in shells)

    # A grid's axes may have unlike units.
    steps = layout.steps if fans[-1][1] and layout.symmetric else np.ones(dim)
    units = np.diag(steps / steps.max())

    def solve(some: Ints, shell: Shell, with_identity: bool, shaped: bool) -> Solved:
        matrices = shell.matrices
        matrices = (
            np.concatenate([np.eye(dim)[None] / dim, matrices]) if with_identity else matrices
        )
        metric = np.eye(dim)[None, None]
        if shaped:
            metric = units[None, None] if layout.symmetric else layout.metric(some)[:, None]
        targets = metric @ matrices @ metric.swapaxes(2, 3)
        found = Solved(layout, fluxes, some, targets, shell.cubic, isotropic=not shaped)
        rounder = Slack((units @ units)[None], ROUNDER)
        found.try_all([*map(Attempt, shell.counts[:-1]), Attempt(shell.counts[-1], rounder)])
        return found

    def task(lo: int, hi: int) -> tuple[Family | None, Ints]:
        some = nodes[lo:hi]
        solved = [
            solve(some, shell, k == 0, shaped)
            for shells, shaped in fans
            for k, shell in enumerate(shells)
        ]
        short = np.zeros(len(some), bool)
        for part in solved:
            short |= ~part.solved.all(axis=1) | (part.matrices != part.targets).any(axis=(1, 2, 3))
        if steps.max() > UNLIKE * steps.min():
            whiten = np.linalg.inv(units) * np.linalg.det(units) ** (1 / dim)
            for part in solved:
                part.matrices = whiten @ part.matrices @ whiten
        return _join(solved, np.concatenate(triangles)), some[short]

    layout.prepare_near()
    if fluxes:
        fluxes.prepare()
    cost = sum(shell.counts[0] * len(shell.matrices) for shells, _ in fans for shell in shells)
    pieces = layout.each(
        building("positive stencils", task, len(nodes)), len(nodes), min(cost / 2, 1500)
    )
    return CloudFamilies(
        [f for f, _ in pieces if f], np.concatenate([short for _, short in pieces])
    )


def _fan(sides: int, shells: int) -> Ints:
    """The triangles between the centre and polygons, each with twice the sides of the last."""
    inner = 1 + np.arange(sides)
    triangles = [np.column_stack([0 * inner, inner, np.roll(inner, -1)])]
    for _ in range(shells - 1):
        outer, following = inner[-1] + 1 + np.arange(2 * len(inner)), np.roll(inner, -1)
        over, between = outer[::2], outer[1::2]
        for corners in (
            (inner, over, between),
            (inner, between, following),
            (following, between, np.roll(over, -1)),
        ):
            triangles.append(np.column_stack(corners))
        inner = outer
    return np.concatenate(triangles).astype(np.intc)


def _join(parts: list[Solved], triangles: Ints) -> Family | None:
    """Each row is scaled to trace 1, and one that was not found is a copy of the identity's."""
    nodes, size = parts[0].nodes, max(len(part.matrices) for part in parts)
    solved = np.hstack([part.solved for part in parts])
    width = max(part.columns.shape[2] for part in parts)
    padding = [((0, 0), (0, 0), (0, width - part.columns.shape[2])) for part in parts]
    columns = np.hstack([np.pad(p.columns, pad, "edge") for p, pad in zip(parts, padding)])
    weights = np.hstack([np.pad(p.weights, pad) for p, pad in zip(parts, padding)])
    matrices = np.hstack(
        [np.broadcast_to(p.matrices, (size, *p.matrices.shape[1:])) for p in parts]
    )
    trace = np.einsum("nkii->nk", matrices)
    weights /= trace[..., None]
    matrices = matrices / trace[..., None, None]
    flux = _joined_flux(parts, np.broadcast_to(trace, solved.shape))
    if not solved.all():
        usable: Mask = solved[:, 0]
        if not usable.any():
            return None
        at = np.flatnonzero(usable)[:, None], (np.arange(solved.shape[1]) * solved)[usable]
        matrices = np.broadcast_to(matrices, (len(nodes), *matrices.shape[1:]))[at]
        nodes, columns, weights = nodes[usable], columns[at], weights[at]
        flux = None if flux is None else flux[np.ravel_multi_index(at, solved.shape).ravel()]
    rows = (nodes, columns - nodes[:, None, None], weights, flux)
    if matrices.shape[-1] == 2:
        return Triangulation(*rows, np.ascontiguousarray(disc_points(matrices)), triangles)
    return Cone(*rows, np.ascontiguousarray(pack(matrices)))


def _joined_flux(parts: list[Solved], trace: Floats) -> csr_array | None:
    blocks = [part.flux for part in parts]
    faces = max((block.shape[1] for block in blocks if block is not None), default=0)
    if not faces:
        return None
    blocks = [csr_array((p.solved.size, faces)) if b is None else b for p, b in zip(parts, blocks)]
    starts = np.cumsum([0, *(part.solved.size for part in parts)])
    order = np.hstack(
        [s + np.arange(p.solved.size).reshape(p.solved.shape) for s, p in zip(starts, parts)]
    )
    return csr_array(vstack(blocks, "csr")[order.ravel()] * (1 / trace.reshape(-1, 1)))


def laplacian_rows(families: list[Family], nodes: Ints, dim: int) -> Rows | None:
    """The rows for the identity, if every node's family is of this kind and has no flux."""
    if sum(len(f.nodes) for f in families) < len(nodes) or any(
        f.flux is not None for f in families
    ):
        return None
    parts = [
        (
            np.searchsorted(nodes, f.nodes),
            Rows(f.nodes[:, None] + f.offsets[:, 0], dim * f.weights[:, 0]),
        )
        for f in families
    ]
    return stack_rows(len(nodes), nodes, parts)
