"""Hold every maximum in an equation at the choice that it first made.

What is left is a minimum of linear rows, on which Newton's method cannot cycle. An equation makes
the same calls in the same order each time, so its choices can be kept in a list.
"""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar

Choice = TypeVar("Choice")
Argument = TypeVar("Argument")
Result = TypeVar("Result")

# The choices kept so far, and those that this evaluation has yet to use.
_tape: ContextVar[tuple[list[Any], list[Any]] | None] = ContextVar("tape", default=None)


def maximiser(choice: Choice) -> Choice:
    """The choice, or under `holding` the one first made at this point of the equation."""
    tape = _tape.get()
    if tape is None:
        return choice
    kept, unused = tape
    if unused:
        return unused.pop()
    kept.append(choice)
    return choice


def holding(function: Callable[[Argument], Result]) -> Callable[[Argument], Result]:
    kept: list[Any] = []

    def held(argument: Argument) -> Result:
        token = _tape.set((kept, kept[::-1]))
        try:
            return function(argument)
        finally:
            _tape.reset(token)

    return held
