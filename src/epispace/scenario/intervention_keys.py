"""The keys of an intervention, and what each action makes of them."""

import math
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field

from epispace.engines.common.interventions.actions import CUT, MOVE, SET, TEST, TRACE
from epispace.errors import EpispaceError
from epispace.model.dates import Calendar
from epispace.model.units import in_units
from epispace.scenario.schema import Section

_TIME = 'a time, as a number, a date or text such as "2 weeks"'
_LEVEL = 'a level, like {compartment = "I", above = 50}'
TIMING = ("name", "action", "at", "when", "until", "lasts")
_TARGET = ("where", "count", "fraction", "choose")
_SERVICE = (
    "fraction",
    "where",
    "skip",
    "delay",
    "per_day",
    "max_wait",
    "quarantine",
    "by",
    "layers",
    "from",
    "to",
)
_LENGTH = 'a length of time, such as 14 or "2 weeks"'
_ROUNDS = 20
Chance = Annotated[float, Field(ge=0, le=1)]


class _Meaning(NamedTuple):
    """What an action's name stands for. Nothing else looks at the name."""

    effect: int
    needs: tuple[str, ...]  # keys
    takes: tuple[str, ...]  # besides those, and the timing
    on_places: bool = False
    of_travel: bool = False


ACTIONS = {
    "move": _Meaning(MOVE, ("from",), ("to", "rounds", "per_day", "priority", *_TARGET)),
    "close": _Meaning(CUT, (), ("by", "layers", *_TARGET), on_places=True),
    "cut": _Meaning(CUT, ("by",), ("layers", *_TARGET)),
    "isolate": _Meaning(CUT, ("compartment",), ("by", "layers", *_TARGET)),
    "restrict": _Meaning(CUT, (), ("by", "where", "direction"), of_travel=True),
    "set": _Meaning(SET, ("parameters",), ()),
    "test": _Meaning(TEST, (), ("on", "every", "count", "sensitivity", "specificity", *_SERVICE)),
    "trace": _Meaning(TRACE, ("on",), ("lookback", "min_contact", "met_in", "same", *_SERVICE)),
}


def as_list(names: str | list[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else list(dict.fromkeys(names or ()))


class Threshold(Section):
    compartment: str | list[str] | None = Field(
        None, description="a compartment, or a list of them"
    )
    above: float | None = Field(None, ge=0, description="a count")
    below: float | None = Field(None, ge=0, description="a count")


class Intervention(Section):
    name: str = Field(pattern=r"^[^:>→\n]+$", description='text without ":" or ">"')
    action: str
    source: str | list[str] | None = Field(None, description="a compartment")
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
    lasts: float | str | None = Field(None, description=_LENGTH)
    rounds: int | None = Field(None, ge=1, le=10_000, description="a whole number from 1 to 10,000")
    per_day: float | None = Field(None, gt=0, lt=1e300, description="a number above 0")
    priority: str | None = Field(None, description='an attribute, such as "age" or "age ASC"')
    layers: list[str] | str | None = Field(
        None, min_length=1, description='a list of layers, such as ["school"]'
    )
    direction: Literal["out", "in"] = Field("out", description='"out" or "in"')
    on: list[str] | str | None = Field(
        None, min_length=1, description="the name of a transition, a test or a trace; or a list"
    )
    lookback: float | str | None = Field(None, description=_LENGTH)
    min_contact: float | str | None = Field(None, description='a length of time, such as "15min"')
    met_in: list[str] | str | None = Field(
        None, min_length=1, description='a list of layers, such as ["home"]'
    )
    same: str | None = Field(None, description='an attribute, such as "household"')
    skip: list[str] | str | None = Field(None, description="a list of compartments")
    delay: float | str = Field(0, description='a length of time, or like "gamma(mean=1, sd=0.5)"')
    max_wait: float | str | None = Field(None, description=_LENGTH)
    quarantine: float | str | None = Field(None, description=_LENGTH)
    every: float | str | None = Field(None, description=_LENGTH)
    sensitivity: Chance | dict[str, Chance] = Field(
        1, description="a chance from 0 to 1, or a table of them like {E = 0.3, I = 0.9}"
    )
    specificity: Chance = Field(1, description="a chance from 0 to 1")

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
        return ACTIONS[self.action].effect

    @property
    def moves(self) -> bool:
        return self.effect == MOVE

    @property
    def is_service(self) -> bool:
        """Whether it follows individuals, as tests and traces do."""
        return self.effect in (TEST, TRACE)

    @property
    def screens_daily(self) -> bool:
        return self.effect == TEST and (self.on, self.every) == (None, None)

    @property
    def keys_given(self) -> set[str]:
        given = (key for key in self.model_fields_set if getattr(self, key) is not None)
        return {"from" if key == "source" else key for key in given}

    @property
    def flows(self) -> dict[str, str]:
        """For each flow of those whom it moves, by name: the compartment that they leave."""
        sources = as_list(self.source)
        if len(sources) == 1:
            return {self.name: sources[0]}
        return {f"{self.name} from {source}": source for source in sources}

    @property
    def on_places(self) -> bool:
        return ACTIONS[self.action].on_places

    @property
    def of_travel(self) -> bool:
        return ACTIONS[self.action].of_travel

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
        cuts_nothing = self.by == 0 and not self.is_service  # whose costs still count
        return cuts_nothing or 0 in (self.count, self.fraction) or self.parameters == {}
