"""Models whose counts have a posterior that can be worked out by hand."""

import numpy as np

import epispace as es
from support import sir

COUNTS = [14, 22, 19, 25, 17, 16, 23, 20]


def arrivals(rate=20.0, counts=COUNTS, **options):
    """Each day's count is Poisson with this mean, by any method."""
    model = es.Model(["-> I : rate"], parameters={"rate": rate}, infected=["I"])
    data = {"day": np.arange(len(counts)) + 1, "incidence": counts}
    given = {"model": model, "space": es.WellMixed(10), "initial": {"I": 10}, "data": data}
    return given | {"method": "deterministic", "seed": 1} | options


def outbreak(days=40, size=5000, seed=0, beta=0.5, share=0.5, method="deterministic", first=10):
    """Its arguments for a fit, with Poisson counts of a share of the new cases."""
    given = {"space": es.WellMixed(size), "initial": {"I": first}, "method": method, "seed": seed}
    run = es.simulate(sir(beta, 0.25), **given, until=days, every=1)
    new = np.diff(run["flows"].values[0, :, 0]).clip(0)
    counts = np.random.default_rng(seed).poisson(share * new)
    data = {"day": np.arange(days) + 1, "incidence": counts}
    return given | {"model": sir(0.4, 0.25), "data": data, "reporting": share}
