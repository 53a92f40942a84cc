"""Run kernels on Python threads. The work is cut without regard to the number of threads."""

import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar

from ._machine import available_cores

Item = TypeVar("Item")
Result = TypeVar("Result")


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(32, available_cores()), thread_name_prefix="widestencil")


if hasattr(os, "register_at_fork"):
    # A forked child inherits the pool but none of its threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)


def spans(total: int, size: int) -> list[tuple[int, int]]:
    return [(lo, min(lo + size, total)) for lo in range(0, total, size)]


def run(task: Callable[[Item], Result], items: Sequence[Item], workers: int) -> list[Result]:
    """Map in order. The caller works too, so Ctrl-C is seen after each of its items."""
    if workers == 1 or len(items) < 2:
        return [task(item) for item in items]
    results: list[Any] = [None] * len(items)
    queue = deque(enumerate(items))

    def drain() -> None:
        try:
            while True:
                try:
                    place, item = queue.popleft()
                except IndexError:
                    return
                results[place] = task(item)
        finally:
            queue.clear()

    helpers = []
    with suppress(RuntimeError):  # the pool takes no work once the main thread has ended
        for _ in range(min(workers, len(items)) - 1):
            helpers.append(_pool().submit(drain))
    drain()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return results


def interruptible(call: Callable[..., Result], *args: Any, **options: Any) -> Result:
    """Make one long library call on another thread, so that this one still hears Ctrl-C."""
    future: Future[Result] = Future()

    def work() -> None:
        try:
            future.set_result(call(*args, **options))
        except BaseException as error:
            future.set_exception(error)

    try:
        threading.Thread(target=work, daemon=True).start()
    except RuntimeError:  # no more threads are to be had
        work()
    while not wait([future], timeout=0.2).done:
        pass
    return future.result()
