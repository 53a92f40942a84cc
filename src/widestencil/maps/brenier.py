"""Brenier's potential: the convex u with det D²u = c f / g(∇u), whose gradient fills the target.

At a boundary node, ∇u lies on a supporting plane of the target: n·∇u = σ(n). For given normals n
that is an oblique Neumann problem, and its scheme is monotone and second-order. Each solution gives
better normals, whose error counts only at second order, and its constant gives a better c.
"""

import logging

import numpy as np

from .._checks import warn
from .._progress import report
from .._rows import gradient_of
from .._types import Floats, Mask
from .._vectors import unit
from ..equations.conditions import Free, resolve, summed
from ..equations.equation import Equation
from ..equations.monge_ampere import with_gradient
from ..operators.operators import Operator, Operators
from ..schemes.scheme import Scheme
from ..solvers.monitor import Settings
from ..solvers.problem import Problem, Settled
from ..solvers.solution import ConvergenceError
from ..solvers.system import System
from .densities import TargetDensity
from .targets import Target

log = logging.getLogger("widestencil")

TOLERANCE, LOOSE = 1e-7, 3e-2
# The most times that the normals and c are improved; and the most Newton steps each time.
ROUNDS, STEPS, HURRIED = 20, 300, 12
# They are left once they err by this share of the scheme's own order of error.
SETTLED = 0.01
# Or once they stop gaining, within this share of a cell.
CLOSE = 0.3
# The greatest ratio of the Hessian's eigenvalues that the boundary's rows resolve.
LONGEST = {2: 40, 3: 5}
# A normal must have this much of the source's own.
OBLIQUE = 0.05
# In cells, how far a corner's image is moved out along each of its sides, to tell them apart.
NUDGE = 0.3
# Across the image of a cell, the logarithm of g may change by this much. If Newton's method fails
# in so many steps, it may change by less, down to the last.
STEEPEST, PATIENCE, GENTLEST = 2.0, 30, 0.3
# The target's density is first raised to a power that leaves it this contrast, in logarithm. The
# power is given up once it grows by less than the second.
FIRST_CONTRAST, LEAST_RISE = 1.0, 1e-2


class _Balance(Equation):
    def __init__(self, brenier: "Brenier") -> None:
        self._brenier = brenier

    def discretize(self, ops: Operators) -> Operator:
        own = self._brenier
        f, log_g, power = own.factor() * ops.sample(own.f, "f"), own.log_g, own.power
        if log_g is None or not power:
            operator = ops.monge_ampere(f)
        else:
            hessian = ops._hessian_estimate(own.u + own.bowl)
            side = np.broadcast_to(ops.sample(own.volumes, "volumes"), len(hessian)) ** (
                1 / ops.dim
            )
            sizes = side * abs(hessian).sum(axis=2).max(axis=1)
            # The sizes depend on the smoothing in turn, and would swing if they were not damped.
            own.sizes = sizes if np.shape(own.sizes) != sizes.shape else (sizes + own.sizes) / 2
            seen = log_g.seen_by(power * own.sizes / own.steepest)
            operator = with_gradient(ops, lambda u, p: f * np.exp(-power * seen(own.wrapped(p))))
        return lambda u: operator(u + own.bowl)


