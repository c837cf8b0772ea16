"""The interventions that a job carries out, and where its method cannot do just as they say."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from epispace.engines.common.interventions.actions import CONTACT, MOVE, TRAVEL_OUT, Action
from epispace.engines.common.problem import Problem
from epispace.errors import EpispaceError, listing, marked
from epispace.running.planning.methods import Method, Time
from epispace.scenario.earlier import GoingOn
from epispace.scenario.intervention_keys import Intervention
from epispace.scenario.services import has_times
from epispace.scenario.spec import ScenarioSpec
from epispace.scenario.targets import resolve_actions
from epispace.spaces.places.strata import Strata

_FEW = 1000
_MOST_ROUNDS = 1_000_000


def plan_actions(
    scenario: ScenarioSpec, method: Method, problem: Problem
) -> tuple[dict[str, Action], list[str]]:
    """The actions by name, and notices.

    Those that can do nothing are left out, and so leave every run exactly as it was.
    """
    given = scenario.checked_interventions
    resolved = resolve_actions(given, scenario.model_with_moves, scenario.space, whole=method.whole)
    actions = {}
    notices = []
    for each, action in zip(given, resolved, strict=True):
        if isinstance(scenario.initial, GoingOn):
            _check_going_on(each, action, scenario.initial)
        if reason := _why_idle(each, action, problem.times[0], problem.times[-1]):
            notices.append(f"{each.name} does nothing: {reason}.")
            continue
        actions[each.name] = action
        _check_rounds(each, action, problem.times[-1])
        cautions = [
            *_on_tracing(each, action, scenario),
            *_on_states(action, scenario),
            *_on_travel(each, action, scenario.structure.strata),
            *_on_levels(action, method, scenario.space.size),
            *_on_few(action, method, scenario.space.size),
            *_on_method(action, method, None if problem.pace else problem.step),
        ]
        notices += [f"{each.name} {caution}" for caution in cautions]
    if isinstance(scenario.initial, GoingOn) and _holds_people(scenario.initial.result):
        notices.append(
            "The earlier runs ended with people in quarantine or in a queue. A result does not "
            "hold who they are, so all are released, and cases may be too high. To keep them, make "
            "the runs in one piece."
        )
    return actions, notices


def _holds_people(result: xr.Dataset) -> bool:
    if "mean_response" not in result or "time" not in result.dims:
        return False
    return bool(
        result["mean_response"].isel(time=-1).sel(activity=["quarantined", "waiting"]).any()
    )


def _is_over(action: Action, time: float) -> bool:
    is_at_once = action.kind == MOVE and min(action.until, action.lasts) == math.inf
    is_at_once = is_at_once and not action.interval
    if action.begins:
        return action.until <= time
    return action.at < time if is_at_once else min(action.until, action.at + action.lasts) <= time


def _check_going_on(given: Intervention, action: Action, earlier: GoingOn) -> None:
    """A result holds the counts, and not how far each intervention had got."""
    if action.at >= earlier.time or _is_over(action, earlier.time):
        return
    result = earlier.result
    has_begun = not action.begins
    if given.name in result.get("intervention", xr.DataArray([])).values.tolist():
        has_begun = bool(result["intervention_start"].sel(intervention=given.name).count())
    is_plain = not (action.begins or action.ends or action.kind == MOVE or action.is_drawn)
    is_plain = is_plain and not action.service
    if has_begun and not is_plain:
        raise EpispaceError(
            f"{given.name} began before time {earlier.time:g}, and the earlier result does not "
            "hold whom it reached or how far it got, so going on with it is not supported. Leave "
            f"it out, or start it anew with `at = {earlier.time:g}`."
        )


def _why_idle(given: Intervention, action: Action, begins: float, until: float) -> str | None:
    if begins and _is_over(action, begins):
        return f"it was over by time {begins:g}, from which the runs go on"
    if given.is_empty:
        return "it reaches nobody, or changes nothing"
    if action.at >= until:
        return f"`at` is {action.at:g}, and the runs end at {until:g}"
    return None


def _check_rounds(given: Intervention, action: Action, until: float) -> None:
    length = min(min(action.until, until) - action.at, action.lasts)
    if action.service and 0 < action.service.every < length / _MOST_ROUNDS:
        raise EpispaceError(
            f"{given.name}: `every` is {given.every}, which gives over {_MOST_ROUNDS:,} rounds of "
            "screening. Increase it."
        )


def _on_tracing(given: Intervention, action: Action, scenario: ScenarioSpec) -> Iterator[str]:
    if action.service is None:
        return
    idle = sorted(given.keys_given & {"lookback", "min_contact"})
    if idle and not has_times(scenario.space):
        yield (
            f"takes all the neighbours, since a {scenario.structure.family} has no times of "
            f"contact. So {listing(map(marked, idle))} can have no effect."
        )
    alike = action.service.alike
    if alike is not None and (alike == np.arange(len(alike))).all():
        yield f"finds nobody, since no two people share a {given.same}. Check `same`."


def _on_states(action: Action, scenario: ScenarioSpec) -> Iterator[str]:
    """Where somebody counts as recovered, whom the user may think of as ill."""
    if (service := action.service) is None:
        return
    model = scenario.model_with_moves
    tables = model.tables
    entered = np.unique(tables.target[list(service.on)])
    is_only_on = len(entered) and not service.after
    if service.positive and is_only_on and not tables.infected[entered].any():
        names = [model.compartments[k] for k in entered]
        if max(service.positive[k] for k in entered) < 0.5:
            yield (
                f"tests people as they enter {listing(names, 'or')}, and so when they no longer "
                "count as infected. Put it `on` an earlier transition, such as that of symptoms."
            )
    moves_the_ill = tables.infected[tables.source[list(service.moves)]].any()
    if moves_the_ill and service.quarantine:
        target = tables.target[service.moves[0]]
        if target >= len(scenario.model.compartments):
            yield (
                f"moves the infected to {model.compartments[target]}, where they count as "
                "recovered, so their days in quarantine are needless. If they are still ill, give "
                "it a transition, and list it in `infected`."
            )


def _on_travel(given: Intervention, action: Action, strata: Strata | None) -> Iterator[str]:
    if strata is None:
        return
    moves = [key for key in ("migration", "transfers") if getattr(strata, key) is not None]
    if given.on_places and given.layers is None and moves:
        yield f'stops contact, but not the {listing(moves)}. For that, add `action = "restrict"`.'
    if action.takes != CONTACT and action.pool is not None:
        is_out = action.takes == TRAVEL_OUT
        if not np.isin(action.pool // strata.groups, strata.ends_of_travel(is_out)).any():
            yield (
                f"does nothing, since nobody travels {'out of' if is_out else 'into'} the places "
                "that it matches. Check `where` and `direction`."
            )


def _on_few(action: Action, method: Method, population: float) -> Iterator[str]:
    """Those who are drawn together are not independent, which matters only among few."""
    among = population if action.pool is None else len(action.pool)
    if method.name == "pair" and action.kind == MOVE and action.is_drawn and among < _FEW:
        yield (
            "draws a set number of people, and the pair approximation moves each by their own "
            'chance, so it is not exact here even on a tree. Check it with the "exact" method.'
        )


def _on_levels(action: Action, method: Method, population: float) -> Iterator[str]:
    for level in (action.begins, action.ends):
        if level is None:
            continue
        if 0 < level.level < 1 < population:
            yield (
                f"has `above = {level.level:g}`, which is a count and not a share. That share of "
                f"the population is {level.level * population:,.10g}."
            )
        is_fall_to_zero = level.level == 0 and level.weights.min() < 0
        if is_fall_to_zero and method.time is Time.EQUATIONS:
            yield (
                "has `below = 0`, which equations approach but do not reach. For less than one "
                "individual, use 0.5."
            )


def _on_method(action: Action, method: Method, step: float | None) -> Iterator[str]:
    if method.time is Time.EQUATIONS and action.is_targeted_cut and action.is_drawn:
        yield (
            "chooses at random, which equations cannot: they weaken the contacts of all whom it "
            "might choose, and the cases can be far off. Choose with `where`, or use a stochastic "
            "method."
        )
    if method.name == "pair" and (action.begins or action.ends):
        yield (
            "waits for the mean count, where each outbreak would wait for its own, so the pair "
            'approximation is not exact here even on a tree. Check it with the "exact" method.'
        )
    length = min(action.until - action.at, action.lasts)
    if method.time is Time.STEPS and step and action.kind != MOVE and length < step * (1 - 1e-6):
        yield (
            f"lasts {length:g}, which is less than the time step, so it holds for a whole step or "
            "not at all. Lower `run.step`, or leave it out."
        )
