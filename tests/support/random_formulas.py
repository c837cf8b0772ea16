"""Seeded random models whose rates, durations and shares name the state, the time and `x`.

Each formula is written twice: as text for the product, and as a function for the master equation.
"""

from typing import NamedTuple

import numpy as np

import epispace as es
from support import oracle

NAMES = "ABC"
SWITCH = 0.7  # the one time at which anything changes
INPUT = {"source": {"time": [0, SWITCH], "u": [1.5, 0.5]}, "beyond": "hold"}


class View(NamedTuple):
    """What one person sees in each state."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    N: np.ndarray
    total_B: np.ndarray
    x: np.ndarray
    t: float


OF_STATE = {
    "1 / (1 + 3 * B / N)": lambda v: 1 / (1 + 3 * v.B / v.N),
    "if(A > 1 and B < 3, 1.5, 0.3)": lambda v: np.where((v.A > 1) & (v.B < 3), 1.5, 0.3),
    "(0.2 + count(C)^2 / 4)": lambda v: 0.2 + v.C**2 / 4,
    "(abs(total(B) - 2) + (A % 2 == 0)) / 2": lambda v: (abs(v.total_B - 2) + (v.A % 2 == 0)) / 2,
    "min(1.5, 2 / count(B))": lambda v: 2 / np.maximum(v.B, 2 / 1.5),
    "exp(-floor(A / 2) / 2)": lambda v: np.exp(-(v.A // 2) / 2),
}
OF_TIME = {
    "u / (1 + B / 2)": lambda v: (1.5 if v.t < SWITCH else 0.5) / (1 + v.B / 2),
    f"if(t % 5 < {SWITCH} or C > 1, 0.4, 1.6)": lambda v: np.where(
        (v.t < SWITCH) | (v.C > 1), 0.4, 1.6
    ),
}
OF_ATTRIBUTE = {
    "(0.3 + x / 2)": lambda v: 0.3 + v.x / 2,
    "if(x >= 1, total(B) / 2, 1)": lambda v: np.where(v.x >= 1, v.total_B / 2, 1),
    "2 / (1 + (x - B) * (x - B))": lambda v: 2 / (1 + (v.x - v.B) ** 2),
}
SHARES = {
    "0.3": lambda v: 0.3,
    "if(total(B) > 1, 0.9, 0.2)": lambda v: np.where(v.total_B > 1, 0.9, 0.2),
    "A / N": lambda v: v.A / v.N,
}


class Case(NamedTuple):
    lines: list
    rules: list  # with functions of a `View`

    def model(self, **options):
        inputs = {"u": INPUT} if any("u /" in line for line in self.lines) else None
        return es.Model(self.lines, inputs=inputs, incidence="density", infected=["B"], **options)

    def chances(self, start, stretches, x=0, place=0):
        """``stretches`` has (end, weights). ``place`` is each person's, for the local counts."""
        together = np.equal.outer(*[np.broadcast_to(place, len(start))] * 2) * 1.0
        chances = np.zeros(3 ** len(start))
        chances[np.ravel_multi_index(start, [3] * len(start))] = 1
        now = 0.0
        for last, weights in stretches:
            for end in sorted({last, min(max(SWITCH, now), last)}):

                def view(states, time=now):
                    counts = [(states == k) @ together for k in range(3)]
                    total = (states == 1).sum(axis=1, keepdims=True)
                    return View(*counts, sum(counts), total, np.asarray(x), time)

                rules = [
                    (*r[:3], lambda s, rate=r[3], view=view: rate(view(s))) for r in self.rules
                ]
                matrix = oracle.generator(rules, NAMES, weights)
                chances = oracle.expm_multiply(matrix * (end - now), chances)
                now = end
        return chances


def draw(seed, *, attributes, scale=1.0, totals=True):
    """Even seeds name only the state. ``scale`` makes the product's first rate wrong."""
    random = np.random.default_rng(seed)
    formulas = OF_STATE | (OF_TIME if seed % 2 else {}) | (OF_ATTRIBUTE if attributes else {})

    def pick(choices):
        texts = [text for text in choices if totals or "total" not in text]
        text = texts[random.integers(len(texts))]
        return text, choices[text]

    lines, rules = [], []
    for k, (source, catalyst, target, size) in enumerate(oracle.random_rules(random)):
        text, rate = pick(formulas)
        met = f" + {catalyst}" if catalyst else ""
        written = size * (1 if k else scale)
        lines.append(f"r{k}: {source}{met} -> {target}{met} : {written!r} * {text}")
        rules.append((source, catalyst, target, lambda v, rate=rate, size=size: size * rate(v)))
    text, share = pick(SHARES)
    clock, rate = "0.6", lambda v: 0.6
    if seed % 2:  # a gamma of shape 1 has no memory, so the master equation holds for it
        clock = "after gamma(shape=1, scale=1.5 + x)" if attributes else "after gamma(mean=2, sd=2)"
        rate = (lambda v: 1 / (1.5 + v.x)) if attributes else (lambda v: 0.5)
    lines.append(f"leaving: B -> A ({text}) | C : {clock}")
    rules.append(("B", None, "A", lambda v: rate(v) * share(v)))
    rules.append(("B", None, "C", lambda v: rate(v) * (1 - share(v))))
    return Case(lines, rules)
