"""Aronsson's function: the best Lipschitz extension of its boundary values."""

import matplotlib.pyplot as plt
import numpy as np

import widestencil as ws

cloud = ws.Cloud.grid([(-1, 1), (-1, 1)], (101, 101))
exact = np.abs(cloud.points) ** (4 / 3) @ [1, -1]
solution = ws.solve(ws.InfinityLaplace(), cloud, boundary=exact)
print(f"Max error {abs(solution.u - exact).max():.1e}")
solution.plot()
plt.savefig("infinity_laplace_extension.png")
