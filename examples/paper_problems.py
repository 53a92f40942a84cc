"""Finlay and Oberman's two problems on a point cloud in the unit disc."""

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
figure, axes = plt.subplots(1, 2, figsize=(9, 3.7), layout="constrained")
problems = [
    ("Pucci's equation", ws.Pucci(alpha=2), inverse_distance),
    ("Convex envelope of two cones", ws.ConvexEnvelope(two_cones), segment_distance),
]
for ax, (title, equation, exact) in zip(axes, problems):
    start = time.perf_counter()
    solution = ws.solve(equation, cloud, boundary=exact)
    seconds = time.perf_counter() - start
    error = abs(solution.u - exact(cloud.points)).max()
    print(f"{title}: max error {error:.1e}, {solution.iterations} steps, {seconds:.2f} s")
    solution.plot(ax).set_title(title)
figure.savefig("paper_problems.png")
print("The picture is in paper_problems.png")
