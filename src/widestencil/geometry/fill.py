"""The nodes that `Cloud.fill` puts on and in a domain."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._checks import positive_number, real_array, whole_number
from .._types import Floats, Mask
from .._vectors import lengths, unit
from . import sampling
from .domains import Domain, Samples
from .line import fill_line
from .points import nearest
from .sampling import Spacing

# By dimension, in spacings: the distance between boundary nodes, and from them to interior ones.
BOUNDARY_SPACING = {2: 0.5, 3: 0.8}
CLEARANCE = {2: 0.55, 3: 0.65}
# Faces whose normals differ by more than 20 degrees meet at an edge.
SHARP = np.cos(np.radians(20))


def fill(
    domain: Domain,
    spacing: float | Callable[[Floats], ArrayLike],
    seed: int,
    part: tuple[int, int] = (0, 1),
) -> tuple[Floats, Floats]:
    """The interior nodes, or one of several parts of them, and all the boundary nodes."""
    if not isinstance(domain, Domain):
        raise TypeError(f"domain must be a Ball, Box, Polygon, Surface or Implicit, not {domain!r}")
    seed, dim = whole_number(seed, "seed", 0), len(domain.bounds)
    if callable(spacing):
        local = Spacing(lambda x: _graded(domain, spacing, x))
    else:
        # Any spacing far beyond the domain's width gives the same nodes.
        local = Spacing(min(positive_number(spacing, "spacing"), 1e3 * np.ptp(domain.bounds)))
    if local.uniform:
        with np.errstate(over="ignore"):
            count = np.prod(np.ptp(domain.bounds, axis=1) / local.uniform + 1)
        sampling.check_count(count / part[1])

    if dim == 1:
        return fill_line(domain, local)
    boundary = boundary_nodes(domain, local.times(BOUNDARY_SPACING[dim]))
    if len(boundary) <= dim:
        raise ValueError(f"the domain {domain} is empty, or too small for this spacing")
    if local.uniform:
        layers = sampling.close_packed(domain.bounds, local.uniform, seed, part)
        batches = [_clear(domain, x, boundary, local) for x in layers]
        return np.concatenate([boundary[:0], *batches]), boundary
    return _graded_nodes(domain, local, boundary, seed, part), boundary


def _graded(domain: Domain, spacing: Callable[[Floats], ArrayLike], x: Floats) -> Floats:
    """The user's spacing, which is asked only about points of the domain."""
    if not len(x):
        return np.empty(0)
    x, outside = x.copy(), domain._distance(x) > domain._tolerance
    x[outside] = domain._project(x[outside])
    values = real_array(spacing(x), "spacing")
    values = values[:, 0] if values.shape == x.shape == (len(x), 1) else values
    if values.shape not in ((), (len(x),)):
        raise ValueError(f"spacing must return shape ({len(x)},), not {values.shape}")
    values = np.broadcast_to(values, len(x))
    bad = np.flatnonzero(~((values > 100 * domain._tolerance) & (values < np.inf)))
    if len(bad):
        if 0 < values[bad[0]] < np.inf:
            sampling.check_count(np.prod(np.ptp(domain.bounds, axis=1) / np.median(values)))
        raise ValueError(
            f"spacing must be finite and above {100 * domain._tolerance:.1g}, but is "
            f"{values[bad[0]]} at {x[bad[0]].tolist()}"
        )
    return values


def _clear(domain: Domain, x: Floats, boundary: Floats, spacing: Spacing) -> Floats:
    """The points that are inside, and not too near the boundary."""
    depth = -domain._distance(x)
    x, depth = x[depth > 0], depth[depth > 0]
    local = spacing(x)
    near = np.flatnonzero(depth < local)
    gap = nearest(boundary, x[near], 1)[0][:, 0] / local[near]
    # Far from every boundary node, a small depth is a seam inside a union.
    grazing = (depth[near] < 0.25 * local[near] * domain._steepness(x[near])) & (gap < 1)
    return np.delete(x, near[(gap < CLEARANCE[x.shape[1]]) | grazing], axis=0)


