"""What every analysis of counts does first: take its scenario, and read the counts beside it."""

import contextlib
import datetime as dt
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from epispace.analysis.inference.observations import Observations, read_observations
from epispace.analysis.inference.periods import by_period
from epispace.analysis.setting import refuse_unused
from epispace.errors import EpispaceError
from epispace.model.dates import as_moment
from epispace.model.model import Model
from epispace.running.results import dataset
from epispace.running.resuming import seeded_for
from epispace.running.simulate import Subject
from epispace.scenario.scenario import as_scenario
from epispace.scenario.spec import ScenarioSpec
from epispace.spaces.places.strata import Strata
from epispace.spaces.space import Space
from epispace.storage.folder import Folder

if TYPE_CHECKING:
    from epispace.analysis.inference.filtering.study import Study

_OF_RUNS = "until", "runs", "every", "record", "keep", "major"


def read_counts(
    command: str,
    subject: tuple[Subject, Space | None, Mapping[str, Any]],
    data: Any,
    reading: tuple[Any, Any, Any, Any],
    folder: Folder | None,
) -> tuple[ScenarioSpec, Observations]:
    """``reading`` is what to observe, the start, the columns and the period."""
    model, space, options = subject
    observe, start, columns, period = reading
    given = set(options)
    needs_end = isinstance(model, Model) and options.get("until") is None
    options = {**options, "until": 1} if needs_end else dict(options)
    if isinstance(model, Model) and isinstance(start, dt.date | str):
        options |= _as_calendar(start)
    scenario = seeded_for(as_scenario(model, space, options), folder)
    if command != "fit":
        refuse_unused(command, _OF_RUNS, given, scenario)
    if scenario.begins:
        raise EpispaceError(
            f"`{command}` does not support going on from an earlier result. Give counts."
        )
    _check_start(start, scenario)
    model_seen = scenario.model_with_moves
    seen = read_observations(data, model_seen, observe, start, columns, scenario.space)
    seen = seen if period is None else by_period(seen, period, model_seen.time_unit)
    _check_transfers(scenario, seen)
    return scenario.with_options(until=float(seen.time.max())) if needs_end else scenario, seen


def study_attributes(
    kind: str, study: "Study", assumed: Iterable[str], noticed: Iterable[str]
) -> dict[str, Any]:
    remarks = [*study.assumed, *assumed], [*study.noticed, *noticed]
    start = {"start": study.calendar.spell(0)} if study.calendar.start else {}
    return dataset.attributes(kind, study.scenario, *remarks) | start


def _as_calendar(start: Any) -> dict[str, Any]:
    """A model's own dates count from it too. Other spellings are for the data's reader."""
    with contextlib.suppress(EpispaceError):
        if as_moment(start):
            return {"start": start}
    return {}


def _check_start(start: Any, scenario: ScenarioSpec) -> None:
    own = scenario.model.calendar.start
    if own and _as_calendar(start) and as_moment(start) != own:
        raise EpispaceError(
            f"`start` is {start}, but `run.start` is {scenario.options.start}, and both are the "
            "date of time 0. Leave out one of them."
        )


def _check_transfers(scenario: ScenarioSpec, seen: Observations) -> None:
    """Without a calendar, each table of dates would count from its own first."""
    moves = (scenario.structure.strata or Strata()).transfers
    if moves is not None and moves.is_dated and seen.is_dated and not scenario.model.calendar.start:
        raise EpispaceError(
            "both the counts and the `transfers` have dates. Set `run.start` to the date of time "
            "0, so that they share a calendar."
        )
