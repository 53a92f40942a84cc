"""A one-line progress display on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Result = TypeVar("Result")

DELAY = 0.5  # seconds of work before a display that nobody asked for appears
INTERVAL = 0.1


class _Line:
    def __init__(self, delay: float) -> None:
        self.due = time.monotonic() + delay
        self.width = 0

    def show(self, text: str) -> None:
        if time.monotonic() >= self.due:
            self.due = time.monotonic() + INTERVAL
            self.write(f"widestencil: {text}")

    def write(self, text: str) -> None:
        print(f"\r{text:<{self.width}}", end="" if text else "\r", file=sys.stderr, flush=True)
        self.width = len(text)


# False stands for a display that the caller turned off.
_line: ContextVar[_Line | bool | None] = ContextVar("progress", default=None)


def _watched() -> bool:
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def display(wanted: bool | None = None) -> Iterator[None]:
    """Show what `report` is told. None means in terminals and notebooks only."""
    if _line.get() is not None:
        yield
        return
    line = _Line(0 if wanted else DELAY)
    token = _line.set(line if (_watched() if wanted is None else wanted) else False)
    try:
        yield
    finally:
        _line.reset(token)
        if line.width:
            line.write("")


def report(text: str) -> None:
    line = _line.get()
    if isinstance(line, _Line):
        line.show(text)


def building(
    what: str, task: Callable[[int, int], Result], total: int
) -> Callable[[int, int], Result]:
    """A task over ranges of rows that reports how far it has come."""

    def reporting(lo: int, hi: int) -> Result:
        report(f"building {what}, {lo / total:.0%}")
        return task(lo, hi)

    return reporting
