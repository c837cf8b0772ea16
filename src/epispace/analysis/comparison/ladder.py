"""The levels of a comparison: a scenario, and the same on each cheaper picture."""

import math
from dataclasses import replace

import numpy as np

from epispace.analysis.comparison.carrying import (
    INDIVIDUALS,
    among_groups,
    check_settings,
    groups_of,
    without_layers_named,
    without_places,
)
from epispace.analysis.periods import infectious_period
from epispace.engines.common.unfolding import unfolded_for
from epispace.errors import EpispaceError, listing
from epispace.running.planning.jobs import Job, plan
from epispace.running.planning.methods import methods_of
from epispace.running.planning.support import SERVICES
from epispace.running.room import require_thread
from epispace.scenario.spec import ScenarioSpec
from epispace.spaces.geometry import Links, Sites
from epispace.spaces.individuals.network import network_of
from epispace.spaces.individuals.timed import Timed
from epispace.spaces.individuals.visits import Visits, without_layers
from epispace.spaces.places.groups import Groups
from epispace.spaces.places.patches import Patches, as_densities
from epispace.spaces.places.well_mixed import mixed
from epispace.spaces.space import Space
from epispace.spaces.structure import Structure

# The methods at which a comparison stops, by kind of space, and how a sentence names each.
LEVELS = {
    ("visits", "exact"): "the visits",
    ("contacts", "exact"): "the contact log",
    ("network", "exact"): "a static network",
    ("network", "pair"): "the pair approximation",
    ("network", "deterministic"): "the node-by-node model",
    ("lattice", "exact"): "the lattice",
    ("lattice", "pair"): "the pair approximation",
    ("lattice", "deterministic"): "the site-by-site model",
    ("patches", "binomial"): "the patches",
    ("patches", "deterministic"): "the deterministic patch model",
    ("groups", "binomial"): "the group model",
    ("groups", "deterministic"): "the deterministic group model",
    ("continuum", "deterministic"): "a continuum",
    ("well-mixed", "exact"): "a well-mixed model",
    ("well-mixed", "deterministic"): "the deterministic model",
}


DIFFUSION_ONLY, PROXIMITY = "diffusion only", "proximity"
NO_INDIVIDUALS = "it has no individuals"
_PHRASES = {DIFFUSION_ONLY: "diffusion alone", PROXIMITY: "the proximity network"}
_COARSER = "coarser groups"  # below a space that is groups already
_MOST_EXACT = 10**7  # individuals; beyond that a well-mixed run is its equations, at far more cost
_MOST_PAIR_EQUATIONS = 1_000_000

Made = dict[tuple[str, Space], Space]  # by how each was made, and from which


def level_name(space: str, method: str) -> str:
    if method == next(iter(methods_of(space))):
        return space
    return method if space == "well-mixed" else f"{space} {method}"


def level_phrase(name: str, space: str, method: str) -> str:
    if space == "groups":
        phrase = LEVELS[space, "deterministic" if method == "deterministic" else "binomial"]
        return phrase.replace("group", "coarser group") if name.startswith(_COARSER) else phrase
    return _PHRASES.get(name) or LEVELS.get((space, method), f"the {method} method")


def the_levels(names: list[str]) -> str:
    return f"the level{'s' * (len(names) > 1)} {listing(names)}"


