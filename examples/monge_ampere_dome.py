"""A convex dome of constant Hessian determinant over a pentagon."""

import matplotlib.pyplot as plt
import numpy as np

import widestencil as ws

angles = 2 * np.pi * np.arange(5) / 5
pentagon = ws.Polygon(np.column_stack([np.sin(angles), np.cos(angles)]))
solution = ws.solve(ws.MongeAmpere(f=1), ws.Cloud.fill(pentagon, spacing=0.02), boundary=0)
print(solution)
solution.plot()
plt.savefig("monge_ampere_dome.png")
