"""At what value of a parameter does the disease begin to spread?"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from epispace.analysis import setting
from epispace.analysis.answer import Answer, Table
from epispace.analysis.charts import Chart, Series
from epispace.analysis.critical import theory
from epispace.analysis.critical.lattice_threshold import Search, wide_lattice
from epispace.analysis.critical.network_threshold import Scan
from epispace.analysis.critical.seeding import Seeding
from epispace.analysis.estimates import number, with_error
from epispace.analysis.periods import infectious_time
from epispace.analysis.stored import make_answer
from epispace.engines.closures import graph_of
from epispace.errors import EpispaceError, is_number, listing, located, suggestion
from epispace.model.model import Model
from epispace.model.units import in_units
from epispace.running.ensemble import Runner
from epispace.running.simulate import Subject
from epispace.scenario.scenario import Scenario
from epispace.spaces.lattice import Lattice
from epispace.spaces.space import Space

_MOST_PAIR_LINKS = 100_000
_KEYS = ("critical", "error", "sampling_error", "mean_field", "pair", "r0", "r0_at_critical")


@dataclass
class Finding:
    """One search. What was not found is NaN."""

    numbers: dict[str, float] = field(default_factory=lambda: dict.fromkeys(_KEYS, math.nan))
    spreads_above: bool = True
    spreads_throughout: bool = False
    charts: list[Chart] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)
    noticed: list[str] = field(default_factory=list)


def threshold(
    model: Subject,
    space: Space | None = None,
    *,
    vary: Mapping[str, Sequence[float]],
    over: Mapping[str, Iterable[float]] | None = None,
    cluster: Any = None,
    progress: bool = False,
    **options: Any,
) -> Answer:
    """Find the critical value of a parameter on a lattice or a network, by simulation.

    Args:
        vary: The parameter and the range to search, such as ``{"beta": (0.1, 2)}``.
        over: A second parameter and its values, for a phase diagram.
        options: ``until``, the longest run; ``runs``, at each value near the threshold (4,000
            unless given); and ``initial``, ``seed`` and ``threads``, as for `simulate`.

    Returns:
        An answer with ``critical`` and ``error``, which are None if the range holds no threshold;
        the ``mean_field`` and ``pair`` thresholds; and ``r0``. With ``over``, ``points`` holds
        these.
    """
    scenario, noticed = setting.scenario_for(
        "threshold",
        model,
        space,
        options,
        kinds=("lattice", "network"),
        takes=("until", "runs", "seed", "threads"),
        defaults={"initial": {}},
    )
    with located(scenario._place):
        name, bounds = _one_parameter("vary", vary, scenario.model)
        if len(bounds) != 2 or bounds[0] >= bounds[1]:
            raise EpispaceError(f"vary gives {name} {bounds}. Give a low end and a higher one.")
        other, values = _one_parameter("over", over, scenario.model) if over else (None, [0.0])
        if other == name:
            raise EpispaceError(f"vary and over both name {name}. Give over another parameter.")
        scenarios = [scenario.replace({other: value}) if other else scenario for value in values]
        for each in scenarios:
            for end in bounds:
                each.model.with_parameters(**{name: end})
        runs = setting.runs_of(scenario, 4000, 1000, noticed)
        with Runner(scenario._options.threads, cluster, progress) as runner:
            findings = [
                _find(each, name, (bounds[0], bounds[1]), runs, runner) for each in scenarios
            ]
    assumed = [line for each in findings for line in each.assumed]
    noticed += [line for each in findings for line in each.noticed]
    attrs = setting.attributes("threshold", scenario, assumed, noticed)
    if other:
        return _diagram(name, bounds, other, values, findings, attrs)
    return _single(name, bounds, findings[0], scenario, attrs)


def _one_parameter(what: str, given: Any, model: Model) -> tuple[str, list[float]]:
    if not isinstance(given, Mapping) or len(given) != 1:
        raise EpispaceError(f'{what} must name one parameter, like {{"beta": (0.1, 2)}}.')
    [(key, values)] = given.items()
    name = str(key).removeprefix("parameters.")
    if name not in model.parameters:
        raise EpispaceError(
            f'{what} names "{key}", but the parameters are {listing(model.parameters)}.'
            + suggestion(name, model.parameters)
        )
    listed = list(values) if isinstance(values, Iterable) else []
    if not listed or not all(map(is_number, listed)):
        raise EpispaceError(f"{what} gives {name} {values!r}. Give a list of numbers.")
    return name, [float(value) for value in listed]


def _find(
    scenario: Scenario, name: str, bounds: tuple[float, float], runs: int, runner: Runner
) -> Finding:
    def model_at(value: float) -> Model:
        return scenario.model.with_parameters(**{name: value})

    seeding, space = Seeding(scenario, runner, f"Searching {name}"), scenario.space
    until = in_units("[run] until", scenario._options.until, scenario.model.time_unit)
    finding = Finding(assumed=[seeding.describe()])
    if isinstance(space, Lattice):
        space = wide_lattice(space) if seeding.is_plain else space
        _on_lattice(
            finding,
            Search(seeding, model_at, space, bounds, setting.random_for(scenario)),
            space,
            name,
            until,
            runs,
        )
        space = (
            Lattice([max(n, 3) if n > 1 else 1 for n in space.shape])
            if min(space.shape) > 2
            else space
        )
    else:
        _on_network(
            finding,
            Scan(seeding, model_at, until, setting.random_for(scenario)),
            name,
            bounds,
            runs,
        )

    graph = graph_of(space._geometry, uniform=True)
    contacts, shares, numbers = theory.largest_eigenvalue(graph), seeding.shares, finding.numbers

    def r0(model: Model) -> float:
        return theory.reproduction_number(model, shares, contacts, graph.mean_contacts)

    numbers["r0"] = r0(scenario.model)
    numbers["mean_field"] = theory.root_near(lambda value: r0(model_at(value)) - 1, bounds)
    finding.spreads_above = r0(model_at(bounds[1])) >= r0(model_at(bounds[0]))
    if len(graph.neighbour) <= 2 * _MOST_PAIR_LINKS:
        precision = 1e-8 if len(graph.neighbour) == 1 else 1e-3
        numbers["pair"] = theory.root_near(
            lambda value: theory.pair_growth(model_at(value), shares, graph), bounds, precision
        )
    else:
        finding.noticed.append(f"Above {_MOST_PAIR_LINKS:,} links the pair threshold is left out.")
    critical = numbers["critical"]
    near = model_at(sum(bounds) / 2 if math.isnan(critical) else float(np.clip(critical, *bounds)))
    if not math.isnan(critical):
        numbers["r0_at_critical"] = r0(near)
    if (generations := until / infectious_time(near)) < 60 and generations > 0:
        finding.noticed.append(
            f"until covers only {generations:.0f} generations of infection, so the error may be "
            f"too small. Raise it to {float(f'{200 * until / generations:.1g}'):,.10g} or more."
        )
    return finding


def _on_lattice(
    finding: Finding, search: Search, lattice: Lattice, name: str, until: float, runs: int
) -> None:
    finding.assumed += [
        f"The threshold is that of an endless lattice; runs were made on "
        f"{' × '.join(f'{n:,}' for n in lattice.shape)} sites.",
        "It is where the mean number infected is a pure power of time, whatever the power. Its "
        "error joins the sampling error and the drift as runs grow longer.",
    ]
    if not search.run(until, runs):
        finding.spreads_throughout = search.spreads
        return
    last, stages = search.stages[-1], search.stages
    error = math.hypot(last.error, search.drift())
    finding.numbers |= {"critical": last.critical, "error": error, "sampling_error": last.error}
    middle = last.curves[1]
    if middle.at_edge > 0.05 * middle.runs * middle.survival[0, -1]:
        finding.noticed.append("Runs reached the lattice's edge. Use a larger one, or lower until.")
    curves = [
        Series(f"{name} = {value:.5g}", c.times, c.infected[0], error=c.infected[1:].std(axis=0))
        for value, c in zip(last.values, last.curves, strict=True)
    ]
    path = [[s.until for s in stages], [s.critical for s in stages]]
    finding.charts += [
        Chart(
            "spreading",
            "Spreading near the threshold",
            "Time",
            "Mean number infected",
            curves,
            "At the threshold the line is straight; on either side it bends.",
            log="xy",
        ),
        Chart(
            "convergence",
            "The estimate as runs grow longer",
            "Length of the runs",
            f"Critical {name}",
            [Series("", path[0], path[1], "o-", [s.error for s in stages], colour=1)],
            "Bars are sampling errors.",
            log="x",
        ),
    ]


def _on_network(
    finding: Finding, scan: Scan, name: str, bounds: tuple[float, float], runs: int
) -> None:
    peak = scan.find(bounds, runs)
    measure = (
        "variance / mean of the number infected"
        if scan.recurs
        else "variance / mean² of the outbreak size"
    )
    finding.assumed.append(
        f"A finite network has no sharp threshold. This is the peak of the susceptibility "
        f"({measure}), and its error joins the sampling error and the width of that peak."
    )
    values = sorted(scan.measured)
    samples = np.array([scan.measured[value] for value in values])
    points = Series("", values, samples[:, 0], "o", samples[:, 1:].std(axis=1), colour=1)
    caption = f"The {measure}."
    finding.charts.append(
        Chart("susceptibility", "Susceptibility", name, "Susceptibility", [points], caption)
    )
    if peak is None:
        finding.spreads_throughout = all(scan.spreads.values())
    else:
        error = math.hypot(peak.error, peak.width)
        finding.numbers |= {"critical": peak.critical, "error": error, "sampling_error": peak.error}


def _single(
    name: str, bounds: list[float], finding: Finding, scenario: Scenario, attrs: dict[str, Any]
) -> Answer:
    numbers = finding.numbers
    if math.isnan(numbers["critical"]):
        what = "spreads" if finding.spreads_throughout else "dies out"
        verdict = (
            f"There is no threshold for {name} from {bounds[0]:g} to {bounds[1]:g}: the disease "
            f"{what} throughout."
        )
    else:
        side = "above" if finding.spreads_above else "below"
        verdict = (
            f"The disease spreads when {name} is {side} "
            f"{with_error(numbers['critical'], numbers['error'])}."
        )
    rows = [
        ["Simulation", with_error(numbers["critical"], numbers["error"])],
        ["Pair approximation", number(numbers["pair"], 4)],
        ["Mean field, where R₀ = 1", number(numbers["mean_field"], 4)],
    ]
    lead = (
        f"At the scenario's {name} = {scenario.model.parameters[name]:g}, R₀ is "
        f"{number(numbers['r0'])}"
    )
    if not math.isnan(numbers["critical"]):
        lead += (
            f"; on this {scenario.space.kind} it takes R₀ = {number(numbers['r0_at_critical'])} "
            "to spread"
        )
    return make_answer(
        xr.Dataset(numbers, attrs=attrs),
        verdict,
        {"parameter": name, **numbers},
        tables=[
            Table(
                "Thresholds", ["Method", f"Critical {name}"], rows, "A dash: none near this range."
            )
        ],
        charts=finding.charts,
        lead=lead + ".",
    )


def _diagram(
    name: str,
    bounds: list[float],
    other: str,
    values: list[float],
    findings: list[Finding],
    attrs: dict[str, Any],
) -> Answer:
    columns = {key: np.array([each.numbers[key] for each in findings]) for key in _KEYS}
    order, found = np.argsort(values), int(np.isfinite(columns["critical"]).sum())
    x, side = np.array(values)[order], "above" if findings[0].spreads_above else "below"
    series = [
        Series("simulation", x, columns["critical"][order], "o-", columns["error"][order]),
        Series("pair", x, columns["pair"][order], "--"),
        Series("mean field", x, columns["mean_field"][order], ":"),
    ]
    rows = [
        [
            f"{value:g}",
            with_error(n["critical"], n["error"]),
            number(n["pair"], 4),
            number(n["mean_field"], 4),
        ]
        for value, n in zip(values, (each.numbers for each in findings), strict=True)
    ]
    verdict = (
        f"There is no threshold for {name} from {bounds[0]:g} to {bounds[1]:g} at any of these "
        f"values of {other}."
    )
    if found:
        low, high = np.nanmin(columns["critical"]), np.nanmax(columns["critical"])
        missing = f"; at {len(values) - found} the range holds none" * (found < len(values))
        verdict = (
            f"The disease spreads when {name} is {side} a threshold from {low:.4g} to {high:.4g}, "
            f"depending on {other}{missing}."
        )
    points = [
        {"parameters": {other: v}, **f.numbers} for v, f in zip(values, findings, strict=True)
    ]
    return make_answer(
        xr.Dataset(
            {
                key: (f"parameters.{other}" if other in _KEYS else other, v)
                for key, v in columns.items()
            },
            attrs=attrs,
        ).assign_coords({f"parameters.{other}" if other in _KEYS else other: values}),
        verdict,
        {
            "parameter": name,
            "critical": columns["critical"],
            "error": columns["error"],
            "points": points,
        },
        tables=[Table(f"Critical {name}", [other, "Simulation", "Pair", "Mean field"], rows)],
        charts=[
            Chart(
                "phase_diagram",
                "Phase diagram",
                other,
                name,
                series,
                f"The disease spreads {side} the line.",
            )
        ],
    )
