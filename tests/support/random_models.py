"""Seeded random models and interventions, and their equations solved apart from the product."""

import math
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

import epispace as es

FORCINGS = {
    "1": lambda t: 1,
    "(1 + 0.4 * sin(2 * pi * t / 30))": lambda t: 1 + 0.4 * math.sin(2 * math.pi * t / 30),
    "pi * max(0, sin(2 * pi * t / 4))": lambda t: math.pi * max(0, math.sin(math.pi * t / 2)),
    "(1 + 20 * exp(-((t - 7.3) / 0.05)^2))": lambda t: (
        1 + 20 * math.exp(-(((t - 7.3) / 0.05) ** 2))
    ),
    "(0.6 + 1 / (1 + exp((t - 12) / 3)))": lambda t: 0.6 + 1 / (1 + math.exp((t - 12) / 3)),
}


class Draw(NamedTuple):
    beta: float
    forcing: str
    steps: list  # of (source, target, rate); a target of None is a death
    births: float
    interventions: list

    @property
    def compartments(self):
        return self.model().compartments

    def model(self, **options):
        caught = "E" if any(source == "E" for source, _, _ in self.steps) else "I"
        lines = [f"S + I -> {caught} + I : beta * {self.forcing}"]
        lines += [f"{source} -> {target or ''} : {rate}" for source, target, rate in self.steps]
        lines += [f"{c} -> {c} + S : {self.births}" for c in "SR" if self.births]
        return es.Model(lines, parameters={"beta": self.beta}, **options)


def draw(seed, population, *, closed=False, ends=False, varies=None):
    """``ends`` is for an outbreak that cannot become endemic."""
    random = np.random.default_rng(seed)

    def between(low, high):
        return round(float(random.uniform(low, high)), 3)

    gamma = between(0.2, 0.5)
    steps = [("I", "R", gamma)]
    if random.random() < 0.5:
        steps.append(("E", "I", between(0.3, 1)))
    if random.random() < 0.5 and not ends:
        steps.append(("R", "S", between(0.01, 0.1)))
    births = between(0.01, 0.1) if random.random() < 0.5 and not (closed or ends) else 0
    if births:
        steps += [(c, None, births) for c in "SIR"]
    level = round(population * between(0.02, 0.05))
    at = between(1, 10)
    possible = [
        {"action": "cut", "by": between(0.3, 0.9), "at": at, "until": at + between(2, 20)},
        {"action": "set", "parameters": {"beta": gamma * between(0.5, 1.5)}, "at": between(5, 15)},
        {
            "action": "move",
            "from": "S",
            "to": "R",
            "fraction": between(0.1, 0.4),
            "at": between(0, 9),
        },
        {"action": "cut", "by": between(0.2, 0.7), "when": {"above": level}},
    ]
    chosen = [each for each in possible if random.random() < 0.4]
    forcing = list(FORCINGS)[(seed if varies is None else varies) % len(FORCINGS)]
    return Draw(round(gamma * between(1.5, 4), 3), forcing, steps, births, chosen)


def by_scipy(drawn, start, until, weights=None, hops=None):
    """The cases, the peak and the final totals, from ``start`` as [compartment, patch]."""
    names = list(drawn.compartments)
    s, i, r = map(names.index, "SIR")
    infected = [k for k, name in enumerate(names) if name in "EI"]
    caught = names.index("E") if "E" in names else i
    weights = np.eye(start.shape[1]) if weights is None else weights
    forcing = FORCINGS[drawn.forcing]

    def prevalence(y):
        return y[:-1].reshape(*start.shape, *y.shape[1:])[infected].sum(axis=(0, 1))

    def slope(t, y, beta):
        x = y[:-1].reshape(start.shape)
        change = np.zeros_like(x) if hops is None else x @ hops
        new = beta * forcing(t) * x[s] * (weights @ x[i]) / (weights @ x.sum(axis=0))
        change[s] += drawn.births * (x[s] + x[r]) - new
        change[caught] += new
        for source, target, rate in drawn.steps:
            change[names.index(source)] -= rate * x[names.index(source)]
            if target:
                change[names.index(target)] += rate * x[names.index(source)]
        return np.append(change, new.sum())

    plan = [dict(each) for each in drawn.interventions]
    y = np.append(start, start[infected].sum()).astype(float)
    now, peak = 0.0, 0.0
    while now < until:
        beta, left = drawn.beta, 1.0
        for each in plan:
            if not each.get("at", math.inf) <= now < each.get("until", math.inf):
                continue
            left *= 1 - each.get("by", 0)
            beta = each.get("parameters", {}).get("beta", beta)
            if each["action"] == "move" and each["at"] == now:
                x = y[:-1].reshape(start.shape)
                x[r] += each["fraction"] * x[s]
                x[s] *= 1 - each["fraction"]
        dates = [each.get(key, 0) for each in plan for key in ("at", "until")]
        waiting = [each for each in plan if "at" not in each]

        def crossing(t, y, beta, waiting=waiting):
            return prevalence(y) - waiting[0]["when"]["above"] if waiting else -1

        crossing.terminal = True
        span = now, min(date for date in (*dates, until) if date > now)
        longest = 0.04 if "7.3" in drawn.forcing and now < 8 else 0.5
        options = {"rtol": 1e-10, "atol": 1e-12, "max_step": longest, "dense_output": True}
        solved = solve_ivp(
            slope, span, y, "DOP853", events=crossing, args=(beta * left,), **options
        )
        peak = max(peak, prevalence(solved.sol(np.linspace(now, solved.t[-1], 20_001))).max())
        now, y = solved.t[-1], solved.y[:, -1].copy()
        if solved.status == 1:
            waiting[0]["at"] = now
    return y[-1], peak, y[:-1].reshape(start.shape).sum(axis=1)
