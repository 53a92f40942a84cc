"""The time to price Heston's call to 0.01, beside QuantLib's finite-difference engine."""

import sys
from functools import partial
from itertools import takewhile

import numpy as np
import QuantLib as ql
from measure import medians
from report import publish, table

import widestencil as ws

STRIKE, RATE, KAPPA, THETA, SIGMA, RHO = 100, 0.025, 1.5, 0.04, 0.3, -0.9
PRICE, GOAL = 8.8949, 0.01


def diffusion(x):
    s, v = x.T
    mixed = RHO * SIGMA * s
    return v[:, None, None] / 2 * np.array([[s * s, mixed], [mixed, np.full(len(s), SIGMA**2)]]).T


def ours(prices, variances, steps):
    s = STRIKE + 20 * np.sinh(np.linspace(np.arcsinh(-5), np.arcsinh(35), prices))
    v = 0.01 * np.sinh(np.linspace(0, np.arcsinh(500), variances))
    equation = ws.Linear(diffusion, lambda x: x * [RATE, -KAPPA] + [0, KAPPA * THETA], RATE)
    sides = {"xmin": 0, "xmax": ws.Neumann(1), "ymin": ws.Free(), "ymax": ws.Neumann(0)}
    (call,) = ws.evolve(
        equation,
        ws.Cloud.tensor(s, v),
        lambda x: np.maximum(x[:, 0] - STRIKE, 0),
        1,
        sides,
        max_step=1 / steps,
        time_order=2,
        tol=1e-6,
    )
    return float(call([100, THETA]))


def quantlib(prices, variances, steps):
    today, days = ql.Date(1, 1, 2001), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    rates = [ql.YieldTermStructureHandle(ql.FlatForward(today, r, days)) for r in (RATE, 0)]
    spot = ql.QuoteHandle(ql.SimpleQuote(100))
    model = ql.HestonModel(ql.HestonProcess(*rates, spot, THETA, KAPPA, THETA, SIGMA, RHO))
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, STRIKE)
    call = ql.VanillaOption(payoff, ql.EuropeanExercise(today + 365))
    call.setPricingEngine(ql.FdHestonVanillaEngine(model, steps, prices, variances))
    return call.NPV()


def coarsest(price, per_step):
    """The least size of a ladder from which on every price is within the goal."""
    sizes = [(n, n // 2, max(2, n // per_step)) for n in range(140, 19, -4)]
    passing = list(takewhile(lambda size: abs(price(*size) - PRICE) <= GOAL, sizes))
    return passing[-1] if passing else None


def main():
    pricers, jobs = {"widestencil": ours, f"QuantLib {ql.__version__}": quantlib}, {}
    for name, price in pricers.items():
        sizes = filter(None, (coarsest(price, per_step) for per_step in (2, 4, 8)))
        jobs |= {(name, size): partial(price, *size) for size in sizes}
    seconds = medians(jobs, 15)
    best = [min((job for job in jobs if job[0] == name), key=seconds.get) for name in pricers]
    rows = [
        [
            job[0],
            "{} × {} nodes, {} steps".format(*job[1]),
            f"{jobs[job]() - PRICE:.4f}",
            f"{1e3 * seconds[job]:.1f} ms",
            f"{seconds[job] / seconds[best[1]]:.1f}",
        ]
        for job in best
    ]
    parts = {"heston": table(["Program", "Size", "Error", "Time", "Ratio"], rows)}
    publish(parts, "performance.md" if "--write" in sys.argv else None)


if __name__ == "__main__":
    main()
