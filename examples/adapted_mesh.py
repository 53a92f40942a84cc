"""A grid adapted to a wavy front, and Poisson's equation on it."""

import matplotlib.pyplot as plt
import numpy as np

import widestencil as ws


def monitor(x):
    return 1 + 6 * np.exp(-60 * (x[:, 1] - 0.4 * np.sin(3 * x[:, 0])) ** 2)


mesh = ws.adapt(ws.Cloud.grid([(-1, 1), (-1, 1)], 45), monitor)
solution = ws.solve(ws.Poisson(monitor), mesh, boundary=0)
ax, (x, y) = solution.plot(alpha=0.6), mesh.points.T.reshape(2, 45, 45)
ax.plot(x, y, "k", x.T, y.T, "k", linewidth=0.4)
plt.savefig("adapted_mesh.png")
