"""A game: one player steers for the exit, and the other picks the noise that delays most."""

import matplotlib.pyplot as plt
import numpy as np

import widestencil as ws

cloud = ws.Cloud.fill(ws.Ball([0, 0], 1), spacing=0.02)
noises = [np.diag([0.3, 0.02]), np.diag([0.02, 0.3])]
game = ws.Min(*(ws.Max(*(ws.Linear(A, b, f=-1) for A in noises)) for b in ([1, 0], [-1, 0])))
solution = ws.solve(game, cloud, boundary=0)
print("Nodes with each noise:", np.bincount(solution.choices[cloud.interior, 1]))
solution.plot()
plt.savefig("isaacs_game.png")
