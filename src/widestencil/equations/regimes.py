"""Equations that are coupled by switching between them."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from .._types import Data
from .equation import Equation, as_equation


class Regimes:
    """F_i[u_i] + Σ_j `rates[i][j]` (u_j − u_i) = 0, for a few equations on one cloud.

    `solve` and `evolve` then give a list of solutions. Their `boundary` and `initial` may be one
    for all regimes, or a list with one for each. Obstacles bind the coupled equation.

    Parameters
    ----------
    equations
        One for each regime.
    rates
        ``rates[i][j]`` ≥ 0 is the rate of jumps from i to j: a number, an array over the nodes or a
        function. The diagonal is zero, or that of a generator, whose rows sum to zero.
    """

    def __init__(
        self, equations: Sequence[Equation], rates: Sequence[Sequence[Data]] | Data
    ) -> None:
        if isinstance(equations, Equation) or not len(equations):
            raise TypeError("equations must be a list with one equation for each regime")
        self.equations, count = tuple(map(as_equation, equations)), len(equations)
        rows = list(rates) if isinstance(rates, Sequence | np.ndarray) else []
        if len(rows) != count or not all(
            isinstance(row, Sequence | np.ndarray) and len(row) == count for row in rows
        ):
            raise ValueError(f"rates must be a table of {count} by {count}, as [[0, a], [b, 0]] is")
        self.rates: list[list[Any]] = [list(row) for row in rows]  # type: ignore[arg-type]
        for i, row in enumerate(self.rates):
            known = [float(rate) for rate in row if isinstance(rate, Real)]
            if len(known) == count and row[i] and abs(sum(known)) > 1e-6 * abs(known[i]):
                raise ValueError(
                    f"rates[{i}][{i}] is {row[i]}, but must be 0 or minus the sum of the rest of "
                    "its row; give rates per unit of time, not probabilities"
                )

    def __repr__(self) -> str:
        return f"Regimes([{', '.join(map(repr, self.equations))}], rates)"
