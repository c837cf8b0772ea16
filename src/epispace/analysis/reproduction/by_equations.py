"""What the next-generation matrix finds."""

import itertools
import math
from typing import Any

import numpy as np

from epispace._arrays import Floats
from epispace.analysis.answer import Table
from epispace.analysis.charts import Bars, Chart, Series
from epispace.analysis.estimates import number, percent
from epispace.analysis.reproduction.chains import on_unlisted
from epispace.analysis.reproduction.equations import Solved
from epispace.analysis.reproduction.findings import (
    Findings,
    Provisos,
    disagree,
    offspring_chart,
    shown,
)
from epispace.analysis.reproduction.spread import UNDEFINED, Measured
from epispace.analysis.reproduction.whole import Whole, solve_whole
from epispace.errors import listing
from epispace.running.planning.methods import Method
from epispace.scenario.solving.competing import races
from epispace.scenario.solving.susceptible import Outset
from epispace.scenario.spec import ScenarioSpec

_GENERATIONS = 8
_MOST_GROUPS = 20  # that a table and a chart show


def by_equations(scenario: ScenarioSpec, outset: Outset, method: Method) -> Findings:
    whole = solve_whole(scenario, outset, method)
    solved, growing = whole.listed, whole.growing.renewal
    r0, growth, time = (each.value for each in whole.spread)
    renewal = solved.renewal
    noticed = _on_limits(scenario, solved, method)
    provisos = _provisos(scenario, whole, noticed)
    found = Findings(
        whole.spread, UNDEFINED, UNDEFINED, [], None, _assumed(scenario, method), noticed, []
    )._replace(provisos=provisos)
    if not (r0 > 0 and math.isfinite(growth)):
        return found
    unit = scenario.model.time_unit
    label = "R₀" + f" with {listing(whole.unlisted)}" * bool(whole.unlisted)
    marked = label + provisos.whose_growth, whole.growing.spread.r0.value
    charts = [_growth_chart(*growing.curve(growth), *marked, growth, unit)]
    if solved.first is not None and r0 < math.inf:
        sizes = [
            1.0,
            *(float(each.sum()) for each in renewal.offspring(solved.first, _GENERATIONS)),
        ]
        offspring = [Measured(b / a) for a, b in itertools.pairwise(sizes) if a > 0]
        first_time = Measured(renewal.mean_interval(solved.first, time))
        found = found._replace(first_r0=offspring[0], first_time=first_time, offspring=offspring)
        if any(abs(each.value / r0 - 1) > 0.001 for each in offspring):
            charts.append(offspring_chart(offspring, r0))
    found = found._replace(charts=charts)
    groups = scenario.structure.axes.get("group", ())
    if r0 < math.inf and _takes_turns(solved, max(len(groups), 1)):
        noticed.append(
            "Infection passes between kinds, such as hosts and vectors, and each passage counts as "
            f"a generation. Two of them multiply the cases by R₀² = {number(r0**2, 4)}, and take "
            f"{number(2 * time, 4)} {scenario.model.time_unit}s."
        )
    if len(groups) < 2 or not math.isfinite(growing.radius(growth)):
        return found
    people = outset.free.sum(axis=0)
    return _with_groups(found, list(map(str, groups)), growing.new_cases(growth), people)


def _provisos(scenario: ScenarioSpec, whole: Whole, noticed: list[str]) -> Provisos:
    of_r0, whose, not_exponential = [], "", ""
    if strains := whole.strains:
        largest = max(strains, key=lambda name: strains[name].r0.value)
        fastest = max(strains, key=lambda name: np.fmax(strains[name].growth_rate.value, -np.inf))
        of_r0.append(f"That is of the strain {largest}.")
        whose = f" of the strain {fastest}"
        each = (
            f"{name} has R₀ {shown(own.r0)} and a growth rate of {shown(own.growth_rate)}"
            for name, own in strains.items()
        )
        noticed.append(f"There are {len(strains)} strains: {'; '.join(each)}.")
    if whole.unlisted:
        proviso, notice = on_unlisted(whole.unlisted, shown(Measured(whole.full_r0)))
        of_r0.append(proviso)
        noticed.append(notice)
    elif disagree(whole.spread) and races(scenario.model.tables):
        staged = shown(Measured(whole.listed.renewal.radius(0.0)))
        of_r0.append(f"With the hidden stages that this method runs, it is {staged}.")
    if scenario.structure.family == "lattice" and whole.spread.growth_rate.value > 0:
        not_exponential = "in these equations, but on a lattice infection spreads as a front"
    return Provisos(of_r0, whose, not_exponential)