def plan_levels(
    scenario: ScenarioSpec, made: Made | None = None
) -> tuple[dict[str, Job], list[str]]:
    """A job for each level by name, the finest first; and sentences on what changed on the way.

    Ladders that are given the same ``made`` share their coarser spaces.
    """
    made = {} if made is None else made
    first = plan(scenario)
    scenario = replace(scenario, model=scenario.model.settled())  # one value for all levels
    noticed: list[str] = []
    finest = first.task.method
    jobs = {level_name(finest.space, finest.name): first}
    coarse = replace(scenario.with_options(step=None), path=None)
    if isinstance(coarse.space, Visits):
        coarse = _below_visits(coarse, coarse.space, made)
    top = coarse
    groups = groups_of(top, first.start.traits)
    if scenario.model.tables.forces and finest.space == "continuum":
        jobs[DIFFUSION_ONLY] = plan(
            replace(scenario, model=scenario.model.with_arguments(forces=None))
        )
    while True:
        kind = coarse.structure.family
        methods = [method for space, method in LEVELS if space == kind]
        if kind == finest.space:
            order = list(methods_of(kind))
            methods = [name for name in methods if order.index(name) > order.index(finest.name)]
        # Runs are measured against runs, and equations against anything.
        for method in (
            m for m in methods if finest.has_chance or not methods_of(kind)[m].stochastic
        ):
            try:
                jobs[level_name(kind, method)] = _level(coarse, method, noticed)
            except EpispaceError as error:
                noticed.append(f"The level {level_name(kind, method)} is left out: {error}")
        if kind == "well-mixed":
            return jobs, noticed
        if kind == "patches" and scenario.model.incidence == "saturating":
            noticed.append("Beyond the patches, saturating incidence becomes frequency incidence.")
        if ("next", coarse.space) not in made:
            made["next", coarse.space] = _next_space(coarse.space, noticed)
        space = made["next", coarse.space]
        if isinstance(coarse.space, Timed) and not isinstance(space, Timed):
            try:
                jobs |= _proximity(coarse, coarse.space)
            except EpispaceError as error:
                noticed.append(f"The level {PROXIMITY} is left out: {error}")
        if groups is not None and Structure(space).family == "well-mixed":
            jobs |= _group_levels(top, first, groups, noticed)
        coarse = _coarsened(coarse, space, first, noticed)


def plan_again(scenario: ScenarioSpec) -> Job:
    """For the scenario of a cheaper level, with other values or options."""
    return _affordable(plan(scenario))


def _level(scenario: ScenarioSpec, method: str, noticed: list[str]) -> Job:
    _check_services(scenario, method)
    check_settings(scenario)
    job = plan(_without_draws(scenario, method, noticed).with_options(method=method))
    _check_cheap(job)
    job = _affordable(job)
    require_thread(job)
    return job


def _check_services(scenario: ScenarioSpec, method: str) -> None:
    features = methods_of(scenario.structure.family)[method].features
    for each in scenario.checked_interventions:
        if each.is_service and SERVICES[each.effect] not in features:
            raise EpispaceError(
                f"{NO_INDIVIDUALS} to {each.action}, so it cannot carry out {each.name}."
            )


def _below_visits(scenario: ScenarioSpec, visits: Visits, made: Made) -> ScenarioSpec:
    """Layers cost a link each, so they are kept only for an intervention that names them."""
    interventions = without_places(scenario)
    names_layers = any(each.get("layers") or each.get("met_in") for each in interventions)
    if not names_layers and ("without layers", visits) not in made:
        made["without layers", visits] = without_layers(visits)
    space = visits if names_layers else made["without layers", visits]
    return replace(scenario, space=space, interventions=interventions)


def _group_levels(
    scenario: ScenarioSpec, finest: Job, groups: Groups, noticed: list[str]
) -> dict[str, Job]:
    """A side branch: the well-mixed levels need not know less than the finer ones can tell."""
    family = scenario.structure.family
    name = _COARSER if family == "groups" else "groups"
    methods = {f"{name} deterministic": "deterministic"}
    if finest.task.method.has_chance:
        methods = {name: "exact" if family in INDIVIDUALS else "binomial", **methods}
    try:
        grouped = among_groups(scenario, finest.start, groups, noticed)
    except EpispaceError as error:
        noticed += [f"The level {level} is left out: {error}" for level in methods]
        return {}
    jobs = {}
    for level, method in methods.items():
        try:
            jobs[level] = _level(grouped, method, noticed)
        except EpispaceError as error:
            noticed.append(f"The level {level} is left out: {error}")
    return jobs


def _next_space(space: Space, noticed: list[str]) -> Space:
    """Visits whose pairs would not fit go straight to the first level that does."""
    if not isinstance(space, Visits):
        coarser = space.coarsen()
        return coarser.coarsen() if isinstance(coarser, Groups) else coarser
    for name, coarsen in (("contacts", space.coarsen), ("network", space.integrate)):
        try:
            return coarsen()
        except EpispaceError as error:
            noticed.append(f"The level {name} is left out: {error}")
    return mixed(space)


