"""Interventions as users write them, checked against the model."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

from pydantic import Field

from epispace.engines.common.interventions.actions import CUT, MOST_ACTIONS, MOVE, SET
from epispace.errors import EpispaceError, listing, located, one_of
from epispace.model.dates import Calendar
from epispace.model.spec import ModelSpec
from epispace.model.units import in_units
from epispace.scenario.schema import Section, check_keys, checked

Interventions = Sequence[Mapping[str, Any]]

_TIME = 'a time, as a number, a date or text such as "2 weeks"'
_LEVEL = 'a level, like {compartment = "I", above = 50}'
_TIMING = ("name", "action", "at", "when", "until", "lasts")
_TARGET = ("where", "count", "fraction", "choose")
_ROUNDS = 20


class _Meaning(NamedTuple):
    """What an action's name stands for. Nothing else looks at the name."""

    effect: int
    needs: tuple[str, ...]  # keys
    takes: tuple[str, ...]  # besides those, and the timing
    on_places: bool = False
    of_travel: bool = False


_ACTIONS = {
    "move": _Meaning(MOVE, ("from",), ("to", "rounds", "per_day", "priority", *_TARGET)),
    "close": _Meaning(CUT, (), ("by", "layers", *_TARGET), on_places=True),
    "cut": _Meaning(CUT, ("by",), ("layers", *_TARGET)),
    "isolate": _Meaning(CUT, ("compartment",), ("by", "layers", *_TARGET)),
    "restrict": _Meaning(CUT, (), ("by", "where", "direction"), of_travel=True),
    "set": _Meaning(SET, ("parameters",), ()),
}


class Threshold(Section):
    compartment: str | list[str] | None = Field(
        None, description="a compartment, or a list of them"
    )
    above: float | None = Field(None, ge=0, description="a count")
    below: float | None = Field(None, ge=0, description="a count")


