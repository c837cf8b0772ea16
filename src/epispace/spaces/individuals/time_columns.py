"""Which columns of a log say when: a time, or a date with a clock time beside it."""

import re

from epispace.errors import EpispaceError, listing
from epispace.model.units import unit_called
from epispace.readers.table import Table, plain_name, words_of
from epispace.readers.times import Form, form_of, is_birthday


def _variants(*stems: str) -> list[str]:
    forms = ("{}", "{}_time", "{}_datetime", "{}_date", "date_{}", "date_of_{}", "time_{}")
    units = ("s", "sec", "seconds", "min", "minutes", "h", "hour", "hours", "day", "days", "step")
    named = [form.format(stem) for form in forms for stem in stems]
    return named + [f"{stems[0]}_{unit}" for unit in units]


TIME_ROLES = {
    "start": (
        *("start", "start_time", "t_start", "time_start", "begin", "onset", "intime", "time_in"),
        *("start_date", "arrival", "arrive", "entry", "enter", "check_in", "admitted", "in"),
        *_variants("start", "admit", "admitted", "admission", "arrival", "entry", "in", "check_in"),
    ),
    "end": (
        *("end", "end_time", "t_end", "time_end", "stop", "finish", "terminus", "outtime"),
        *("time_out", "end_date", "departure", "depart", "exit", "leave", "check_out"),
        *("discharged", "out"),
        *_variants("end", "disch", "discharge", "departure", "exit", "out", "check_out", "stop"),
    ),
    "duration": (
        *("duration", "length", "stay"),
        *(
            f"duration_{unit}"
            for unit in ("s", "sec", "seconds", "min", "minutes", "h", "hours", "days")
        ),
        *("seconds", "minutes", "hours"),
    ),
    "t": ("t", "time", "timestamp", "contact_time", "datetime", "date_time", "ts"),
    "day": ("date", "day", "daynum"),
    "end_day": (),
}
_STEPS = ("step", "steps", "timestep", "tick", "frame", "snapshot", "iteration", "slot")
_OF_TIME = r"date|time|day|clock|hour|of"
_SIDES = {
    "start": r"^(start|begin|admi|arriv|entr|enter|from|(check)?in$|onset)",
    "end": r"^(end|stop|finish|disch|depart|exit|leav|to$|(check)?out$|until)",
}
_PARTS = (Form.DATE, Form.CLOCK)  # of a moment
_DAYS = {"t": "day", "start": "day", "end": "end_day"}  # the role of each one's date


def timing_columns(table: Table, found: dict[str, str], *, instants: bool) -> dict[str, str]:
    """The columns that say when, by role; none if they do not suffice."""
    found = dict(found)
    if "t" not in found and "start" not in found:
        if "day" in found:
            found["t"] = found.pop("day")
        elif table.has_header and (other := _other_time(table, found)):
            found["t"] = other
    if "start" not in found and "t" in found and ("end" in found or not instants):
        found["start"] = found.pop("t")
    choices: list[tuple[str, ...]] = [("start", "end"), ("start", "duration"), ("t", "duration")]
    if instants:
        choices.append(("t",))
    roles = next((each for each in choices if set(each) <= found.keys()), ())
    if roles == ("t", "duration"):
        raise EpispaceError(
            f"{table.name}: {found['t']} could be the start or the end of each duration. If it is "
            f'the start, set `columns = {{start = "{found["t"]}"}}`; else give `start` and `end`.'
        )
    timing = {role: found[role] for role in roles}
    return _with_dates_and_clocks(table, timing, found) if timing else {}


def counts_steps(column: str) -> bool:
    return bool(set(words_of(column)) & set(_STEPS))


def unit_in(*columns: str) -> str | None:
    """The unit that all these headers end with, as "day" and "start_min" do."""
    units = {unit_called(["", *words_of(column)][-1]) for column in columns}
    return units.pop() if len(units) == 1 else None


def _other_time(table: Table, found: dict[str, str]) -> str | None:
    """The one free column that has a unit or steps in its name, or that holds dates."""
    free = [name for name in table.frame.columns if name not in found.values()]
    dated = [name for name in free if form_of(table.frame[name]) in (Form.DATE, Form.MOMENT)]
    named = [
        name
        for name in free
        if (counts_steps(name) or unit_in(name)) and set(words_of(name)[:-1]) <= {"t", "time"}
    ]
    chosen = [name for name in dated if not is_birthday(name)] or named
    return chosen[0] if len(chosen) == 1 else None


def _with_dates_and_clocks(
    table: Table, timing: dict[str, str], found: dict[str, str]
) -> dict[str, str]:
    moments = [role for role in _DAYS if role in timing]
    ids = {found.get(role) for role in ("i", "j", "weight", "person", "place")}
    free = [name for name in table.frame.columns if name not in {*timing.values(), *ids}]
    if not free or any(form_of(table.frame[timing[r]]) not in _PARTS for r in moments):
        return timing
    dates = [n for n in free if form_of(table.frame[n]) is Form.DATE and not is_birthday(n)]
    clocks = [name for name in free if form_of(table.frame[name]) is Form.CLOCK]
    joined = dict(timing)
    for role in moments:
        column = timing[role]
        if form_of(table.frame[column]) is Form.CLOCK:
            told = found.get(_DAYS[role])
            day = told or _partner(column, role, dates) or joined.get("day")
            if day := day or _only_date(table, column, dates):
                joined[_DAYS[role]] = day
        elif clock := _partner(
            column, role, [name for name in clocks if _side(name) or role == "t"]
        ):
            joined |= {_DAYS[role]: column, role: clock}
    if "day" in joined and "end" in joined and "end_day" not in joined:
        return timing  # a clock time at one end alone
    if "end_day" in joined and "day" not in joined:
        return timing
    if joined.get("end_day") == joined.get("day"):
        joined.pop("end_day", None)
    return joined


def _partner(column: str, role: str, candidates: list[str]) -> str | None:
    """The one that is named for the same end of the interval, or has the same stem."""
    same_stem = [name for name in candidates if _stem(name) == _stem(column)]
    same_side = [name for name in candidates if _side(name) == role]
    return next((each[0] for each in (same_stem, same_side) if len(each) == 1), None)


def _only_date(table: Table, clock: str, dates: list[str]) -> str | None:
    if len(dates) > 1:
        raise EpispaceError(
            f"{table.name}: {clock} holds clock times, and {listing(dates, 'or')} could each be "
            f'their date. Set `columns = {{day = "{dates[0]}"}}`, and `end_day` if the end has its '
            "own."
        )
    return dates[0] if dates else None


def _stem(column: str) -> str:
    return re.sub(_OF_TIME, "", plain_name(column))


def _side(column: str) -> str | None:
    words = [*words_of(column), _stem(column)]
    sides = (side for side, form in _SIDES.items() if any(re.search(form, w) for w in words))
    return next(sides, None)
