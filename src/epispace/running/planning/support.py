"""Chooses a scenario's method, and refuses by name what the support table says it cannot do."""

from collections.abc import Mapping

import numpy as np

from epispace.engines.common.interventions.actions import TEST, TRACE
from epispace.engines.common.knots import smooth_knots
from epispace.errors import EpispaceError, listing, suggestion
from epispace.model.formulas.grammar import parse_expression
from epispace.model.formulas.rewriting import in_tests_of_attributes
from epispace.running.planning.methods import (
    METHODS,
    Feature,
    Method,
    State,
    methods_of,
    person_by_person,
)
from epispace.scenario.intervention_keys import Intervention
from epispace.scenario.spec import ScenarioSpec
from epispace.spaces.places.cells import Cells
from epispace.spaces.places.continuum import Continuum, Domain
from epispace.spaces.places.patches import Patches
from epispace.spaces.space import Space
from epispace.spaces.structure import Structure

_CURES = {
    Feature.BIRTHS: (
        "Change the model (the dead may have a compartment of their own, but then still count "
        "as contacts under frequency incidence)"
    ),
    Feature.RESERVOIRS: "They need a space that holds counts. Leave them out",
    Feature.DRAWN_TRAITS: "Multiply the rate by their mean, which loses the variation",
    Feature.SOME_ISOLATED: "Approximate that by isolating everybody by a share, with `by`",
    Feature.TESTING: (
        "It follows no individuals. Write detection as a transition, and `isolate` the detected"
    ),
    Feature.TRACING: "It has no individuals whose contacts could be traced. Leave that out",
}
SERVICES = {TEST: Feature.TESTING, TRACE: Feature.TRACING}
_MOST_STATES = 127  # an individual's state is one signed byte


def choose_method(scenario: ScenarioSpec) -> Method:
    method = _named_method(scenario)
    for feature in _features(scenario):
        if feature not in method.features:
            able = [f"{each.name} on {each.space}" for each in METHODS if feature in each.features]
            raise EpispaceError(
                f"{_asked_for_by(scenario, feature)}the {method.name} method on a {method.space} "
                f"space does not support {feature.value}. "
                f"{_CURES.get(feature, 'Leave that out')}, or use {listing(able, 'or')}."
            )
    if _needing_people(scenario) and method.state is State.COUNTS:
        method = person_by_person(method)
    _check_individuals(scenario, method)
    _check_edges(scenario)
    _check_cuts(scenario)
    if isinstance(scenario.space, Patches):
        _check_patches(scenario, Structure(scenario.space).geometry)
    if uncertain := scenario.model.uncertain:
        _check_uncertain(scenario)
        return method._replace(draws=tuple(uncertain.items()), lanes=1)
    return method


def _check_uncertain(scenario: ScenarioSpec) -> None:
    """What is worked out before any run cannot follow a draw."""
    model, around = scenario.model, scenario.model.binding.surroundings
    settled = {}
    if around is not None and around.is_averaged:
        names = (name for _, each in model.formulas() for name in in_tests_of_attributes(each))
        settled = dict.fromkeys(names, "a test of attributes that this space averages")
    for value in scenario.initial.values():
        if isinstance(value, Mapping) and "density" in value:
            density = parse_expression(str(value["density"]))
            settled |= dict.fromkeys(density.names, "a `density` under [initial]")
    if name := next((each for each in model.uncertain if each in settled), None):
        raise EpispaceError(
            f"{name} is uncertain, which is not supported in {settled[name]}. Give it a number, "
            "or use a sweep."
        )


def _needing_people(scenario: ScenarioSpec) -> list[str]:
    """What makes a well-mixed run follow each person."""
    tests = [e.name for e in scenario.checked_interventions if e.is_service and not e.is_empty]
    return [f"drawn {listing(scenario.model.drawn)}"] if scenario.model.drawn else tests


def _asked_for_by(scenario: ScenarioSpec, feature: Feature) -> str:
    """The opening of a refusal whose cause is an intervention."""
    for each in scenario.checked_interventions:
        if feature is Feature.BIRTHS and each.moves and each.to is None:
            return f"{each.name} has no `to`, so those whom it moves die, but "
        if feature is Feature.SOME_ISOLATED and _isolates_some(scenario, each):
            return f"{each.name}: "
        if feature is SERVICES.get(each.effect):
            return f"{each.name}: "
    return ""


def _isolates_some(scenario: ScenarioSpec, given: Intervention) -> bool:
    """Counts can isolate whole groups and patches, and in some layers."""
    if scenario.structure.cells is None:
        return given.isolates and given.is_targeted
    return given.isolates and (given.count is not None or given.fraction not in (None, 1))


def _named_method(scenario: ScenarioSpec) -> Method:
    kind = scenario.structure.family
    methods = methods_of(kind)
    name = scenario.options.method or next(iter(methods))
    if name in methods:
        return methods[name]
    cure = suggestion(name, methods)
    if elsewhere := [method.space for method in METHODS if method.name == name]:
        cure = f' "{name}" runs on {listing(elsewhere)}; `compare` or `coarsen()` leads there.'
    raise EpispaceError(
        f'[run] method is "{name}", but a {kind} space has only {listing(methods)}.{cure}'
    )


