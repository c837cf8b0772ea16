"""The whole probability distribution of a well-mixed model with one or two free compartments."""

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from epispace._arrays import Floats
from epispace._memory import require_memory
from epispace.analysis import setting
from epispace.analysis.answer import Answer, Table
from epispace.analysis.charts import Chart, Image, Series
from epispace.analysis.estimates import number, percent
from epispace.analysis.patterns.stability import rate_equations
from epispace.analysis.patterns.steady_states import RateEquations
from epispace.analysis.stored import make_answer
from epispace.engines.common.formulas.arrays import RateField
from epispace.engines.common.rate_law import among_individuals, mixed_flow_rates
from epispace.engines.equations import forward_equations as forward
from epispace.errors import EpispaceError, counted, listing, located, one_of
from epispace.model.tables import Tables
from epispace.running.planning.first_cases import start_notices
from epispace.running.simulate import Subject, simulate
from epispace.scenario.initial import resolve_initial
from epispace.scenario.scenario import scenario_of
from epispace.scenario.spec import ScenarioSpec
from epispace.spaces.space import Space

_MOST_STATES = 3_000_000
_MOST_WORK = 1e11  # states × jumps: some ten minutes
_FOKKER_PLANCK_NODES = {1: 2000, 2: 40_000}
_MOST_EXACT = 10**5  # individuals in the pilot runs; among more, exact ones take minutes
_LOST = 1e-6  # the probability that may fall outside the box


def distribution(
    model: Subject,
    space: Space | None = None,
    *,
    equation: str = "master",
    quasi_stationary: bool = False,
    **options: Any,
) -> Answer:
    """Solve for the probability of every state of a well-mixed population.

    Args:
        equation: ``"master"``, which is exact, or ``"fokker-planck"``, its large-population limit.
        quasi_stationary: Give the distribution in the long run, given that infection survives.
        options: ``initial``; and for the distribution in time, ``until`` and ``every``.

    Returns:
        An answer with the ``mean`` and ``sd`` of each compartment at the end, and the chance that
        infection is ``extinct`` or the ``extinction_rate``. Its data hold the ``probability``.
    """
    scenario, noticed = setting.scenario_for(
        "distribution",
        model,
        space,
        options,
        kinds=("well-mixed",),
        takes=() if quasi_stationary else ("until", "every"),
        defaults={"until": 1, "initial": {}} if quasi_stationary else None,
    )
    with located(scenario.place):
        is_master = one_of("equation", equation, ("master", "fokker-planck")) == "master"
        equations = rate_equations(scenario)
        names = scenario.model.compartments
        free = _free_compartments(equations.tables, names)
        times = np.zeros(1) if quasi_stationary else _times(scenario)
        placed = resolve_initial(scenario.initial, scenario.model, scenario.space, whole=True)
        noticed += [] if quasi_stationary else start_notices(scenario, placed)
        start = placed.totals
        low, high = _likely_range(scenario, equations, quasi_stationary)
        law = among_individuals(equations.tables, equations.mixing)
        weight = equations.mixing.weight
        for margin in (0.2, 0.6, 2, 9):
            pad = margin * (high - low + 12)
            box = _box(equations, free, start, (low - pad, high + pad), is_master, len(times))
            field = RateField(equations.tables)
            flows = mixed_flow_rates(
                law, weight, field(0.0, box.counts.T, box.counts.T), box.counts
            )
            build = forward.master_generator if is_master else forward.fokker_planck_generator
            generator = build(box, flows.clip(0))
            alive = box.counts @ equations.tables.infected > 1e-9
            if quasi_stationary:
                state, rate = forward.quasi_stationary(generator, alive)
                chances = state[None]
                lost = abs(state[generator.leaving != 0]).sum()
            else:
                _check_work(generator, times[-1])
                chances = np.array(list(forward.evolve(generator, _spike(box, start[free]), times)))
                rate = math.nan
                lost = abs(1 - chances[-1].sum())
            if field.is_suspect:
                _check_reached(field, box, chances, times)
            if lost < _LOST:
                break
        else:
            noticed.append(f"A probability of {lost:.1g} lies outside the states that were kept.")
    if (negative := -chances[-1].clip(max=0).sum()) > 1e-3:
        noticed.append(
            f"The grid is too coarse for so narrow a distribution, and {negative:.1g} of it is "
            'negative. Use the master equation, or the "langevin" method.'
        )
    mean = chances @ box.counts
    sd = np.sqrt(np.maximum(chances @ box.counts**2 - mean**2, 0))
    grid = np.zeros((len(times), *box.valid.shape))
    grid[:, box.valid] = chances
    axes = [names[k] for k in free]
    assumed = [
        f"The {'master' if is_master else 'Fokker–Planck'} equation, on {len(box.counts):,} "
        f"states {box.spacing:g} apart."
    ]
    data = xr.Dataset(
        {
            "probability": (("time", *axes), grid),
            "mean_counts": (("time", "compartment"), mean),
            "sd_counts": (("time", "compartment"), sd),
            "extinct": ("time", chances @ ~alive),
        },
        {"time": times, "compartment": np.array(names), **dict(zip(axes, box.axes, strict=True))},
        setting.attributes("distribution", scenario, assumed, noticed),
    )
    data["last"] = data["probability"].isel(time=-1, drop=True)
    if quasi_stationary:
        data = data.drop_vars("extinct").isel(time=0, drop=True)
    return _answer(data, axes, mean[-1], sd[-1], rate, scenario)


