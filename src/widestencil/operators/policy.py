"""Freeze the policy of every maximum in an equation at the choice that it first made.

What is left is a minimum of linear rows, on which Newton's method cannot cycle. An equation makes
the same calls in the same order each time, so its policy is a list of choices.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Choice = TypeVar("Choice")
Argument = TypeVar("Argument")
Result = TypeVar("Result")

# The policy so far, and the choices that this evaluation has yet to use.
_tape: ContextVar[tuple[list[Any], list[Any]] | None] = ContextVar("tape", default=None)


def maximiser(choice: Choice) -> Choice:
    """The choice, or under a frozen policy the one first made at this point of the equation."""
    tape = _tape.get()
    if tape is None:
        return choice
    policy, unused = tape
    if unused:
        return unused.pop()
    policy.append(choice)
    return choice


def with_frozen_policy(function: Callable[[Argument], Result]) -> Callable[[Argument], Result]:
    policy: list[Any] = []

    def frozen(argument: Argument) -> Result:
        token = _tape.set((policy, policy[::-1]))
        try:
            return function(argument)
        finally:
            _tape.reset(token)

    return frozen


@contextmanager
def unfrozen() -> Iterator[None]:
    """For calls whose number varies, which a list of choices could not follow."""
    token = _tape.set(None)
    try:
        yield
    finally:
        _tape.reset(token)
