"""The convex envelope of an energy with three wells."""

import matplotlib.pyplot as plt
import numpy as np

import widestencil as ws

cloud = ws.Cloud.grid([(-1, 1), (-1, 1)], (101, 101))
wells = np.array([[0.5, 0.3], [-0.5, 0.3], [0, -0.5]])
energy = ((cloud.points[:, None] - wells) ** 2).sum(axis=2).min(axis=1)
solution = ws.solve(ws.ConvexEnvelope(energy), cloud)
print(f"The envelope is flat between the wells: u(0, 0) = {solution([0, 0]):.1e}")
solution.plot(vmax=0.15)
plt.savefig("envelope_of_three_wells.png")
