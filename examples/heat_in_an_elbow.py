"""Heat spreading round an insulated elbow."""

import matplotlib.pyplot as plt
import numpy as np

import widestencil as ws

elbow = ws.Polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)])
cloud = ws.Cloud.fill(elbow, spacing=0.04)
hot_end = np.where(cloud.points[:, 0] > 1.5, 1, 0)
for solution in ws.evolve(ws.Poisson(), cloud, hot_end, [0.1, 0.5], ws.Neumann(0)):
    print(f"t = {solution.time}: hottest {solution.u.max():.3f}")
solution.plot()
plt.savefig("heat_in_an_elbow.png")
