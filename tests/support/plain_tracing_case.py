"""A case as the plain simulator of tracing takes it, and the same case in the product's words."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import epispace as es

COSTS = ["tests", "positives", "false_positives", "traced", "quarantine_days", "needless_days"]
ACTIVITIES = ["tests", "positives", "traced", "quarantined", "waiting"]


class Meeting(NamedTuple):
    """``giver`` can infect ``taker``, so a mutual meeting is two of these."""

    giver: int
    taker: int
    weight: float = 1
    layer: str | None = None
    start: float = 0
    end: float = math.inf
    place: int | None = None


class Gamma(NamedTuple):
    mean: float
    sd: float


class Formula(NamedTuple):
    text: str
    value: Callable  # of the time, the counts and the person's attributes
    highest: float


class Where(NamedTuple):
    text: str
    members: frozenset  # people; or places, for `close`


class Transition(NamedTuple):
    name: str
    source: str
    targets: dict  # the share of each branch
    rate: float | Formula | None = None
    met: str | None = None
    after: float | Gamma | None = None

    def flow(self, target):
        return self.name if len(self.targets) == 1 else f"{self.name} -> {target}"


@dataclass
class Case:
    people: list  # each one's attributes
    start: list  # each one's compartment
    meetings: list  # with all their repeats
    timed: bool  # a log or visits
    transitions: list
    infected: list
    interventions: list  # with the manual's keys
    until: float
    times: list  # of the response: multiples of the first

    def skipped_by_all_quarantines(self):
        skips = [set(keys.get("skip", ())) for keys in self.interventions if "quarantine" in keys]
        return set.intersection(*skips) if skips else set()


def joined(spans):
    result = []
    for start, end in sorted(spans):
        if result and start <= result[-1][1]:
            result[-1][1] = max(end, result[-1][1])
        else:
            result.append([start, end])
    return result


def listed(value):
    return [] if value is None else value if isinstance(value, list) else [value]


def mutual(meeting):
    return [meeting, meeting._replace(giver=meeting.taker, taker=meeting.giver)]


def written(value):
    if isinstance(value, Gamma):
        return f"gamma(mean={value.mean}, sd={value.sd})"
    return value.text if isinstance(value, Where | Formula) else value


def line_of(transition):
    name, source, targets, rate, met, after = transition
    met = f" + {met}" if met else ""
    *others, last = targets
    branches = " | ".join([*(f"{each}{met} ({targets[each]})" for each in others), last + met])
    clock = written(rate)
    if after is not None:
        clock = f"after {written(after)}" if isinstance(after, Gamma) else f"after fixed({after})"
    return f"{name}: {source}{met} -> {branches} : {clock}"


def product_runs(space, case, runs):
    """What ``Run.outcome`` gives, for each run of the product."""
    start = dict(Counter(case.start))
    if space.kind != "well-mixed":
        shape = space.shape if space.kind == "lattice" else -1
        start = {name: np.reshape(case.start, shape) == name for name in start}
    lines = list(map(line_of, case.transitions))
    result = es.simulate(
        es.Model(lines, incidence="density", infected=case.infected),
        space,
        initial=start,
        interventions=[
            {key: written(value) for key, value in keys.items()} for keys in case.interventions
        ],
        until=case.until,
        every=case.times[0],
        runs=runs,
        seed=1,
        threads=1,
    )
    found = {name: result[name] for name in ["cases", "backlog", "dropped", *COSTS]}
    for name in result.compartment.values:
        found[f"final {name}"] = result.final.sel(compartment=name)
    for name in result.transition.values:
        found[f"flow {name}"] = result.flows.sel(transition=name, time=case.until)
    for name in (k["name"] for k in case.interventions if k["action"] in ("test", "trace")):
        found[f"reach {name}"] = result.intervention_reach.sel(intervention=name)
    for name in ACTIVITIES:
        for time in case.times:
            found[f"{name} at {time:g}"] = result.response.sel(activity=name, time=time)
    return {name: values.values for name, values in found.items()}
