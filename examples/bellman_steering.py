"""Steer a noisy boat ashore soonest, by one of four headings."""

import matplotlib.pyplot as plt
import numpy as np

import widestencil as ws

cloud = ws.Cloud.fill(ws.Implicit(lambda x: x**2 @ [1, 2.5] - 1, [(-1, 1)] * 2), spacing=0.015)
headings = np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
current = np.array([0.4, 0])
controls = [ws.Linear(A=0.05, b=heading + current, f=-1) for heading in headings]
solution = ws.solve(ws.Min(*controls), cloud, boundary=0)
print(solution)
arrows = np.random.default_rng(0).choice(cloud.interior, 150)
solution.plot().quiver(*cloud.points[arrows].T, *headings[solution.choice[arrows]].T, color="w")
plt.savefig("bellman_steering.png")
