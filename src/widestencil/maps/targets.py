"""The convex set that a map must fill."""

from abc import ABC, abstractmethod

import numpy as np

from .._checks import name_place
from .._locks import cached_property
from .._threads import spans
from .._types import Floats
from .._vectors import extent, lengths, unit
from ..geometry.domains import Domain
from ..geometry.fill import boundary_nodes
from ..geometry.points import Hull
from ..geometry.sampling import Spacing

# The samples along an axis: of the boundary, and of the volume.
ROUND, ACROSS = {2: 200, 3: 24}, {2: 256, 3: 48}
# A boundary is convex if none of it is further inside its hull than this share of the width.
DENT = 1e-5
# The cosine of an angle by which no projection on a smooth boundary misses the normal.
ASKEW = np.cos(np.radians(15))


class Target(ABC):
    """`outline` holds points of its boundary."""

    def __init__(self, outline: Floats, bounds: Floats) -> None:
        self.hull, self.bounds, self.dim = Hull(outline), bounds, len(bounds)
        self.corners, self.centre = outline[self.hull.vertices], bounds.mean(axis=1)
        self.dents = outline[self.hull.height(outline) < -DENT]

    @abstractmethod
    def height(self, y: Floats) -> Floats:
        """About the distance outside; negative inside."""

    @abstractmethod
    def nearest(self, y: Floats) -> tuple[Floats, Floats]:
        """A point of the boundary near each y, and the normal there."""

    def inside(self, y: Floats) -> Floats:
        """The points, with those outside moved to the boundary."""
        y, out = y.copy(), self.height(y) > 0
        y[out] = self.nearest(y[out])[0]
        return y

    def support(self, normals: Floats) -> Floats:
        """The greatest n·y over the outline."""
        batches = spans(len(normals), 1 + 1_000_000 // len(self.corners))
        return np.concatenate(
            [np.zeros(0), *((normals[lo:hi] @ self.corners.T).max(axis=1) for lo, hi in batches)]
        )

    @cached_property
    def quadrature(self) -> tuple[Floats, Floats]:
        """Points and their volumes."""
        count = ACROSS[self.dim]
        step = np.ptp(self.bounds, axis=1) / count
        y = (
            self.bounds[:, 0]
            + (np.indices([count] * self.dim).reshape(self.dim, -1).T + 0.5) * step
        )
        y = y[self.height(y) < 0]
        return y, np.full(len(y), step.prod())


class DomainTarget(Target):
    def __init__(self, domain: Domain) -> None:
        width, dim = np.ptp(domain.bounds, axis=1), len(domain.bounds)
        spacing = max(width.min() / ROUND[dim], width.max() / (4 * ROUND[dim]))
        outline = boundary_nodes(domain, Spacing(spacing))
        if len(outline) <= dim:
            raise ValueError(f"the target {domain} is empty")
        low, high = extent(outline)
        low, high = (
            np.maximum(low - spacing, domain.bounds[:, 0]),
            np.minimum(high + spacing, domain.bounds[:, 1]),
        )
        super().__init__(outline, np.column_stack([low, high]))
        self.domain = domain
        if len(self.dents):
            raise ValueError(
                f"the target is not convex {name_place(self.dents)}, so the map would tear. If the "
                "source is convex, swap the two and use .inverse; or take a convex target round "
                "this one, with a small density outside it"
            )

    def height(self, y: Floats) -> Floats:
        return self.domain._distance(y)

    def nearest(self, y: Floats) -> tuple[Floats, Floats]:
        foot = self.domain._project(y)
        if not len(y):
            return foot, y
        normal, away = unit(self.domain._gradient(foot)), y - foot
        # An edge has many normals, and the one that counts points at y.
        gap = lengths(away)
        edge = (self.height(y) > 0) & (gap > DENT * self.hull.width)
        edge &= (normal * away).sum(axis=1) < ASKEW * gap
        normal[edge] = unit(away[edge])
        return foot, normal


class HullTarget(Target):
    """The polytope round some points."""

    def __init__(self, outline: Floats) -> None:
        super().__init__(outline, np.column_stack(extent(outline)))
        self.planes = self.hull.planes()

    def height(self, y: Floats) -> Floats:
        return self.hull.height(y) * self.hull.width

    def nearest(self, y: Floats) -> tuple[Floats, Floats]:
        foot, normal = y.copy(), np.empty(y.shape)
        for lo, hi in spans(len(y), 1 + 1_000_000 // len(self.planes)):
            for turn in range(2 * self.dim):  # beyond a corner, one plane is not enough
                x = (foot[lo:hi] - self.hull.centre) / self.hull.width
                heights = x @ self.planes[:, :-1].T + self.planes[:, -1]
                along = self.planes[heights.argmax(axis=1), :-1]
                foot[lo:hi] -= along * (heights.max(axis=1) * self.hull.width)[:, None]
                if not turn:
                    normal[lo:hi] = along
        return foot, normal
