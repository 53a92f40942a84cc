"""The longest mean time to leave a ring, for any diffusion between two bounds."""

import matplotlib.pyplot as plt
import numpy as np

import widestencil as ws

cloud = ws.Cloud.fill(ws.Ball([0, 0], 1) - ws.Ball([0.25, 0], 0.3), spacing=0.02)
solution = ws.solve(ws.PucciExtremal(low=0.2, high=1, f=-1), cloud, boundary=0)
print(f"The longest mean time is {np.max(solution.u):.3f}")
solution.plot()
plt.savefig("extremal_exit_time.png")