def _features(scenario: ScenarioSpec) -> list[Feature]:
    """Those that it uses, at the start or once an intervention has set parameters."""
    tables = scenario.model_with_moves.tables
    recorded = scenario.options.recorded
    # Where everybody meets everybody, movement has no effect, and the assumptions say so.
    cells = scenario.structure.cells
    is_still = scenario.structure.family in ("well-mixed", "groups") or (cells and cells.migrates)
    moving = [] if is_still else scenario.regimes
    effects = {each.effect for each in scenario.checked_interventions}
    used = {
        Feature.TRACING: TRACE in effects,
        Feature.TESTING: TEST in effects,
        Feature.RESERVOIRS: not tables.people.all(),
        Feature.BIRTHS: not tables.closed,
        Feature.TRAITS: bool(scenario.model.traits.keys() - scenario.model.drawn.keys()),
        Feature.DRAWN_TRAITS: bool(scenario.model.drawn),
        Feature.SOME_ISOLATED: any(
            _isolates_some(scenario, each) for each in scenario.checked_interventions
        ),
        Feature.STEP: scenario.options.step is not None,
        Feature.DIFFUSION: any(regime.diffuses for regime in moving),
        Feature.FORCES: any(regime.forces for regime in moving),
        Feature.SATURATING: tables.saturating and not _is_from_patches(scenario.space),
        Feature.EVENTS: "events" in recorded,
        Feature.FIELDS: "fields" in recorded,
        Feature.SNAPSHOTS: "snapshots" in recorded,
    }
    return [feature for feature, is_used in used.items() if is_used]


def _is_from_patches(space: Space) -> bool:
    """Saturating incidence coarsens to frequency incidence."""
    finer = Structure(space).finer
    return finer is not None and (isinstance(finer, Patches) or _is_from_patches(finer))


def _check_individuals(scenario: ScenarioSpec, method: Method) -> None:
    tables = scenario.model_with_moves.tables
    if method.state is State.PEOPLE and tables.compartments > _MOST_STATES:
        raise EpispaceError(
            f"the model has {tables.compartments} compartments, but exact runs among "
            f"individuals take {_MOST_STATES} at most. Merge some, or use another method."
        )
    if method.state is State.PEOPLE and not tables.closed:
        raise EpispaceError(
            f"{_needing_people(scenario)[0]} needs a fixed set of people, so it is not "
            "supported together with births, deaths or reservoirs. Leave out one or the other."
        )
    if method.name == "pair" and scenario.begins:
        raise EpispaceError(
            "an earlier result does not hold the pairs, so the pair approximation cannot go on "
            'from it. Use the "exact" or "deterministic" method.'
        )
    wants_events = "events" in scenario.options.recorded
    if method.state is State.COUNTS and tables.has_durations and wants_events:
        raise EpispaceError(
            'a well-mixed run with drawn durations does not know who is who. Take "events" out of '
            "`run.record`, or use a complete network."
        )


def _check_edges(scenario: ScenarioSpec) -> None:
    geometry = scenario.structure.geometry if isinstance(scenario.space, Continuum) else None
    if not (isinstance(geometry, Domain) and geometry.walls):
        return
    model = scenario.model
    for name in dict.fromkeys(edge.compartment for edge in geometry.walls.edges):
        c = model.compartments.index(name)
        is_felt = geometry.kernel.name == "kendall" and c in model.tables.catalyst
        diffuses = name in model.movement.uneven or any(r.diffusion[c] for r in scenario.regimes)
        if not (is_felt or diffuses):
            raise EpispaceError(
                f"[space] boundary has {name}, which does not diffuse, so nothing of it crosses "
                "an edge. Give it a `diffusion`, or leave it out."
            )


def _check_cuts(scenario: ScenarioSpec) -> None:
    structure = scenario.structure
    for cut in (each for each in scenario.checked_interventions if each.cuts_people):
        is_by_number = cut.count is not None or cut.fraction not in (None, 1)
        if is_by_number and (structure.attributes is None or structure.capacity is not None):
            raise EpispaceError(
                f"{cut.name}: a {scenario.space.kind} space holds counts, so a cut cannot choose "
                "some people. To approximate that, cut everybody's contacts by a smaller share, "
                "with `by`."
            )
        geometry = structure.geometry
        if cut.where and isinstance(geometry, Domain) and geometry.kernel.name == "kendall":
            raise EpispaceError(
                f'{cut.name}: the "kendall" kernel has no meaning at the edge of a cut. Leave out '
                "`where`, or use another kernel."
            )


def _check_patches(scenario: ScenarioSpec, cells: Cells) -> None:
    grid = cells.layout.grid
    if not (grid or cells.migrates) and any(regime.diffuses for regime in scenario.regimes):
        raise EpispaceError(
            "`diffusion` moves individuals to neighbouring cells, and a table of places has none. "
            "Leave it out, or use a grid or a raster."
        )
    if not scenario.model.tables.saturating:
        return
    if cells.strata or any(e.isolates and e.is_targeted for e in scenario.checked_interventions):
        raise EpispaceError(
            "saturating incidence is not supported with groups, travel, or isolation in only some "
            'patches. Use "frequency".'
        )
    if cells.kernel.name != "neighbours" or grid is None:
        raise EpispaceError(
            'saturating incidence needs `contact = "neighbours"`. Use that, or "frequency".'
        )
    until = scenario.until
    times = np.zeros(1)
    if scenario.model.tables.varies_in_time:
        times = smooth_knots(scenario.regimes, float(until)).clip(max=until)
    rate = max(
        regime.rates_over(times)[:, regime.catalyst >= 0].max(initial=0)
        for regime in scenario.regimes
    )
    neighbours = 2 * len(grid.shape)
    if rate > neighbours:
        raise EpispaceError(
            "under saturating incidence a contact rate is at most the number of neighbours, "
            f'{neighbours}, but one is {rate:g}. Lower it, or use "frequency" incidence.'
        )
