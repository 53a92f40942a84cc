"""Pucci's equation between two spheres, to second order."""

import matplotlib.pyplot as plt
import numpy as np

import widestencil as ws

shell = ws.Ball([0, 0, 0], 1) - ws.Ball([0, 0, 0], 0.5)
cloud = ws.Cloud.fill(shell, spacing=0.1)
exact = -1 / np.linalg.norm(cloud.points - [0.1, 0, 0], axis=1)
solution = ws.solve(ws.Pucci(alpha=2), cloud, boundary=exact, order=2)
print(f"Max error {abs(solution.u - exact).max():.1e}")
solution.plot(axis=2, at=0)
plt.savefig("pucci_in_a_shell.png")