class Brenier:
    """f is over the given cloud's nodes, whose volumes are `volumes`. u is in the layout's order,
    and its gradient is measured from the target's centre. On periodic axes, `bowl` is left out.

    A face of the source whose node is `sliding` keeps its own normal.
    """

    def __init__(
        self,
        scheme: Scheme,
        volumes: Floats,
        f: Floats,
        target: Target,
        log_g: TargetDensity | None,
        sliding: Mask | None = None,
    ) -> None:
        self.scheme, self.target, self.log_g = scheme, target, log_g
        self.layout = layout = scheme.layout
        self.volumes, self.f, self.power, self.correction = volumes, f / (f @ volumes), 1.0, 1.0
        self.iterations, self.steepest, self.sizes = 0, STEEPEST, np.zeros(0)
        self.periods = layout.given._periods
        self.x = layout.cloud.points[layout.order]
        axes = np.zeros(layout.dim, bool) if self.periods is None else self.periods.axes
        self.bowl = ((self.x - target.centre)[:, axes] ** 2).sum(axis=1) / 2
        size = target.quadrature[1].sum() ** (1 / layout.dim)
        self.stretch, self.size = size / volumes.sum() ** (1 / layout.dim), size
        # The target's least width, by which its faces are told apart.
        self.thickness = np.sqrt(12 * np.linalg.eigvalsh(np.cov(target.quadrature[0].T))[0])
        self.cell = len(volumes) ** (-1 / layout.dim)  # as a share of the size
        faces = resolve(Free(), layout.cloud, None).faces
        self.faces = faces._replace(free=faces.free & False)
        self.nodes, self.outward = layout.find(faces.node), faces.normal
        self.turning = np.ones(len(self.nodes), bool)
        self.rough = self.turning.copy()
        if sliding is not None:
            self.turning = ~sliding[layout.given_order[self.nodes]]
        self._face(self.outward, target.support(self.outward))

    def wrapped(self, p: Floats) -> Floats:
        y = p + self.target.centre
        return y if self.periods is None else self.periods.wrap(y)

    def factor(self) -> float:
        """c: the mass of g to its present power."""
        y, volumes = self.target.quadrature
        g = 1.0 if self.log_g is None else np.exp(self.power * self.log_g.copies[0](y))
        return float(self.correction * (g * volumes).sum())

    def _face(self, normals: Floats, support: Floats) -> None:
        self.faces = self.faces._replace(normal=normals, g=support - normals @ self.target.centre)
        self.system: System | None = None

    def affine(self) -> Floats:
        """The potential of the affine map that matches the two shapes' moments."""
        if self.periods is not None:
            return ((self.x - self.target.centre) ** 2).sum(axis=1) / 2 - self.bowl
        x, (y, volumes) = self.layout.given.points, self.target.quadrature
        mean, goal = (np.average(z, 0, w) for z, w in ((x, self.volumes), (y, volumes)))
        root = _root(np.cov(x.T, aweights=self.volumes, bias=True))
        inverse, v = np.linalg.inv(root), self.x - mean
        hessian = inverse @ _root(root @ np.cov(y.T, bias=True) @ root) @ inverse
        self._warn_if_stretched(hessian)
        normals = unit(self.outward @ np.linalg.inv(hessian))
        normals = np.where(self.turning[:, None], normals, self.outward)
        self._face(normals, self.target.support(normals))
        return np.einsum("ni,ni->n", v @ hessian / 2 + goal - self.target.centre, v)

    def _warn_if_stretched(self, hessian: Floats) -> None:
        """Only a 2D grid has rows for any stretch, and only along its axes."""
        layout, steps = self.layout, self.layout.steps
        ratio = min(np.linalg.cond(hessian), np.linalg.cond(hessian * np.outer(steps, steps)))
        along_axes = hessian[0, 1] ** 2 < 1e-4 * hessian[0, 0] * hessian[1, 1]
        if ratio > LONGEST[layout.dim] and not (
            layout.symmetric and layout.dim == 2 and along_axes
        ):
            warn(
                f"the map stretches one direction {ratio:.0f} times as much as another, and the "
                f"stencils hold only {LONGEST[layout.dim]}, so it may be wrong by a share of the "
                f"target's width. Use a grid that is {ratio**0.5:.0f} times finer along the stretch"
            )

    def turn(self, u: Floats, order: int | None) -> float:
        """Turn each plane to the target's boundary at ∇u. Return the greatest gain, in cells."""
        if not self.turning.any():
            return 0.0
        rows = self.scheme.cache.get(key := ("rim", order))
        if rows is None:
            found = self.layout.accurate_weights(
                self.nodes, order or 2, gradient_of(self.layout.dim)
            )
            rows = self.scheme.cache[key] = list(found.rows.values())
        y = (
            np.column_stack([self.scheme.apply(r, u, self.nodes) for r in rows])
            + self.target.centre
        )
        corner = np.bincount(self.nodes)[self.nodes] > 1
        y += NUDGE * self.cell * self.thickness * self.outward * corner[:, None]
        foot, normals = self.target.nearest(y)
        support = np.maximum((foot * normals).sum(axis=1), self.target.support(normals))
        old = self.faces.normal, self.faces.g + self.faces.normal @ self.target.centre
        gain = (((normals - old[0]) * y).sum(axis=1) - support + old[1]) / (
            self.cell * self.thickness
        )
        allowed = self.turning & ((normals * self.outward).sum(axis=1) > OBLIQUE)
        # A plane that gains by cutting into the target rested only on its outline.
        gain = np.where(self.rough, abs(gain), gain)
        turned = allowed & (gain > SETTLED * self.cell ** ((order or 2) - 1))
        self.rough &= ~turned
        if turned.any():
            self._face(
                np.where(turned[:, None], normals, old[0]), np.where(turned, support, old[1])
            )
        return float(gain.max(initial=0, where=turned))

    def _settle(self, u: Floats, order: int | None, tol: float, steps: int) -> Settled:
        if self.system is None:
            none = self.nodes[:0], np.zeros(0)
            self.system = System(self.scheme, summed(self.layout.cloud, *none, self.faces))
            self.system.known_range = self.size**2 / self.stretch / 8
        settings = Settings(order, "newton-euler", tol, steps, ergodic=True, checks=False)
        self.u = u
        self.problem = Problem(_Balance(self), self.system, settings)
        settled = self.problem.settle(u.copy(), survey=False)
        self.iterations += len(settled.monitor.history) - 1
        return settled

    def _insist(self, u: Floats, order: int | None, tol: float) -> Settled:
        while self.log_g is not None and self.steepest > GENTLEST:
            try:
                return self._settle(u, order, tol, PATIENCE)
            except ConvergenceError as error:
                log.info("smoothing the target's density further: %s", error)
                u, self.steepest = error.solution.u[self.layout.given_order], 0.6 * self.steepest
        return self._settle(u, order, tol, STEPS)

    def _improve(self, settled: Settled, order: int | None) -> float:
        """Returns how much was left to improve, in cells; zero if it is not worth another solve."""
        excess = settled.state.constant / self.stretch
        gain = self.turn(settled.state.u, order)
        log.debug("transport: power %.3g, excess %.1e, gain %.1e", self.power, excess, gain)
        if gain or abs(excess) > max(self.cell ** (order or 2), TOLERANCE):
            self.correction *= np.exp(self.layout.dim * np.clip(excess, -0.5, 0.5))
            return max(gain, abs(excess) / self.cell)
        return 0.0

    def continued(self) -> Floats:
        """A first guess, by continuation in the power of g."""
        u = self.affine()
        self.turn(u, None)
        if self.log_g is None:
            return u
        reached, rise = 0.0, min(1.0, FIRST_CONTRAST / self.log_g.contrast)
        self.power = 0.0
        for _ in range(ROUNDS):
            settled = self._settle(u, None, LOOSE, STEPS)
            u = settled.state.u
            if self._improve(settled, None) < 1:
                break
        while reached < 1:
            self.power = min(1.0, reached + rise)
            report(f"transport: the target's density to the power {self.power:.2f}")
            try:
                settled = self._settle(u, None, LOOSE, HURRIED if rise > LEAST_RISE else STEPS)
            except ConvergenceError:
                if rise <= LEAST_RISE:
                    raise
                rise, self.steepest = (self.power - reached) / 2, max(0.6 * self.steepest, GENTLEST)
                continue
            u, reached = settled.state.u, self.power
            rise *= 2 if len(settled.monitor.history) <= HURRIED / 3 + 1 else 1
            self._improve(settled, None)
        return u

    def solve(self, guess: Floats | None, order: int | None, rough: bool = False) -> Settled:
        """A `rough` solution serves only as a guess for a finer one."""
        if guess is not None:
            self.turn(guess, None)
            try:
                guess = self._settle(guess, None, LOOSE, 2 * HURRIED).state.u
            except ConvergenceError as error:
                log.info("no start from a coarser map: %s", error)
                guess = None
        u = self.continued() if guess is None else guess
        for accuracy in dict.fromkeys([None, order]):
            tol = LOOSE if rough else TOLERANCE * (1e-3 if accuracy == 4 else 1)
            left = np.inf
            for _ in range(ROUNDS):
                settled = self._insist(u, accuracy, tol)
                u, before, left = settled.state.u, left, self._improve(settled, accuracy)
                # Beside a target's corner, a node may go back and forth between two faces.
                if not left or (left < CLOSE and (rough or left > 0.7 * before)):
                    break
            if left > 1 and not rough:
                raise ConvergenceError(
                    f"the map's boundary does not settle: it still moves by {left:.2g} cells. Use "
                    "more nodes, or a target whose shape is nearer the source's",
                    settled.monitor.solution(settled.state),
                )
        return settled

    def image(self, gradient: Floats) -> Floats:
        """The map at the given nodes, from the gradient of u. The boundary's goes on its planes."""
        y, given = gradient.copy(), self.layout.given
        if self.periods is not None:
            y += (given.points - self.target.centre) * self.periods.axes
        own = self.layout.owned[self.nodes]
        nodes, normals = self.layout.given_order[self.nodes[own]], self.faces.normal[own]
        share = normals / np.bincount(nodes)[nodes, None]
        for _ in range(30):  # a corner has several
            np.add.at(
                y, nodes, share * (self.faces.g[own] - (normals * y[nodes]).sum(axis=1))[:, None]
            )
        y += self.target.centre
        return y if self.periods is not None else self.target.inside(y)


def _root(matrix: Floats) -> Floats:
    spectrum, axes = np.linalg.eigh(matrix)
    return axes * np.sqrt(spectrum) @ axes.T