def _graded_nodes(
    domain: Domain, spacing: Spacing, boundary: Floats, seed: int, part: tuple[int, int]
) -> Floats:
    cuts = np.linspace(domain.bounds[0, 0], domain.bounds[0, 1], part[1] + 1)
    low, high = cuts[part[0] : part[0] + 2]

    def wanted(x: Floats, radius: Floats) -> Mask:
        return (domain._distance(x) < radius) & (x[:, 0] > low - radius) & (x[:, 0] < high + radius)

    dim, random = len(domain.bounds), np.random.default_rng(seed)
    centre, width = sampling.refine_cells(domain.bounds, spacing, wanted, dim)
    # Along the Z curve, take a cell each time that a whole node's worth of volume has passed.
    volume = np.cumsum((width / spacing(centre)) ** dim) + random.random()
    taken = np.diff(np.floor(volume), prepend=0) > 0
    x = centre[taken] + width[taken, None] * random.uniform(-0.3, 0.3, (taken.sum(), dim))
    x = x[(low <= x[:, 0]) & (x[:, 0] < high)]
    x = sampling.relax(_clear(domain, x, boundary, spacing), boundary, spacing)
    return _clear(domain, x, boundary, spacing)


def boundary_nodes(domain: Domain, spacing: Spacing) -> Floats:
    known = domain._surface(spacing)
    if domain._knows_corners or len(known.faces) < 2:
        return np.concatenate(known)
    found = _find_features(domain, known.faces, spacing)
    kinds = [known.corners, found.corners, known.edges, found.edges, known.faces]
    x, kind = np.concatenate(kinds), np.repeat(np.arange(5), [len(k) for k in kinds])
    # Corners give way only to their own copies; the rest to any point of an earlier kind.
    radius = np.array([0.001, 0.01, 0.5, 0.75, 0.45])[kind] * spacing(x)
    rank = kind + np.random.default_rng(0).random(len(x))
    return x[sampling.thin(x, unit(domain._gradient(x, diagonals=True)), radius, rank)]


def _find_features(domain: Domain, faces: Floats, spacing: Spacing) -> Samples:
    """Edges and corners, from pairs and triples of nearby samples on different faces."""
    dim = faces.shape[1]
    normal = unit(domain._gradient(faces))
    around = nearest(faces, faces, 6 * dim)[1]
    cosine = np.einsum("ni,nki->nk", normal, normal[around])
    first, place = np.nonzero((abs(cosine) < SHARP) & (around > np.arange(len(faces))[:, None]))
    pairs = np.column_stack([first, around[first, place]])
    meetings = _meet(domain, faces[pairs], spacing)
    if dim == 2:
        return Samples(meetings, faces[:0], faces[:0])
    tangent = unit(np.cross(normal[pairs[:, 0]], normal[pairs[:, 1]]))
    pair, place = np.nonzero(abs(np.einsum("ni,nki->nk", tangent, normal[around[first]])) > 0.3)
    triples = np.column_stack([pairs[pair], around[first[pair], place]])
    return Samples(_meet(domain, faces[triples], spacing), meetings, faces[:0])


def _meet(domain: Domain, supports: Floats, spacing: Spacing) -> Floats:
    """Where the tangent planes at each set of supports meet, as the supports close in on it.

    On a smooth bend their normals come together, and the set is dropped.
    """
    dim = supports.shape[2]
    x = supports.mean(axis=1)
    local = spacing(x)
    # Any nearer, and the differences that give the normals would straddle the edge.
    nearest_support = 1e5 * domain._tolerance
    for _ in range(9):
        normal = unit(domain._gradient(supports.reshape(-1, dim))).reshape(supports.shape)
        gram = normal @ normal.transpose(0, 2, 1)
        sharp = np.linalg.det(gram) > (1 - SHARP**2) / 2
        x, local, supports, normal, gram = (a[sharp] for a in (x, local, supports, normal, gram))
        height = np.einsum("nki,nki->nk", normal, supports - x[:, None])
        move = np.einsum("nki,nkj->ni", normal, np.linalg.solve(gram, height[..., None]))
        near = lengths(move) < 6 * local
        x, local, supports = (x + move)[near], local[near], supports[near]
        away = supports - x[:, None]
        reach = np.maximum(0.3 * lengths(away), nearest_support)
        closer = x[:, None] + unit(away) * reach[..., None]
        supports = domain._project(closer.reshape(-1, dim)).reshape(supports.shape)
    x = domain._project(x[abs(domain._distance(x)) < 1e-4 * local])
    return x[domain._on_surface(x)]