def _assumed(scenario: ScenarioSpec, method: Method) -> list[str]:
    model = scenario.model
    whose = "the next-generation matrix"
    if method.space in ("network", "lattice"):
        whose += f" of the {'pair' if method.name == 'pair' else 'node-by-node'} equations"
    found = [f"The numbers are from {whose}, so the susceptible are never used up."]
    if model.tables.has_durations:
        found.append(
            f"Durations have their own distributions, which the {method.name} method draws."
            if method.has_timers
            else "The growth rate and the generation time are those of the hidden stages."
        )
    if model.reservoirs:
        found.append("A path through a reservoir is one generation, and includes the time there.")
    return found


def _on_limits(scenario: ScenarioSpec, solved: Solved, method: Method) -> list[str]:
    r0, growth, _ = (each.value for each in solved.spread)
    found = []
    if scenario.model.target and method.space in ("network", "lattice"):
        found.append(
            f"{scenario.model.target.name} was solved for among individuals, whose R₀ these "
            'equations need not share. `method = "exact"` measures theirs.'
        )
    elif 0 < r0 < math.inf and abs((own := solved.renewal.radius(0.0)) / r0 - 1) > 0.002:
        found.append(
            "Durations compete, and hidden stages change which of them ends first. R₀ is as a "
            f"parameter is solved for, but the growth rate goes with an R₀ of {number(own, 4)}."
        )
    if math.isnan(growth) and 0 < r0 < 1:
        found.append("A duration's long tail makes cases fall more slowly than exponentially.")
    if scenario.model.tables.forces and method.space == "continuum":
        found.append("The forces are left out; `analyze stability` takes them in.")
    if (strata := scenario.structure.strata) and strata.transfers is not None:
        found.append("The transfers are left out.")
    return found


def _takes_turns(solved: Solved, groups: int) -> bool:
    """Whether the commonest kind of case, by compartment and group, causes none of its own."""
    if solved.first is None:
        return False
    cases = solved.renewal.offspring(solved.first, 2)[1]
    by_kind = cases.reshape(len(cases), -1, groups).sum(axis=1)
    carrier, group = divmod(int(by_kind.argmax()), groups)
    is_kind = np.zeros(cases.shape, bool)
    is_kind[carrier, group::groups] = True
    after = solved.renewal.offspring(cases * is_kind, 1)[0]
    return bool(after[is_kind].sum() < 1e-9 * after.sum())


def _with_groups(found: Findings, names: list[str], cases: Floats, people: Floats) -> Findings:
    shares, sizes = (
        each.reshape(-1, len(names)).sum(axis=0) / each.sum() for each in (cases, people)
    )
    shown = np.sort(np.argsort(-shares, kind="stable")[:_MOST_GROUPS])
    caption = "Once cases grow, or fall, at their steady rate."
    if len(shown) < len(names):
        caption += f" These are the {len(shown)} groups with the most, of {len(names):,}."
    rows = [[names[g], percent(shares[g]), percent(sizes[g])] for g in shown]
    bars = Bars([names[g] for g in shown], (100 * shares[shown]).tolist())
    title = "Early cases, by group"
    variables: dict[str, Any] = {"group": np.array(names)}
    variables |= {"share_of_cases": ("group", shares), "share_of_people": ("group", sizes)}
    return found._replace(
        numbers={"share_of_cases": dict(zip(names, shares, strict=True))},
        variables=variables,
        tables=[Table(title, ["Group", "Of the cases", "Of the people"], rows, caption)],
        charts=[
            Chart("groups", title, "Share of new cases (%)", "", bars=bars, caption=caption),
            *found.charts,
        ],
    )


def _growth_chart(
    rates: Floats, radii: Floats, label: str, r0: float, growth: float, unit: str
) -> Chart:
    series = [Series("", rates, radii), Series("the growth rate", [growth], [1], "o")]
    if r0 < math.inf:
        series.append(Series(label, [0], [r0], "s"))
    return Chart(
        "growth",
        "From R₀ to the growth rate",
        f"Rate of discount (per {unit})",
        "Discounted cases caused",
        series,
        "The cases that a typical one causes, with later ones counting for less. The growth rate "
        "is the discount that leaves exactly one.",
        y_range=(0, min(1.1 * radii.max(), 2 * max(r0, 1), 10 if r0 == math.inf else math.inf)),
    )
