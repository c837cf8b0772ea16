"""What runs among individuals find."""

import math

import numpy as np

from epispace.analysis.charts import Chart, Series
from epispace.analysis.estimates import number, with_error
from epispace.analysis.reproduction import estimators
from epispace.analysis.reproduction.chains import on_unlisted, strains
from epispace.analysis.reproduction.findings import (
    Z95,
    Findings,
    Provisos,
    disagree,
    offspring_chart,
    shown,
)
from epispace.analysis.reproduction.following import MOST_EFFORT, Following
from epispace.analysis.reproduction.generations import Cases, Generations
from epispace.analysis.reproduction.spread import UNDEFINED, Measured, Spread
from epispace.errors import EpispaceError, listing
from epispace.running.workers.ensemble import Runner
from epispace.scenario.solving.susceptible import Outset
from epispace.scenario.solving.two_generations import first_infection
from epispace.scenario.spec import ScenarioSpec

_ACCURACY = 0.01
_ROUGH = 1.05 * _ACCURACY  # the least that is not written as 1.0%
_BINS = 40
LEAST_RUNS = 100


def by_runs(
    scenario: ScenarioSpec, outset: Outset, runner: Runner, runs: int, *, is_exact: bool
) -> Findings:
    """Unless ``runs`` is exact, it is the fewest."""
    following = Following(scenario, outset, runner)
    spread = following.make(runs) if is_exact else following.make_enough(runs)
    first = following.counted.cases()[0]
    made = following.counted.runs
    first_r0 = estimators.ratio(first.counts, np.ones(made))
    deeper = _one_more(following, runner, returns=False)
    third = estimators.ratio(deeper[2].counts, deeper[1].counts) if deeper else UNDEFINED
    whole = following.whole
    if whole.takes_turns:  # whose generations differ by nature
        deeper = []
    elif whole.returns or following.unlisted:
        deeper = _one_more(whole, runner, returns=whole.returns)
    later_growth = estimators.growth_rate(*deeper[1:]) if deeper else UNDEFINED
    offspring = [first_r0, spread.r0, third]
    assumed = [
        f"Each of {made:,} runs follows one random first case. A typical later case is one whom "
        "that first case infected, and nobody after them infects anybody."
    ]
    if following.counted.period:
        assumed.append("First cases are spread evenly over the period of the contacts.")
    noticed = [
        *_on_precision(spread, is_given=is_exact),
        *_on_generations(scenario, following, spread, third, later_growth),
    ]
    provisos = _provisos(following, spread, third, later_growth, noticed)
    timed = following.timed.cases()
    charts, variables = [], {}
    if first.counts.any():
        charts.append(offspring_chart(offspring, spread.r0.value))
    if len(timed[1].times) and not np.isnan(timed[1].intervals).any():
        edges = np.linspace(0, np.quantile(timed[1].intervals, 0.99), _BINS + 1)
        middles = (edges[:-1] + edges[1:]) / 2
        early, later = (_density(each, edges) for each in timed[:2])
        variables = {
            "interval": middles,
            "first_case": ("interval", early),
            "later_case": ("interval", later),
        }
        unit = scenario.model.time_unit
        series = [
            Series("a typical later case", middles, later),
            Series("a random first case", middles, early, "--"),
        ]
        across = f"From one infection to those that it causes ({unit}s)"
        charts.insert(
            0,
            Chart(
                "intervals",
                "Generation intervals",
                across,
                f"Share (per {unit})",
                series,
                y_range=(0, None),
            ),
        )
    first_time = estimators.mean_interval(first)
    return Findings(
        spread,
        first_r0,
        first_time,
        offspring,
        made,
        assumed,
        noticed,
        charts,
        variables=variables,
        provisos=provisos,
    )


def _density(cases: Cases, edges: np.ndarray) -> np.ndarray:
    return np.histogram(cases.intervals, edges)[0] / (len(cases.intervals) * edges[1])


def _r0_of(following: Following) -> Measured:
    return estimators.reproduction_number(*following.counted.cases())


def _one_more(following: Following, runner: Runner, *, returns: bool) -> list[Cases]:
    """Runs of their own, since a third generation that infects takes cases from the second."""
    r0 = _r0_of(following).value
    if not r0:
        return []
    try:
        deeper = Generations(following.scenario, following.outset, runner, depth=3, returns=returns)
    except EpispaceError:  # too many compartments for a further copy
        return []
    counted = following.counted
    affordable = counted.runs * MOST_EFFORT / 2 / (counted.effort * (1 + r0))
    deeper.add(int(max(min(counted.runs / 2, affordable), LEAST_RUNS)))
    return deeper.cases()


