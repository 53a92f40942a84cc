"""A star that grows round and shrinks, moving by its curvature."""

import matplotlib.pyplot as plt
import numpy as np

import widestencil as ws

grid = ws.Cloud.grid([(-1, 1), (-1, 1)], 81)
x, y = grid.points.T.reshape(2, 81, 81)
star = np.hypot(x, y) * (1 + 0.35 * np.cos(5 * np.arctan2(y, x)))
times, ax = [0, 0.005, 0.015, 0.04, 0.08, 0.13], plt.subplots(layout="constrained")[1]
for solution in ws.evolve(ws.CurvatureFlow(), grid, star, times, ws.Neumann(), max_step=0.004):
    ax.contour(
        x, y, solution.as_grid(), [0.55], colors=[plt.cm.viridis((solution.time / 0.15) ** 0.5)]
    )
ax.set(aspect="equal", xlabel="x", ylabel="y")
plt.savefig("curvature_flow.png")
