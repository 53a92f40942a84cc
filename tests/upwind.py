"""Textbook upwind solvers, which share nothing with the package."""

import numpy as np
from scipy.sparse import diags_array, eye_array, kron
from scipy.sparse.linalg import spsolve


def huggett(assets, incomes, interest, discount, rate):
    """Values and consumption for the utility −1 / c, by implicit steps of length 1,000."""
    n, h = len(assets), assets[1] - assets[0]
    income = np.add.outer(incomes, interest * assets)
    value, switching = -1 / income / discount, kron([[-rate, rate], [rate, -rate]], eye_array(n))
    for _ in range(200):
        spending = np.maximum(np.diff(value) / h, 1e-6) ** -0.5
        saving = np.maximum(income - np.hstack([spending, income[:, -1:]]), 0)
        borrowing = np.maximum(np.hstack([income[:, :1], spending]) - income, 0) * (saving == 0)
        up, down, consumption = (
            saving.ravel() / h,
            borrowing.ravel() / h,
            income - saving + borrowing,
        )
        flow = diags_array([down[1:], -up - down, up[:-1]], offsets=[-1, 0, 1]) + switching
        matrix = (discount + 1e-3) * eye_array(2 * n) - flow
        last = value
        value = spsolve(matrix.tocsc(), (1e-3 * value - 1 / consumption).ravel()).reshape(2, n)
        if abs(value - last).max() < 1e-9:
            return value, consumption
    raise AssertionError("no convergence")


def pendulum(angle, speed, target, torque):
    """The least time to the target, by value iteration with one-sided differences on each axis."""
    time = np.zeros(target.shape)
    across = abs(speed) / (angle[1, 0] - angle[0, 0])
    for _ in range(50_000):
        beside = np.where(speed > 0, np.roll(time, -1, 0), np.roll(time, 1, 0))
        padded, options = np.pad(time, [(0, 0), (1, 1)], constant_values=1e9), []
        for push in (-torque, torque):
            pull = (push - np.sin(angle)) / (speed[0, 1] - speed[0, 0])
            over = np.where(pull > 0, padded[:, 2:], padded[:, :-2])
            options.append((1 + across * beside + abs(pull) * over) / (across + abs(pull) + 1e-12))
        # Where both torques lead out of the box, the speed stays on its edge.
        best = np.minimum(*options)
        best = np.where(best > 1e5, (1 + across * beside) / (across + 1e-12), best)
        last, time = time, np.where(target, 0, best)
        if abs(time - last).max() < 1e-6:
            return time
    raise AssertionError("no convergence")
