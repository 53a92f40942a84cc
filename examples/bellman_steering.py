"""Steer a boat to a buoy soonest, across a current and round an island."""

import matplotlib.pyplot as plt
import numpy as np

import widestencil as ws

lake = ws.Implicit(lambda x: x**2 @ [1, 2.5] - 1, [(-1, 1)] * 2) - ws.Ball([0, 0], 0.2)
buoy = {"buoy": lambda x: np.hypot(*(x - [0.6, 0.1]).T) < 0.05}
cloud = ws.Cloud.fill(lake, spacing=0.02).with_interior_groups(buoy)
turns = np.arange(16) * np.pi / 8
headings, current = np.column_stack([np.cos(turns), np.sin(turns)]), np.array([0, -0.5])
boat = ws.Bellman(b=lambda x, heading: heading + current, f=-1, controls=headings, kind="min")
solution = ws.solve(boat, cloud, {"boundary": ws.Free(), "buoy": 0})
print(solution)
arrows = np.random.default_rng(0).choice(cloud.interior, 150)
solution.plot().quiver(*cloud.points[arrows].T, *solution.control[arrows].T, color="w")
plt.savefig("bellman_steering.png")