def _check_reached(field: RateField, box: forward.Box, chances: Floats, times: Floats) -> None:
    """A rate may be unusable only in states that are never reached."""
    for time, now in zip(times, chances, strict=True):
        states = box.counts[now > 1e-12].T
        field.check(float(time), states, states)


def _free_compartments(tables: Tables, names: tuple[str, ...]) -> list[int]:
    """The fewest compartments that fix the others, with the infected among them if possible."""
    rank = np.linalg.matrix_rank(tables.change)
    if rank > 2:
        raise EpispaceError(
            f"{listing(names)} have {rank} free variables, but a distribution can be solved for "
            'two at most. Use many runs of the "exact" or "langevin" method.'
        )
    choices = itertools.combinations(range(len(names)), int(rank))
    valid = [list(c) for c in choices if np.linalg.matrix_rank(tables.change[:, c]) == rank]
    return max(valid, key=lambda chosen: tables.infected[chosen].sum())


def _times(scenario: ScenarioSpec) -> Floats:
    unit = scenario.model.time_unit
    every = scenario.options.every or scenario.until / 40
    return scenario.with_options(every=every).options.times(unit)


def _likely_range(
    scenario: ScenarioSpec, equations: RateEquations, lasting: bool
) -> tuple[Floats, Floats]:
    """The lowest and highest counts in some runs, from which the box grows."""
    method = "exact" if scenario.space.size <= _MOST_EXACT else "binomial"
    pilot = scenario.with_options(method=method, step=None, record=[], keep=None, every=None)
    if lasting:
        infected = equations.tables.infected
        rates = equations.tables.mean_rates()
        if not scenario.model.infected:
            raise EpispaceError(
                "nobody counts as infected, so nothing can die out. Set `infected` in the model."
            )
        values = np.floor(equations.steady_states()[-1].values)
        values[np.argmax(infected)] += not values @ infected
        people = equations.tables.people
        missing = (equations.totals - values) @ people
        values[np.argmax(values * people)] += missing * equations.tables.keeps_population
        space = type(scenario.space)(**{**scenario.structure.given, "size": values @ people})
        initial = dict(zip(scenario.model.compartments, values.tolist(), strict=True))
        pilot = replace(
            pilot.with_options(until=10 / rates[rates > 0].min()), space=space, initial=initial
        )
    counts = simulate(scenario_of(replace(pilot, path=None)), runs=256, seed=0)["counts"].values
    counts = counts.reshape(-1, counts.shape[-1])
    counts = counts[counts @ equations.tables.infected > 0] if lasting else counts
    return counts.min(axis=0), counts.max(axis=0)


