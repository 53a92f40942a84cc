"""A membrane stretched over two bumps."""

import matplotlib.pyplot as plt
import numpy as np

import widestencil as ws

cloud = ws.Cloud.grid([(-1, 1), (-1, 1)], (101, 101))
x, y = cloud.points.T
bumps = np.maximum(1 - 5 * ((x - 0.35) ** 2 + y**2), 0.7 - 4 * ((x + 0.45) ** 2 + (y - 0.3) ** 2))
solution = ws.solve(ws.Obstacle(ws.Poisson(), lower=bumps), cloud, boundary=0)
print(f"It touches at {(solution.choice == 1).sum()} nodes")
solution.plot().tricontour(x, y, solution.choice, levels=[0.5], colors="r")
plt.savefig("obstacle_membrane.png")
