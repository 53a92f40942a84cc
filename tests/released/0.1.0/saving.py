"""How commit 5bba224 saved the files in this folder: python saving.py, and then on two ranks with
the argument "ranks"."""

import sys

import numpy as np

import widestencil as ws

STRIP = np.array([[x, y] for x in range(4) for y in range(3)], float)
QUADS = np.array([[0, 3, 4, 1], [1, 4, 5, 2], [3, 6, 7, 4], [4, 7, 8, 5]])
TRIANGLES = np.array([[6, 9, 10], [6, 10, 7], [7, 10, 11], [7, 11, 8]])
CLOUDS = {
    "square": lambda: ws.Cloud.grid([(0, 1), (0, 2)], (5, 6)),
    "cube": lambda: ws.Cloud.grid([(0, 1)] * 3, 4),
    "annulus": lambda: ws.Cloud.fill(ws.Ball([0, 0], 1) - ws.Ball([0, 0], 0.4), 0.25),
    "ball": lambda: ws.Cloud.fill(ws.Ball([0, 0, 0], 1), 0.55),
    "mixed": lambda: ws.Cloud(STRIP, {"left": [0, 1, 2]}, cells=[QUADS, TRIANGLES]),
}

if sys.argv[1:] == ["ranks"]:
    from widestencil import mpi

    shared = mpi.Cloud.grid([(0, 1), (0, 2)], (5, 6))
    mpi.solve(ws.Poisson(), shared, lambda x: x[:, 0]).save("ranks.pvtu")
else:
    for name, make in CLOUDS.items():
        # u is the first coordinate, and the choice is 1 at every interior node.
        equation = ws.Max(ws.Poisson(1), ws.Poisson(0))
        solution = ws.solve(equation, make(), lambda x: x[:, 0], tol=1e-13)
        for suffix in ("vtu", "xdmf", "npz"):
            solution.save(f"{name}.{suffix}")