def _on_precision(spread: Spread, *, is_given: bool) -> list[str]:
    names = "R₀", "the growth rate", "the generation time"
    cure = "Increase `run.runs`, or leave it out." if is_given else "Set `run.runs` to make more."
    if not spread.r0.value:
        return []
    rough = [
        f"{name} (± {number(100 * Z95 * each.error / abs(each.value), 2)}%)"
        for name, each in zip(names, spread, strict=True)
        if each.value and Z95 * each.error > _ROUGH * abs(each.value)
    ]
    found = [f"The 95% interval is wider than ± 1% for {listing(rough)}. {cure}"] if rough else []
    if math.isnan(spread.growth_rate.value):
        found.append(
            "The growth rate would rest on too few of the runs, so none is given. Far below the "
            f"threshold it depends on the rare, latest cases. {cure}"
        )
    return found


def _differ(one: Measured, other: Measured) -> bool:
    least = max(3 * math.hypot(one.error, other.error), _ACCURACY * abs(one.value))
    return abs(one.value - other.value) > least


def _provisos(
    following: Following, spread: Spread, third: Measured, growth: Measured, noticed: list[str]
) -> Provisos:
    """``third`` and ``growth`` are R₀ and the growth rate by the third generation."""
    of_r0, whose, not_exponential = [], "", ""
    whole, timed = following.whole, following.timed.cases()
    tables = whole.scenario.model.tables
    infections = strains(tables, whole.outset)
    if name := next((n for n, own in infections.items() if own[first_infection(tables)]), None):
        of_r0.append(f"That is of the strain {name}, which the first case has.")
        whose = f" of the strain {name}"
        noticed.append(
            f"The strains are {listing(infections)}, and another may be faster than {name}. To "
            f"measure it, set the rate of infection with {name} to 0."
        )
    if spread.r0.value and not following.takes_turns and _differ(spread.r0, third):
        of_r0.append(f"A case of the third generation causes {shown(third)}.")
    if following.unlisted:
        proviso, notice = on_unlisted(following.unlisted, shown(_r0_of(whole)))
        of_r0.append(proviso)
        noticed.append(notice)
    elif disagree(spread) and following.takes_turns:
        both = shown(estimators.ratio(timed[2].counts, timed[0].counts))
        of_r0.append(f"R₀ is of one passage between kinds: two multiply the cases by {both}.")
    elif disagree(spread) and following.returns:
        again = shown(estimators.ratio(timed[1].counts, timed[0].counts))
        of_r0.append(f"R₀ counts nobody twice: with reinfection, a case causes {again}.")
    is_lattice = following.scenario.structure.family == "lattice"
    if (changes := _differ(spread.growth_rate, growth)) or is_lattice:
        not_exponential = "over the first two generations"
        not_exponential += f", but {shown(growth)} by the third" * changes
        not_exponential += (
            ". On a lattice it is not exponential" if is_lattice else ", so it is not steady"
        )
    return Provisos(of_r0, whose, not_exponential)


def _on_generations(
    scenario: ScenarioSpec, following: Following, spread: Spread, third: Measured, growth: Measured
) -> list[str]:
    """``third`` and ``growth`` are R₀ and the growth rate by the third generation."""
    found = []
    timed = following.timed.cases()
    compared = [
        f"{name} {with_error(*later)} in place of {with_error(*own)}"
        for name, own, later in (
            ("R₀", spread.r0, third),
            ("the growth rate", spread.growth_rate, growth),
        )
        if _differ(own, later)
    ]
    if following.takes_turns:
        round_trip = estimators.ratio(timed[2].counts, timed[0].counts)
        found.append(
            "Infection passes between kinds, such as hosts and vectors, and R₀ is of only one "
            f"passage. Two of them multiply the cases by {with_error(*round_trip)}. The growth "
            "rate is over both, and the generation time is their mean. A first case may be put in "
            "the place of either kind."
        )
    elif compared:
        why = ""
        if _differ(spread.r0, third):
            why = " That is usual where the population is small or clustered, and is used up."
        if _differ(spread.r0, third) and third.value > spread.r0.value:
            why = " That is usual where infection takes time to find the best connected."
        found.append(
            "The second generation is not yet typical: the third would make "
            f"{listing(compared)}.{why}"
        )
    if scenario.structure.family == "lattice":
        found.append(
            "On a lattice infection spreads as a front, so cases do not grow exponentially and "
            "R₀ = 1 is not the threshold. See `analyze front` and `analyze threshold`."
        )
    if following.returns and not following.takes_turns and timed[0].counts.any():
        again = estimators.ratio(timed[1].counts, timed[0].counts)
        found.append(
            "R₀ counts nobody twice, but the growth rate and the generation time allow for "
            f"reinfection. With it, a typical later case causes {with_error(*again)}."
        )
    return found
