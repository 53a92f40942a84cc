"""Collective calls that cannot hang when one rank fails.

Every collective call begins with the same small gather, whose first number says whether the rank
has failed. A rank that fails joins whichever of these the others reach next, and all of them raise.
"""

import pickle
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from mpi4py import MPI

from .._types import Floats

WORDS = 3


class Team:
    def __init__(self, comm: Any | None) -> None:
        self.comm = MPI.COMM_WORLD if comm is None else comm
        self.rank, self.size = int(self.comm.rank), int(self.comm.size)
        self.told: BaseException | None = None

    def meet(self, *values: float, failure: BaseException | None = None) -> Floats:
        """Each rank's values, as rows. Raises on every rank if any has failed."""
        mine, everyone = np.zeros(1 + WORDS), np.empty((self.size, 1 + WORDS))
        mine[: 1 + len(values)] = failure is not None, *values
        self.comm.Allgather(mine, everyone)
        if everyone[:, 0].any():
            first = int(everyone[:, 0].argmax())
            error = pickle.loads(self.comm.bcast(_portable(failure), first))
            self.told = failure if failure is not None and first == self.rank else error
            self.told.add_note(f"raised on rank {first} of {self.size}")
            raise self.told
        return everyone[:, 1 : 1 + len(values)]

    @contextmanager
    def together(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            if error is not self.told:
                self.meet(failure=error)
            raise
        self.meet()

    def everyone(self, value: Any) -> list[Any]:
        packed = pickle.dumps(value)
        self.meet()
        return [pickle.loads(item) for item in self.comm.allgather(packed)]

    def first(self, value: Any) -> Any:
        """Rank 0's value."""
        packed = pickle.dumps(value if self.rank == 0 else None)
        self.meet()
        return pickle.loads(self.comm.bcast(packed))

    def exchange(self, tables: Sequence[Floats]) -> Floats:
        """Send table r to rank r. Returns the rows received, in order of rank."""
        sent, counts = np.concatenate(tables), [table.size for table in tables]
        self.meet()
        expected = self.comm.alltoall(counts)
        received = np.empty(sum(expected))
        self.meet()
        self.comm.Alltoallv([sent, counts], [received, expected])
        return received.reshape(-1, sent.shape[1])

    def send_rows(self, table: Floats, ranks: np.ndarray) -> Floats:
        ends = np.cumsum(np.bincount(ranks, minlength=self.size))[:-1]
        return self.exchange(np.split(table[np.argsort(ranks, kind="stable")], ends))


def _portable(error: BaseException | None) -> bytes:
    try:
        packed = pickle.dumps(error)
        pickle.loads(packed)
    except Exception:
        return pickle.dumps(RuntimeError(f"{type(error).__name__}: {error}"))
    return packed