def _box(
    equations: RateEquations,
    free: list[int],
    start: Floats,
    ends: tuple[Floats, Floats],
    whole: bool,
    times: int,
) -> forward.Box:
    tables = equations.tables
    low = ends[0][free].clip(0)
    high = ends[1][free].clip(max=start.sum() if tables.closed else np.inf)
    spacing = 1.0
    if not whole:
        spacing = (np.prod(high - low) / _FOKKER_PLANCK_NODES[len(free)]) ** (1 / len(free))
        spacing = math.ceil(spacing) if spacing >= 1 else 1 / min(int(1 / spacing), 4)
    states = np.prod((high - low) / spacing + 2)
    if states > _MOST_STATES:
        raise EpispaceError(
            f"the master equation would have {states:,.0f} states, but the most is "
            f'{_MOST_STATES:,}. Use `equation = "fokker-planck"`.'
        )
    require_memory(
        states * (24 * times + 100 * (len(tables.source) + 1)),
        f"{states:,.0f} states at {counted(times, 'time')}",
        "Increase `run.every`, or use a smaller population.",
    )
    axes = [
        spacing * np.arange(a // spacing, -(-b // spacing) + 1)
        for a, b in zip(low, high, strict=True)
    ]
    nodes = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    others = np.linalg.lstsq(tables.change[:, free], tables.change)[0].round(9)
    counts = start + (nodes - start[free]) @ others
    valid = ((counts > np.maximum(ends[0] - spacing, 0) - 1e-9) & (counts < ends[1] + spacing)).all(
        -1
    )
    return forward.Box(
        axes, spacing, valid, counts[valid].clip(0), tables.change[:, free], tables.change
    )


def _spike(box: forward.Box, start: Floats) -> Floats:
    """All probability at the start, shared among the nearest nodes."""
    shares = [
        np.maximum(1 - abs(axis - at) / box.spacing, 0)
        for axis, at in zip(box.axes, start, strict=True)
    ]
    chances = (shares[0] if len(shares) == 1 else np.outer(*shares))[box.valid]
    return chances / chances.sum()


def _check_work(generator: forward.Generator, until: float) -> None:
    work = generator.matrix.shape[0] * forward.fastest_jump(generator) * until
    if work > _MOST_WORK:
        raise EpispaceError(
            f"the distribution would take {work:.1g} updates, but the most is {_MOST_WORK:.0g}. "
            'Lower `run.until`, or use `equation = "fokker-planck"` or the quasi-stationary '
            "distribution."
        )


def _answer(
    data: xr.Dataset, axes: list[str], mean: Floats, sd: Floats, rate: float, scenario: ScenarioSpec
) -> Answer:
    names, unit = scenario.model.compartments, scenario.model.time_unit
    shown = next((name for name in axes if name in (scenario.model.known_infected or ())), axes[0])
    k = names.index(shown)
    marginal = data["last"].sum([name for name in axes if name != shown])
    numbers: dict[str, Any] = {
        key: dict(zip(names, v, strict=True)) for key, v in (("mean", mean), ("sd", sd))
    }
    spread = f"{shown} averages {number(mean[k])} with a standard deviation of {number(sd[k])}"
    charts = [
        Chart(
            "marginal",
            f"The distribution of {shown}",
            shown,
            "Probability",
            [Series("", data[shown], marginal, colour=shown)],
        )
    ]
    if len(axes) == 2:
        charts.append(
            Chart(
                "joint",
                "The joint distribution",
                axes[0],
                axes[1],
                image=Image("last", "Probability", "Blues"),
            )
        )
    if "time" in data.dims:
        numbers["extinct"] = data["extinct"].values[-1] if scenario.model.known_infected else None
        gone = (
            f"; the chance that infection is gone is {percent(numbers['extinct'])}"
            if scenario.model.known_infected
            else ""
        )
        verdict = f"At time {data['time'].values[-1]:g}, {spread}{gone}."
        curves = [
            Series(
                n, data["time"], data["mean_counts"][:, c], error=data["sd_counts"][:, c], colour=n
            )
            for c, n in enumerate(names)
        ]
        charts.append(
            Chart(
                "moments", "Mean and standard deviation", f"Time ({unit}s)", "Individuals", curves
            )
        )
    else:
        numbers["extinction_rate"] = rate
        lasts = f"{1 / rate:.3g} {unit}s on average" if rate > 1e-12 else "practically for ever"
        verdict = f"While infection survives, {spread}; it lasts {lasts}."
    rows = [[name, number(m, 4), number(s, 4)] for name, m, s in zip(names, mean, sd, strict=True)]
    table = Table("Moments", ["Compartment", "Mean", "Standard deviation"], rows)
    return make_answer(data, verdict, numbers, tables=[table], charts=charts)
