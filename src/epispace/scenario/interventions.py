"""Interventions as users write them, checked against the model."""

from collections.abc import Mapping, Sequence
from typing import Any

from epispace.engines.common.interventions.actions import MOST_ACTIONS
from epispace.errors import EpispaceError, listing, located, one_of
from epispace.model.spec import ModelSpec
from epispace.scenario.intervention_keys import ACTIONS, TIMING, Intervention, Threshold, as_list
from epispace.scenario.schema import check_keys, checked
from epispace.scenario.services import check_service_keys, check_services

Interventions = Sequence[Mapping[str, Any]]


def read_interventions(given: Any, model: ModelSpec) -> list[Intervention]:
    if not isinstance(given, list | tuple):
        raise EpispaceError(
            f"`interventions` are {given!r}, but they must be a list of tables, each with an "
            "`action`. In a file, start each with [[double brackets]]."
        )
    if len(given) > MOST_ACTIONS:
        raise EpispaceError(
            f"there are {len(given)} interventions, but the most is {MOST_ACTIONS}. Merge some."
        )
    found = [_read(each, f"intervention {k + 1}") for k, each in enumerate(given)]
    names = [name for each in found for name in dict.fromkeys([each.name, *each.flows])]
    for each in found:
        with located(each.name):
            if any(names.count(n) > 1 or n in model.flows for n in (each.name, *each.flows)):
                raise EpispaceError(
                    "an intervention or a transition has this name already. Change it."
                )
            if each.is_service:
                check_service_keys(each)
            _check_destination(each, model)
            _check_pace(each)
    known = [*model.compartments, *(each.to for each in found if each.to)]
    for each in found:
        for source in as_list(each.source):
            one_of(f"{each.name}: `from`", source, dict.fromkeys(known))
    extended = with_moves(model, found)
    for each in found:
        with located(each.name):
            each.period(model.calendar)
            if each.compartment is not None:
                extended.index("compartment", each.compartment)
            for name in each.parameters or ():
                one_of("a name in `parameters`", name, model.parameters)
                _check_settable(name, model)
            if each.parameters:
                model.with_parameters(**each.parameters)
            threshold("when", each.when, extended), threshold("until", each.until, extended)
    check_services(found, extended)
    return found


def read_strategies(
    given: Any, shared: Interventions, model: ModelSpec
) -> dict[str, Interventions]:
    """Each strategy's interventions, after those that all share."""
    if not isinstance(given, Mapping):
        raise EpispaceError(
            "`strategies` must map names to lists of interventions. In a file, start each "
            "intervention with [[strategies.NAME]]."
        )
    found: dict[str, Interventions] = {}
    for name, own in given.items():
        with located(f'strategy "{name}"'):
            own = [own] if isinstance(own, Mapping) else own
            found[str(name)] = [*shared, *own] if isinstance(own, list | tuple) else own
            read_interventions(found[str(name)], model)
    return found


def with_moves(model: ModelSpec, interventions: Sequence[Intervention]) -> ModelSpec:
    """The model with a transition of rate 0 for each move, whose flow counts those moved."""
    moves = [
        f"{name}: {source} -> {each.to or ''} : 0"
        for each in interventions
        for name, source in each.flows.items()
    ]
    if not moves:
        return model
    infected = {} if model.known_infected is None else {"infected": list(model.infected)}
    return model.with_arguments(transitions=[*model.transitions, *moves], **infected)


def threshold(key: str, given: Any, model: ModelSpec) -> tuple[list[int], float, bool] | None:
    """The compartments to add up, the level, and whether they must rise to it."""
    if not isinstance(given, dict):
        return None
    level = checked(Threshold, key, given)
    if (level.above is None) == (level.below is None):
        raise EpispaceError(f"`{key}` needs either `above` or `below`. Give one of them.")
    names = [level.compartment] if isinstance(level.compartment, str) else level.compartment
    numbers = [model.index(key, name) for name in names or model.infected]
    return numbers, level.above or level.below or 0.0, level.below is None


def _read(given: Any, place: str) -> Intervention:
    if not isinstance(given, Mapping) or "action" not in given:
        raise EpispaceError(f"{place} needs an `action`: {listing(ACTIONS, 'or')}.")
    _check_action_keys(given, place)
    sources = given.get("from", "")
    if not isinstance(sources, str) and given["action"] == "move":
        raise EpispaceError(f"{place}: `from` must be one compartment. Give each its own move.")
    is_list = isinstance(sources, list | tuple) and all(isinstance(each, str) for each in sources)
    if not (isinstance(sources, str | None) or (is_list and sources)):
        raise EpispaceError(f"{place}: `from` must be a compartment, or a list of them.")
    fields = {"name": place, **{"source" if k == "from" else k: v for k, v in given.items()}}
    found = checked(Intervention, place, fields)
    if found.count is not None and found.fraction is not None:
        raise EpispaceError(f"{place} has both `count` and `fraction`. Give one of them.")
    for key in given.keys() & {"choose", "priority"}:
        if (found.count, found.fraction, found.per_day) == (None, None, None):
            cure = "`count`, `fraction` or `per_day`" if found.moves else "`count` or `fraction`"
            raise EpispaceError(f"{place} has `{key}`, but reaches all who match. Add {cure}.")
    for one, other in (("choose", "priority"), ("rounds", "per_day")):
        if one in given and other in given:
            raise EpispaceError(f"{place} has both `{one}` and `{other}`. Give one of them.")
    return found.model_copy(update={"name": found.name.strip() or place})


def _check_action_keys(given: Mapping[str, Any], place: str) -> None:
    action = one_of(f"{place}: `action`", given["action"], ACTIONS)
    keys = {name: (*TIMING, *each.needs, *each.takes) for name, each in ACTIONS.items()}
    for key in given:
        owners = [name for name in keys if key in keys[name]]
        if owners and action not in owners:
            raise EpispaceError(
                f'{place} ({action}) has the unknown key "{key}", which is for {listing(owners)}. '
                "Leave it out, or change `action`."
            )
    check_keys(f"{place} ({action})", given, keys[action])
    for key in ACTIONS[action].needs:
        if given.get(key) is None:
            raise EpispaceError(f'{place} lacks `{key}`, which "{action}" needs. Add it.')


def _check_settable(name: str, model: ModelSpec) -> None:
    for key, drawn in model.drawn.items():
        if any(name in each.names for each in drawn.arguments):
            raise EpispaceError(
                f"{name} is in the distribution of `{key}`, which is drawn once for each run, so "
                "setting it is not supported. Set a parameter of the rate."
            )


def _check_destination(move: Intervention, model: ModelSpec) -> None:
    if move.to in as_list(move.source):
        raise EpispaceError("`from` and `to` are the same. Change one.")
    for known in model.compartments:
        if move.to != known and (move.to or "").lower() == known.lower():
            raise EpispaceError(f'`to` is "{move.to}". Did you mean "{known}"?')


def _check_pace(move: Intervention) -> None:
    if not move.moves:
        return
    if isinstance(move.until, dict) and move.lasts is None and move.per_day is None:
        raise EpispaceError("a move that ends at a level needs a pace. Add `lasts` or `per_day`.")
    if move.rounds is not None and (move.until, move.lasts) == (None, None):
        raise EpispaceError("`rounds` spreads a move over a period. Add `until` or `lasts`.")
