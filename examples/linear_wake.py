"""The warm wake of a cylinder in a stream: drift with a little diffusion."""

import matplotlib.pyplot as plt
import numpy as np

import widestencil as ws

channel = ws.Box([(-1, 3), (-1, 1)]) - ws.Ball([0, 0], 0.25)
cloud = ws.Cloud.fill(channel, spacing=0.025).with_groups(
    {"cylinder": lambda x: np.hypot(*x.T) < 0.3, "inlet": lambda x: x[:, 0] == -1}
)
boundary = {"cylinder": 1, "inlet": 0, "untagged": ws.Neumann(0)}
solution = ws.solve(ws.Linear(A=0.02, b=[-1, 0]), cloud, boundary)
print(solution)
solution.plot()
plt.savefig("linear_wake.png")
