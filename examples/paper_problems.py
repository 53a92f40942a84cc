"""Finlay and Oberman's two problems on a disc, by their scheme and by the default."""

import time

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray

import widestencil as ws

TIP = 3 / 7 * np.array([np.cos(np.pi / 5), np.sin(np.pi / 5)])


def inverse_distance(x: NDArray[np.float64]) -> NDArray[np.float64]:
    return -1 / np.linalg.norm(x + 2, axis=1)


def two_cones(x: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.minimum(np.linalg.norm(x - TIP, axis=1), np.linalg.norm(x + TIP, axis=1))


def segment_distance(x: NDArray[np.float64]) -> NDArray[np.float64]:
    along = np.clip(x @ TIP / (TIP @ TIP), -1, 1)
    return np.linalg.norm(x - np.outer(along, TIP), axis=1)


cloud = ws.Cloud.fill(ws.Ball([0, 0], 1), spacing=0.0186)
print(cloud)
figure, axes = plt.subplots(2, 3, figsize=(11, 6.2), layout="constrained")
problems = [
    ("Pucci's equation", ws.Pucci(alpha=2), inverse_distance),
    ("Envelope of two cones", ws.ConvexEnvelope(two_cones), segment_distance),
]
schemes = {"the paper's scheme": "barycentric", "the default": None}
for row, (title, equation, exact) in zip(axes, problems):
    errors = {}
    for name, scheme in schemes.items():
        start = time.perf_counter()
        solution = ws.solve(equation, ws.Stencils(cloud, scheme=scheme), boundary=exact)
        seconds = time.perf_counter() - start
        errors[name] = abs(solution.u - exact(cloud.points))
        print(f"{title}, {name}: max error {errors[name].max():.1e} in {seconds:.2f} s")
    solution.plot(row[0]).set_title(title)
    top = max(error.max() for error in errors.values())
    for ax, (name, error) in zip(row[1:], errors.items()):
        shades = np.maximum(error, top / 1e4)
        picture = ax.tripcolor(
            *cloud.points.T, shades, norm="log", vmin=top / 1e4, vmax=top, cmap="magma_r"
        )
        ax.set(title=f"Error of {name}: {error.max():.0e}", aspect="equal")
    figure.colorbar(picture)
figure.savefig("paper_problems.png")
print("The picture is in paper_problems.png")
