"""The distance to a door round two walls."""

import matplotlib.pyplot as plt
import numpy as np

import widestencil as ws

room = ws.Box([(0, 3), (0, 2)]) - ws.Box([(0.9, 1.1), (-1, 1.4)]) - ws.Box([(1.9, 2.1), (0.6, 3)])
cloud = ws.Cloud.fill(room, spacing=0.025).with_groups({"door": lambda x: np.hypot(*x.T) < 0.1})
solution = ws.solve(ws.Eikonal(), cloud, {"door": 0, "untagged": ws.Free()})
print(f"The far corner is {solution([2.9, 1.9]):.2f} away")
solution.plot()
plt.savefig("eikonal_travel_time.png")
