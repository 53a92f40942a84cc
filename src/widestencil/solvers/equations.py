"""The equations of a system, and an iterate at which they have been evaluated."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from .._types import Floats, Ints, Mask
from ..operators.terms import Term

if TYPE_CHECKING:
    from .system import System


class Piece(NamedTuple):
    """F at some nodes, which are in order. It is zero where it is not `active`."""

    nodes: Ints
    term: Term
    is_condition: bool  # a boundary condition alone, and not the equation
    active: Mask | None = None

    def where(self, active: Mask | None) -> "Piece":
        if active is None or active.all():
            return self
        active = active if self.active is None else active & self.active
        return self._replace(term=self.term._masked(active), active=active)

    @property
    def active_nodes(self) -> Ints:
        return self.nodes if self.active is None else self.nodes[self.active]


@dataclass(frozen=True)
class Equations:
    """Exactly one of the pieces is active at each unknown."""

    pieces: Callable[[Floats], list[Piece]]
    # About the number of Euler steps that it takes to reach the boundary from the middle.
    stiffness: float
    # Makes the equations again on a patch, if that is worth trying.
    rebuild: Callable[["System"], "Equations"] | None = None
    # Whether the first iterate has nearly the right rows, so that exact linear solves pay.
    close: bool = False


@dataclass
class State:
    """An iterate, and what is known of F there."""

    u: Floats
    constant: float  # F = constant is solved, where u is fixed only up to a constant
    pieces: list[Piece]
    stiffness: float
    # The unknowns that have the equation, and not a boundary condition alone.
    governed: Mask | slice
    diagonal: Floats
    defect: Floats  # F / diagonal: the change in u that would satisfy each equation alone
    spread: float  # u's range
    unit: float  # the defect that would give an error of that size, or of the data's if less
    largest: float
    merit: float
    floor: float
    singular_rows: Mask | None  # the rows that ignore u at this iterate, if there are any
    provisional: bool = False  # F is a stand-in, so its residual proves nothing

    @property
    def residual(self) -> float:
        return self.largest / self.unit

    def converged(self, tol: float) -> bool:
        return not self.provisional and self.largest <= max(tol * self.unit, self.floor)
