"""A space's transfers on the clock of a run."""

import datetime as dt

import numpy as np

from epispace.errors import counted
from epispace.model.units import SECONDS
from epispace.scenario.spec import ScenarioSpec
from epispace.spaces.places.strata import Transfers

_EPOCH = dt.datetime(1970, 1, 1)


def plan_transfers(scenario: ScenarioSpec) -> tuple[Transfers | None, list[str]]:
    """Those that are yet to come when the runs begin, and notices."""
    strata = scenario.structure.strata
    if strata is None or (given := strata.transfers) is None or not len(given.time):
        return None, []
    time = given.time
    if given.is_dated:
        time = (time - _time_zero(scenario, given)) / SECONDS[scenario.model.time_unit]
    elif given.unit:
        time = time * SECONDS[given.unit] / SECONDS[scenario.model.time_unit]
    notices = []
    if early := int((time < 0).sum()):
        notices.append(f"Left out {counted(early, 'transfer')} from before time 0.")
    if time[0] > scenario.until:
        notices.append(
            f"The first transfer is at time {time[0]:,.10g}, after the runs end. Check the unit of "
            "the transfers' times, or `run.start`."
        )
    elif time[-1] < 0.9 * scenario.until:
        notices.append(f"The transfers end at time {time[-1]:,.10g}, and none is made after that.")
    first = np.searchsorted(time, scenario.begins, "right" if scenario.begins else "left")
    return Transfers(time[first:], *(each[first:] for each in given[1:5])), notices  # type: ignore[arg-type]


def _time_zero(scenario: ScenarioSpec, transfers: Transfers) -> float:
    if (start := scenario.model.calendar.start) is not None:
        return (start - _EPOCH).total_seconds()
    return transfers.time[0] // SECONDS["day"] * SECONDS["day"]


def describe_clock(scenario: ScenarioSpec, transfers: Transfers) -> str:
    if not transfers.is_dated:
        return f"The transfers' times are in {scenario.model.time_unit}s."
    zero = _EPOCH + dt.timedelta(seconds=_time_zero(scenario, transfers))
    hint = "" if scenario.model.calendar.start else ", their first date (`run.start` changes that)"
    return f"The transfers' dates count from {zero:%Y-%m-%d}{hint}."
