"""Distributed solves on MPI and PETSc. Every call here is made by all ranks together."""

import sys

try:
    import mpi4py  # noqa: F401
    import petsc4py
except ImportError as error:
    raise ImportError(
        "widestencil.mpi needs mpi4py and petsc4py: install the extra [mpi]"
    ) from error

# Lets PETSc see options on the command line. It does nothing if PETSc has been started already.
petsc4py.init(sys.argv)

from ._cloud import Cloud  # noqa: E402
from ._evolve import evolve  # noqa: E402
from ._solution import Solution  # noqa: E402
from ._solve import solve  # noqa: E402

__all__ = ["Cloud", "Solution", "evolve", "solve"]