def _proximity(scenario: ScenarioSpec, space: Timed) -> dict[str, Job]:
    """Toroczkai & Guclu's effective graph, where the log is longer than the infectious period."""
    window = infectious_period(scenario.model)
    unit = scenario.model.time_unit
    if not 0 < window < space.span:
        return {}
    links = Structure(space.integrate(window)).geometry
    if not links.mean_contacts:
        raise EpispaceError(f"nobody meets in the first {window:.3g} {unit}s.")
    scaled = links.weights * space.mean_contacts / links.mean_contacts
    network = network_of(space, links._replace(weight=scaled, mean_contacts=space.mean_contacts))
    network.assumptions = (
        f"Proximity network: the static network of the first {window:.3g} {unit}s, one "
        "infectious period, scaled to the same mean contacts.",
    )
    return {PROXIMITY: plan(replace(scenario, space=network))}


def _coarsened(
    scenario: ScenarioSpec, space: Space, finest: Job, noticed: list[str]
) -> ScenarioSpec:
    """The same start, in the terms that the next space has."""
    model, initial = scenario.model, scenario.initial
    interventions = scenario.interventions
    if Structure(space).family == "well-mixed":
        interventions = without_layers_named(scenario, noticed)
        if not scenario.begins:
            initial = dict(zip(model.compartments, finest.start.totals.tolist(), strict=False))
        if finest.start.traits:
            factor = float(np.prod([each.mean() for each in finest.start.traits]))
            model = model.with_arguments(**dict.fromkeys(model.traits.keys() - model.drawn.keys()))
            model = model.scaled(factor, model.tables.catalyst >= 0)
            noticed.append(
                "When well mixed, everybody has the mean susceptibility and infectiousness."
            )
    elif isinstance(scenario.space, Patches) and not scenario.begins:
        counts = zip(model.compartments, finest.start.expected(), strict=False)
        initial = {name: as_densities(scenario.space, row) for name, row in counts}
    return replace(scenario, model=model, space=space, initial=initial, interventions=interventions)


def _without_draws(scenario: ScenarioSpec, method: str, noticed: list[str]) -> ScenarioSpec:
    """For equations: with the mean of each trait that is drawn."""
    model = scenario.model
    if not model.drawn or methods_of(scenario.structure.family)[method].stochastic:
        return scenario
    noticed.append(f"In the equations, everybody has the mean {listing(model.drawn)}.")
    factor = math.prod(each.mean(model.parameters) for each in model.drawn.values())
    model = model.with_arguments(**dict.fromkeys(model.drawn))
    return replace(scenario, model=model.scaled(factor, model.tables.catalyst >= 0))


def _check_cheap(job: Job) -> None:
    if (
        job.task.method.has_chance
        and job.task.method.space == "well-mixed"
        and job.start.size > _MOST_EXACT
    ):
        raise EpispaceError(
            f"with over {_MOST_EXACT:,} individuals its runs would be slow, and all alike."
        )


def _affordable(job: Job) -> Job:
    """Pair equations grow as the square of the hidden stages, so they get as many as fit."""
    if job.task.method.name != "pair" or not isinstance(job.geometry, Links | Sites):
        return job
    from epispace.engines.equations.closures import graph_of

    problem = job.task.problem
    links = len(graph_of(job.geometry, uniform=job.start.is_uniform).neighbour)
    for most in range(problem.tables.most_stages, 0, -1):
        tables = replace(problem.tables, most_stages=most)
        found = unfolded_for(tables, job.geometry, has_timers=False)
        equations = links * (found.tables if found else tables).compartments ** 2
        if equations <= _MOST_PAIR_EQUATIONS:
            return replace(job, task=job.task._replace(problem=replace(problem, tables=tables)))
    raise EpispaceError(
        f'its {equations:,} equations would be slow. Run it alone, with `method = "pair"`.'
    )
