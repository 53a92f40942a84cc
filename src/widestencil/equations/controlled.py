"""One Bellman equation over a set of controls."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from inspect import signature
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import finite_array, one_of, real_array
from .._types import Data, Floats, Mask
from ..geometry.data import arguments, on_line, usable
from ..operators.operators import Operator, Operators
from ..operators.policy import maximiser
from ..operators.terms import FORBIDDEN, Term, contest, switch
from .coefficients import decay, matrix_field, symmetric, without_noise
from .equation import Equation

# The rows of this many controls are kept. With more, each is built when it is tried.
KEPT = 4
# An interval is sampled evenly, and the best sample is improved by so many golden sections.
SAMPLES, SECTIONS = 17, 26
GOLDEN = (3 - 5**0.5) / 2


class Bellman(Equation):
    """The max (or min) over controls a of A : D²u + b·∇u − c u − f is zero.

    `Solution.control` is the best a at each node. Memory does not grow with the controls.

    Parameters
    ----------
    A, b, c, f
        As for `Linear`. Each may also be a function of ``(x, a)``, or in `evolve` of ``(x, a, t)``,
        where a has a row for each point. An infinite f forbids that control.
    controls
        Shape ``(k,)`` or ``(k, m)``. `Solution.choice` is the index of the best.
    interval
        In place of `controls`: ``(low, high)``, which may vary over the nodes. It is searched at
        each, from 17 even samples; an optimum that is narrower than their spacing may be missed.
    kind
        ``"max"`` or ``"min"``.
    """

    def __init__(
        self,
        A: Data | None = None,
        b: Data | None = None,
        c: Data | None = None,
        f: Data = 0,
        *,
        controls: ArrayLike | None = None,
        interval: tuple[Data, Data] | None = None,
        kind: str = "max",
    ) -> None:
        self.A, self.b, self.c, self.f = A, b, c, f
        for name, data in zip("Abcf", (A, b, c, f)):
            if arguments(data) == 2 and list(signature(data).parameters)[1] in ("t", "time"):  # type: ignore[arg-type]
                raise TypeError(
                    f"the second argument of {name} is the control; for time, take (x, a, t)"
                )
        self.kind, self.interval = one_of(kind, "kind", ("max", "min")), interval
        if (controls is None) == (interval is None):
            raise TypeError("give either controls=, an array of them, or interval=(low, high)")
        self.controls = None if controls is None else finite_array(controls, "controls").copy()
        if self.controls is not None and (
            self.controls.ndim not in (1, 2) or not self.controls.size
        ):
            raise ValueError(f"controls must have shape (k,) or (k, m), not {self.controls.shape}")
        if interval is not None and (not hasattr(interval, "__len__") or len(interval) != 2):
            raise ValueError(f"interval must be a pair (low, high), not {interval!r}")

    def discretize(self, ops: Operators) -> Operator:
        family, sign = _Family(self, ops), 1 if self.kind == "max" else -1
        if self.controls is not None:
            return _Listed(family, sign, self.controls)
        assert self.interval is not None
        low, high = (ops.sample(end, "interval") for end in self.interval)
        ops.require(low <= high, "the interval is empty", "give low <= high")
        return _Searched(family, sign, *(np.broadcast_to(end, family.size) for end in (low, high)))


class _Family:
    """The linear equations of any controls, one at each row."""

    def __init__(self, equation: Bellman, ops: Operators) -> None:
        self.ops, self.x, self.size = ops, ops.points, len(ops._rows)
        self.x.flags.writeable = False
        ops._layout.seen = ops._layout.seen or {}
        self.sign = 1 if equation.kind == "max" else -1
        self.functions: dict[str, Callable[..., ArrayLike]] = {}
        self.fixed: dict[str, Floats | None] = {}
        for name in "Abcf":
            data = getattr(equation, name)
            if arguments(data) > 1:
                self.functions[name] = data
                if arguments(data) > 2 and ops._time is None:
                    raise TypeError(f"{name} takes three arguments; give a function of (x, a)")
                ops._unsteady |= arguments(data) > 2
            elif data is None:
                self.fixed[name] = None
            else:
                self.fixed[name] = _SAMPLERS[name](ops, data)
        self.timed = {name for name, data in self.functions.items() if arguments(data) > 2}
        self.derivatives = None
        if "A" in self.fixed and "b" in self.fixed:
            self.derivatives = ops.linear(self.fixed["A"], self.fixed["b"])

    def _values(self, name: str, control: Floats) -> Floats | None:
        if name in self.fixed:
            return self.fixed[name]
        ops, dim = self.ops, self.ops.dim
        later = [ops._time] if name in self.timed else []
        with np.errstate(divide="ignore"):
            values = real_array(self.functions[name](self.x, control.copy(), *later), name)
        shape = {"A": (dim, dim), "b": (dim,)}.get(name, ())
        if name == "A" and values.ndim < 2:
            values = values[..., None, None] * np.eye(dim)
        values = on_line(values, dim, shape)
        if values.shape not in (shape, (self.size, *shape)):
            raise ValueError(
                f"{name} must return shape {(self.size, *shape)} for x of shape {self.x.shape} and "
                f"a of shape {control.shape}, not {values.shape}"
            )
        values = values.reshape(-1, *shape)
        sound = usable(values) | (values == self.sign * np.inf if name == "f" else False)
        if not sound.all():
            values = ops._patched(values, sound)
            sound = usable(values) | (values == self.sign * np.inf if name == "f" else False)
            where = f"for the control {control[sound.argmin()]}"
            ops.require(sound, f"{name} is NaN or infinite {where}", "it must be finite")
        if name == "c" and ops._time is None and values.min() < 0:
            return without_noise(ops, values, "c")
        return symmetric(ops, values, "A") if name == "A" else values

    def require_allowed(self, best: Term) -> None:
        if np.isinf(best.value).any() and "f" in self.functions:
            fault = "f forbids every control that was tried, or F overflows,"
            self.ops.require(~np.isinf(best.value), fault, "narrow the controls to those allowed")

    def __call__(self, control: Floats) -> Operator:
        ops = self.ops
        A, b, c, f = (self._values(name, control) for name in "Abcf")
        derivatives = self.derivatives or ops.linear(A, b)
        assert f is not None

        def operator(u: Floats) -> Term:
            term = derivatives(u) - f
            if term._leaves is not None and np.isinf(f).any():  # forbidden, and not merely outward
                term = replace(term, _leaves=np.where(np.isinf(f), FORBIDDEN, term._leaves))
            return term if c is None or not c.any() else term - c * ops.value(u)

        return operator


_SAMPLERS: dict[str, Callable[[Operators, Data], Floats]] = {
    "A": lambda ops, data: matrix_field(ops, data, "A"),
    "b": lambda ops, data: ops.sample(data, "b", (ops.dim,)),
    "c": decay,
    "f": lambda ops, data: ops.sample(data, "f"),
}


class _Best(NamedTuple):
    """At each row: a control or its index, its value times the sign, and how it leaves."""

    choice: np.ndarray
    value: Floats
    leaves: Floats | None

    @classmethod
    def of(cls, choice: np.ndarray, term: Term, sign: int) -> _Best:
        return cls(choice, sign * term.value, term._leaves)

    def against(self, other: _Best) -> tuple[_Best, Mask]:
        """The better of the two, and where that is the other."""
        won, leaves = contest(other.value > self.value, other.leaves, self.leaves)
        choice = np.where(won, other.choice, self.choice)
        return _Best(choice, np.where(won, other.value, self.value), leaves), won


class _Listed:
    def __init__(self, family: _Family, sign: int, controls: Floats) -> None:
        self.family, self.sign, self.controls = family, sign, controls
        spread = np.unique(np.linspace(0, len(controls) - 1, KEPT).astype(int))
        self.kept = {k: family(controls[np.full(family.size, k)]) for k in spread}

    def __call__(self, u: Floats) -> Term:
        best, kept = None, {}
        for k in range(len(self.controls)):
            index = np.full(self.family.size, k, np.intc)
            term = (self.kept.get(k) or self.family(self.controls[index]))(u)
            if len(self.controls) <= KEPT:
                kept[k] = term
            trial = _Best.of(index, term, self.sign)
            best = trial if best is None else best.against(trial)[0]
        assert best is not None
        choice = maximiser(best.choice) if self.sign > 0 else best.choice
        if kept:
            value = np.choose(choice, [term.value for term in kept.values()])
            term = switch(list(kept.values()), choice, value)
        else:
            term = self.family(self.controls[choice])(u)
        self.family.require_allowed(term)
        return replace(term, _choices=(choice,), _control=self.controls[choice])


class _Searched:
    def __init__(self, family: _Family, sign: int, low: Floats, high: Floats) -> None:
        self.family, self.sign, self.low, self.high = family, sign, low, high
        # The last optimum competes too, so that no Newton step loses to the search's own error.
        self.last = (low + high) / 2
        for control in (low, self.last, high):
            family(control)

    def __call__(self, u: Floats) -> Term:
        def trial(control: Floats) -> _Best:
            return _Best.of(control, self.family(control)(u), self.sign)

        gap, best = (self.high - self.low) / (SAMPLES - 1), trial(self.high)
        for k in range(SAMPLES - 1):
            best = best.against(trial(self.low + k * gap))[0]
        low, high = (
            np.maximum(best.choice - gap, self.low),
            np.minimum(best.choice + gap, self.high),
        )
        for _ in range(SECTIONS):
            middle = best.choice
            upper = high - middle > middle - low
            probe = middle + GOLDEN * (np.where(upper, high, low) - middle)
            best, won = best.against(trial(probe))
            lost = np.where(won, middle, probe)
            low, high = np.where(upper == won, lost, low), np.where(upper == won, high, lost)
        self.last = best.against(trial(self.last))[0].choice
        control = maximiser(self.last) if self.sign > 0 else self.last
        term = self.family(control)(u)
        self.family.require_allowed(term)
        return replace(term, _control=control)
