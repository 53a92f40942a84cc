"""An equation of your own: Δu − k |∇u|² − sinh(u) = f."""

from collections.abc import Callable

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray

import widestencil as ws


class ViscousHamiltonJacobi(ws.Equation):
    def __init__(self, k: float, f: Callable[[NDArray[np.float64]], NDArray[np.float64]]) -> None:
        self.k, self.f = k, f

    def discretize(self, ops: ws.Operators) -> Callable[[NDArray[np.float64]], ws.Term]:
        laplacian, f = ops.linear(np.eye(ops.dim)), ops.sample(self.f, "f")

        def residual(u: NDArray[np.float64]) -> ws.Term:
            descent = ops.gradient_norm(u, sign=-1).minimum(0)  # −|∇u|, upwinded
            return laplacian(u) - self.k * descent**2 - ops.value(u).apply(np.sinh, np.cosh) - f

        return residual


equation = ViscousHamiltonJacobi(k=10, f=lambda x: -40 * np.cos(3 * x[:, 0]) ** 2)
solution = ws.solve(equation, ws.Cloud.fill(ws.Ball([0, 0], 1), spacing=0.02), boundary=0)
print(solution)
solution.plot()
plt.savefig("own_equation.png")
