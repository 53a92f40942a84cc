"""The torsion of a keyed shaft: Poisson's equation on a disc with a notch."""

import matplotlib.pyplot as plt
import numpy as np

import widestencil as ws

shaft = ws.Ball([0, 0], 1) - ws.Box([(0.6, 2), (-0.15, 0.15)])
cloud = ws.Cloud.fill(shaft, spacing=0.02)
solution = ws.solve(ws.Poisson(f=-2), cloud, boundary=0)
print(f"The stress function peaks at {np.max(solution.u):.3f}")
solution.plot()
plt.savefig("poisson_torsion.png")
