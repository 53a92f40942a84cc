"""One image carried to another, by the optimal map."""

import matplotlib.pyplot as plt
import numpy as np

import widestencil as ws

x, y = np.indices((120, 120)) / 119 - 0.5
discs = 1 + 20.0 * (np.hypot(abs(x) - 0.22, y) < 0.17)
frame = 1 + 20.0 * (abs(np.maximum(abs(x), abs(y)) - 0.3) < 0.07)
box = ws.Box([(-0.5, 0.5)] * 2)
found = ws.transport(ws.Cloud.grid(box.bounds, 80), box, source_density=discs, target_density=frame)
print(found)

random = np.random.default_rng(0)
picks = random.choice(discs.size, 20_000, p=discs.ravel() / discs.sum())
start = (
    np.column_stack([x.ravel(), y.ravel()])[picks] + random.uniform(-0.004, 0.004, (20_000, 2))
).clip(-0.5, 0.5)
end = found(start)
for ax, t in zip(
    plt.subplots(1, 4, figsize=(10, 2.7), layout="constrained")[1], (0, 1 / 3, 2 / 3, 1)
):
    ax.scatter(*((1 - t) * start + t * end).T, s=0.6, c=start[:, 0], linewidths=0, cmap="coolwarm")
    ax.set(aspect="equal", xticks=[], yticks=[], title=f"t = {t:.2f}")
plt.savefig("carried_image.png")
solution = found.potential