class Intervention(Section):
    name: str = Field(pattern=r"^[^:>→\n]+$", description='text without ":" or ">"')
    action: str
    source: str | None = Field(None, description="a compartment")
    to: str | None = Field(None, pattern=r"^[^\W\d]\w*$", description="the name of a compartment")
    compartment: str | None = Field(None, description="a compartment")
    by: float = Field(1, ge=0, le=1, description="the share of contact to take away, from 0 to 1")
    parameters: dict[str, float] | None = Field(None, description="a table like {beta = 0.2}")
    where: str | None = Field(None, description='an SQL condition, such as "age < 12"')
    count: float | None = Field(None, ge=0, description="a number, 0 or more")
    fraction: float | None = Field(None, ge=0, le=1, description="a share from 0 to 1")
    choose: Literal["random", "connected"] = Field("random", description='"random" or "connected"')
    at: float | str = Field(0, description=_TIME)
    when: dict[str, Any] | None = Field(None, description=_LEVEL)
    until: float | str | dict[str, Any] | None = Field(None, description=f"{_TIME}; or {_LEVEL}")
    lasts: float | str | None = Field(None, description='a length of time, such as 14 or "2 weeks"')
    rounds: int | None = Field(None, ge=1, le=10_000, description="a whole number from 1 to 10,000")
    per_day: float | None = Field(None, gt=0, lt=1e300, description="a number above 0")
    priority: str | None = Field(None, description='an attribute, such as "age" or "age ASC"')
    layers: list[str] | str | None = Field(
        None, min_length=1, description='a list of layers, such as ["school"]'
    )
    direction: Literal["out", "in"] = Field("out", description='"out" or "in"')

    def period(self, calendar: Calendar) -> tuple[float, float, float]:
        """The earliest start, the latest end and the greatest length, in model time."""
        at = calendar.time("at", self.at, may_be_zero=True)
        has_end = not isinstance(self.until, dict | None)
        until = calendar.time("until", self.until) if has_end else math.inf
        lasts = math.inf if self.lasts is None else in_units("lasts", self.lasts, calendar.unit)
        if until <= at:
            end, begin = (calendar.spell(each).removeprefix("time ") for each in (until, at))
            raise EpispaceError(f"`until` is {end}, which is not after `at`, {begin}. Increase it.")
        return at, until, lasts

    @property
    def effect(self) -> int:
        return _ACTIONS[self.action].effect

    @property
    def moves(self) -> bool:
        return self.effect == MOVE

    @property
    def on_places(self) -> bool:
        return _ACTIONS[self.action].on_places

    @property
    def of_travel(self) -> bool:
        return _ACTIONS[self.action].of_travel

    @property
    def isolates(self) -> bool:
        return self.effect == CUT and self.compartment is not None

    @property
    def cuts_people(self) -> bool:
        """Whatever their compartment."""
        return self.effect == CUT and not self.on_places and not self.isolates

    @property
    def round_count(self) -> int:
        is_spread = self.moves and (self.until, self.lasts) != (None, None) and not self.per_day
        return (self.rounds or _ROUNDS) if is_spread else 1

    @property
    def is_targeted(self) -> bool:
        return (
            self.where is not None
            or self.count is not None
            or self.fraction not in (None, 1)
            or self.choose != "random"
            or self.layers is not None
        )

    @property
    def is_empty(self) -> bool:
        return 0 in (self.by, self.count, self.fraction) or self.parameters == {}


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
    names = [each.name for each in found]
    for each in found:
        with located(each.name):
            if names.count(each.name) > 1 or each.name in model.flows:
                raise EpispaceError(
                    "an intervention or a transition has this name already. Change it."
                )
            _check_move(each, model)
    known = [*model.compartments, *(each.to for each in found if each.to)]
    for each in found:
        if each.source is not None:
            one_of(f"{each.name}: `from`", each.source, dict.fromkeys(known))
    extended = with_moves(model, found)
    for each in found:
        with located(each.name):
            each.period(model.calendar)
            if each.compartment is not None:
                extended.index("compartment", each.compartment)
            for name in each.parameters or ():
                one_of("a name in `parameters`", name, model.parameters)
                _check_settable(name, model)
            model.with_parameters(**each.parameters or {})
            threshold("when", each.when, extended), threshold("until", each.until, extended)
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
    moves = [f"{e.name}: {e.source} -> {e.to or ''} : 0" for e in interventions if e.moves]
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
        raise EpispaceError(f"{place} needs an `action`: {listing(_ACTIONS, 'or')}.")
    _check_action_keys(given, place)
    if not isinstance(given.get("from", ""), str):
        raise EpispaceError(f"{place}: `from` must be one compartment. Give each its own move.")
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
    action = one_of(f"{place}: `action`", given["action"], _ACTIONS)
    keys = {name: (*_TIMING, *each.needs, *each.takes) for name, each in _ACTIONS.items()}
    for key in given:
        owners = [name for name in keys if key in keys[name]]
        if owners and action not in owners:
            raise EpispaceError(
                f'{place} ({action}) has the unknown key "{key}", which is for {listing(owners)}. '
                "Leave it out, or change `action`."
            )
    check_keys(f"{place} ({action})", given, keys[action])
    for key in _ACTIONS[action].needs:
        if given.get(key) is None:
            raise EpispaceError(f'{place} lacks `{key}`, which "{action}" needs. Add it.')


def _check_settable(name: str, model: ModelSpec) -> None:
    for key, drawn in model.drawn.items():
        if any(name in each.names for each in drawn.arguments):
            raise EpispaceError(
                f"{name} is in the distribution of `{key}`, which is drawn once for each run, so "
                "setting it is not supported. Set a parameter of the rate."
            )


def _check_move(move: Intervention, model: ModelSpec) -> None:
    if not move.moves:
        return
    if move.to == move.source:
        raise EpispaceError("`from` and `to` are the same. Change one.")
    for known in model.compartments:
        if move.to != known and (move.to or "").lower() == known.lower():
            raise EpispaceError(f'`to` is "{move.to}". Did you mean "{known}"?')
    if isinstance(move.until, dict) and move.lasts is None and move.per_day is None:
        raise EpispaceError("a move that ends at a level needs a pace. Add `lasts` or `per_day`.")
    if move.rounds is not None and (move.until, move.lasts) == (None, None):
        raise EpispaceError("`rounds` spreads a move over a period. Add `until` or `lasts`.")
