"""At what value of a parameter does the disease begin to spread?"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from epispace.analysis import setting
from epispace.analysis.answer import Answer
from epispace.analysis.charts import Chart, Series
from epispace.analysis.critical import theory
from epispace.analysis.critical.lattice_threshold import Search, wide_lattice
from epispace.analysis.critical.network_threshold import Scan
from epispace.analysis.critical.room import require_runs
from epispace.analysis.critical.seeding import Seeding
from epispace.analysis.critical.threshold_summary import Finding, one_threshold, phase_diagram
from epispace.analysis.periods import infectious_time
from epispace.engines.equations.closures import graph_of
from epispace.errors import EpispaceError, is_number, listing, located, suggestion
from epispace.model.spec import ModelSpec
from epispace.running.simulate import Subject
from epispace.running.workers.ensemble import Runner
from epispace.scenario.spec import ScenarioSpec
from epispace.spaces.geometry import Links, Sites
from epispace.spaces.individuals.lattice import Lattice
from epispace.spaces.space import Space
from epispace.spaces.structure import Structure

_MOST_PAIR_LINKS = 100_000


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
    with located(scenario.place):
        name, bounds = _one_parameter("vary", vary, scenario.model)
        if len(bounds) != 2 or bounds[0] >= bounds[1]:
            raise EpispaceError(f"`vary` gives {name} {bounds}. Give a low end and a higher one.")
        other, values = _one_parameter("over", over, scenario.model) if over else (None, [0.0])
        if other == name:
            raise EpispaceError(
                f"`vary` and `over` both name {name}. Give `over` another parameter."
            )
        scenarios = [scenario.replace({other: value}) if other else scenario for value in values]
        for each in scenarios:
            for end in bounds:
                each.model.with_parameters(**{name: end})
        runs = setting.runs_of(scenario, 4000, 1000, noticed)
        require_runs("threshold", runs)
        with Runner(scenario.options.threads, cluster, progress) as runner:
            findings = [
                _find(each, name, (bounds[0], bounds[1]), runs, runner) for each in scenarios
            ]
    assumed = [line for each in findings for line in each.assumed]
    noticed += [line for each in findings for line in each.noticed]
    attrs = setting.attributes("threshold", scenario, assumed, noticed)
    if other:
        return phase_diagram(name, bounds, other, values, findings, attrs)
    return one_threshold(name, bounds, findings[0], scenario, attrs)


def _one_parameter(what: str, given: Any, model: ModelSpec) -> tuple[str, list[float]]:
    if not isinstance(given, Mapping) or len(given) != 1:
        raise EpispaceError(f'`{what}` must name one parameter, like {{"beta": (0.1, 2)}}.')
    [(key, values)] = given.items()
    name = str(key).removeprefix("parameters.")
    if name not in model.parameters:
        raise EpispaceError(
            f'`{what}` names "{key}", but the parameters are {listing(model.parameters)}.'
            + suggestion(name, model.parameters)
        )
    listed = list(values) if isinstance(values, Iterable) else []
    if not listed or not all(map(is_number, listed)):
        raise EpispaceError(f"`{what}` gives {name} {values!r}. Give a list of numbers.")
    return name, [float(value) for value in listed]


def _find(
    scenario: ScenarioSpec, name: str, bounds: tuple[float, float], runs: int, runner: Runner
) -> Finding:
    def model_at(value: float) -> ModelSpec:
        return scenario.model.with_parameters(**{name: value})

    seeding = Seeding(scenario, runner, f"Searching {name}")
    space = scenario.space
    until = scenario.until
    finding = Finding(assumed=[seeding.describe()], noticed=seeding.notices())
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
        if min(space.shape) > 2:
            space = Lattice(space.shape)  # periodic, for the theory
    else:
        _on_network(
            finding,
            Scan(seeding, model_at, until, setting.random_for(scenario)),
            name,
            bounds,
            runs,
        )

    geometry = Structure(space).geometry
    assert isinstance(geometry, Links | Sites)
    graph = graph_of(geometry, uniform=True)
    contacts = theory.largest_eigenvalue(graph)
    if scenario.structure.is_directed and not contacts:
        finding.noticed.append(
            "No chain of these directed links leads back to its start, so R₀ is 0 and the "
            "equations have no threshold. A peak shows only where outbreaks begin to reach far."
        )
    shares = seeding.shares
    numbers = finding.numbers

    def r0(model: ModelSpec) -> float:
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
            f"`run.until` covers only {generations:.0f} generations of infection, so the error "
            f"may be too small. Increase it to {float(f'{200 * until / generations:.1g}'):,.10g} "
            "or more."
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
    last = search.stages[-1]
    stages = search.stages
    error = math.hypot(last.error, search.drift())
    finding.numbers |= {"critical": last.critical, "error": error, "sampling_error": last.error}
    middle = last.curves[1]
    if middle.at_edge > 0.05 * middle.runs * middle.survival[0, -1]:
        finding.noticed.append(
            "Runs reached the lattice's edge, which may bias the threshold. Use a larger one, or "
            "lower `run.until`."
        )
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
        spreads = set(scan.spreads.values())
        finding.spreads_throughout = spreads.pop() if len(spreads) == 1 else None
    else:
        error = math.hypot(peak.error, peak.width)
        finding.numbers |= {"critical": peak.critical, "error": error, "sampling_error": peak.error}
