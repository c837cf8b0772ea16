"""The transmission tree: a row for each case, linked to the case that caused it."""

from typing import NamedTuple

import numpy as np
import polars as pl
import xarray as xr

from epispace._arrays import Bools, Floats, Ints
from epispace._compiling import inlined, kernel
from epispace._forking import require_polars
from epispace._memory import require_memory
from epispace.analysis.answer import Answer
from epispace.analysis.summaries.events import labels_at, or_null, people_at, when, where
from epispace.analysis.summaries.summarize import result_of
from epispace.errors import EpispaceError, listing
from epispace.model.tables import NOBODY
from epispace.running.planning.methods import METHODS, Feature

_BYTES_PER_CASE = 250  # the columns, and the arrays that they are made from


class Events(NamedTuple):
    time: Floats
    person: Ints
    by: Ints
    was_infected: Bools  # the person, before the event
    is_infected: Bools  # and after it
    is_by_infected: Bools


class Cases(NamedTuple):
    """An entry for each row of the tree; `NOBODY` or NaN for none."""

    person: Ints
    event: Ints
    parent: Ints  # the row of the infector's case
    generation: Ints
    ended: Floats


class Spans(NamedTuple):
    """[run, begin or end]."""

    first_cases: Ints  # among the rows; the run's new cases follow them
    events: Ints


def transmission_tree(result: xr.Dataset | Answer) -> pl.DataFrame:
    """Who infected whom: a row for each case that ``result.cases`` counts, in order of time.

    The result must be made with ``record="events"``. Somebody who is infected again is a new case.
    ``case`` numbers the cases of a ``run`` from 0. ``person`` became one at ``time`` by the
    ``transition``, which is null for the first cases, and stopped being infected at ``ended``,
    which is null if the run ended first. ``infector`` is who was met or the parent, and
    ``infector_case`` their latest case. A case without one is of ``generation`` 0.
    ``generation_interval`` is the time since the infector was infected, and ``offspring`` how many
    cases this one had caused when the run ended. ``date``, ``place``, ``layer`` and a lattice's
    coordinates are as in `event_table`.

    In runs that go on from an earlier result, the cases from before have a null ``time``. Of those
    that were already over, only the number is known, so the rest of their rows is null too.
    """
    require_polars()
    result = result_of(result)
    _check(result)
    runs = np.atleast_1d(result["run"].values)
    sizes = np.atleast_1d(result["cases"].values).astype(np.int64)
    total = int(sizes.sum())
    require_memory(
        _BYTES_PER_CASE * total,
        f"a tree of {total:,} cases",
        "Make fewer runs, or choose some, as with `result.isel(run=slice(10))`.",
    )
    begins = np.cumsum(sizes) - sizes
    events = _events(result)
    cases, is_known = _traced(result, events, runs, sizes)

    def of_events(values: Ints | Floats, otherwise: float) -> np.ndarray:
        return np.append(values, otherwise)[cases.event]

    # Those who are infected when runs go on from an earlier result were infected before.
    goes_on = result["first_case_run"].attrs["time"] > 0
    time = of_events(events.time, np.nan if goes_on else 0.0)
    has_parent = cases.parent != NOBODY
    offset = np.repeat(begins, sizes)
    offspring = np.bincount(cases.parent[has_parent], minlength=total)
    interval = np.where(has_parent, time - time[cases.parent], np.nan)
    transition = of_events(result["event_transition"].values, NOBODY)
    return pl.DataFrame(
        {
            "run": np.repeat(runs, sizes),
            "case": np.arange(total) - offset,
            "person": people_at(result, cases.person),
            **when(result, time),
            "ended": pl.Series(cases.ended, nan_to_null=True),
            "transition": labels_at(result["transition"], transition),
            "infector": people_at(result, of_events(events.by, NOBODY)),
            "infector_case": or_null(np.where(has_parent, cases.parent - offset, NOBODY)),
            "generation": or_null(np.where(is_known, cases.generation, NOBODY)),
            "generation_interval": pl.Series(interval, nan_to_null=True),
            "offspring": or_null(np.where(is_known, offspring, NOBODY)),
            **where(result, cases.person, cases.event),
        }
    )


def has_tree(result: xr.Dataset) -> bool:
    """Not if it has lost some of its parts, as by a choice of transitions."""
    needed = "event_time", "cases", "first_case_run", "transition_to"
    if not all(name in result for name in needed):
        return False
    return result["transition"].size == result["transition_to"].attrs["transitions"]


def _check(result: xr.Dataset) -> None:
    if has_tree(result):
        return
    attrs = result.attrs
    if attrs.get("kind") != "run":
        raise EpispaceError(
            f"a transmission tree needs the result of a run, and this is from `{attrs['kind']}`. "
            'Give what `simulate` returns with `record = "events"`.'
        )
    if "event_time" not in result:
        able = [each.space for each in METHODS if Feature.EVENTS in each.features]
        raise EpispaceError(
            f"this result, by the {attrs['method']} method on a {attrs['space']} space, has no "
            'events. Make it with `record = "events"`, which the "exact" method supports on these '
            f"spaces: {listing(able)}."
        )
    if not attrs["infected"]:
        raise EpispaceError(
            "no compartment of this model counts as infected, so it has no cases. Name them in "
            "the model, as the list `infected`."
        )
    raise EpispaceError(
        f"this result, from epispace {attrs['version']}, does not hold its first cases and what "
        "each transition does. Run its scenario again, and keep all of its variables and "
        "transitions. `event_table` still gives the events of a whole result."
    )


def _events(result: xr.Dataset) -> Events:
    infected = result.attrs["infected"].split()
    transition = result["event_transition"].values
    return Events(
        *(result[f"event_{name}"].values for name in ("time", "person", "by")),
        *(
            np.isin(result[f"transition_{role}"].values, infected).ravel()[transition]
            for role in ("from", "to", "by")
        ),
    )


def _spans(of_entries: Ints, runs: Ints) -> Ints:
    return np.stack([np.searchsorted(of_entries, runs, side) for side in ("left", "right")], 1)


def _traced(result: xr.Dataset, events: Events, runs: Ints, sizes: Ints) -> tuple[Cases, Bools]:
    """Also which rows are known. A run has those that were over, its first cases, and the rest."""
    of_events = _spans(result["event_run"].values, runs)
    of_first = _spans(result["first_case_run"].values, runs)
    made = np.append(0, np.cumsum(events.is_infected & ~events.was_infected))
    new, first = np.diff(made[of_events]).ravel(), np.diff(of_first).ravel()
    over = sizes - first - new
    goes_on = result["first_case_run"].attrs["time"] > 0
    if (over < 0).any() or (over.any() and not goes_on):
        raise EpispaceError(
            "this result's events do not add up to its `cases`, so some were taken out or changed. "
            "Give the whole result, or choose among its runs with `result.sel(run=...)`."
        )
    part = np.repeat(np.tile([0, 1, 2], len(runs)), np.stack([over, first, new], 1).ravel())
    total = len(part)
    cases = Cases(
        person=np.full(total, NOBODY),
        event=np.full(total, NOBODY),
        parent=np.full(total, NOBODY),
        generation=np.zeros(total, np.int64),
        ended=np.full(total, np.nan),
    )
    among_first = np.arange(first.sum()) + np.repeat(of_first[:, 1] - np.cumsum(first), first)
    cases.person[part == 1] = result["first_case_person"].values[among_first]
    new_from = np.cumsum(sizes) - new
    most = max(each.max(initial=0) for each in (events.person, events.by, cases.person))
    latest = np.full(most + 1, NOBODY)
    _trace(events, Spans(np.stack([new_from - first, new_from], 1), of_events), cases, latest)
    return cases, part > 0


@kernel
def _trace(events: Events, spans: Spans, cases: Cases, latest: Ints) -> None:
    """One pass over the events, which keeps the row of each person's ``latest`` case.

    A row from before the run's own is left over from another run, and so stands for none.
    """
    for run in range(len(spans.events)):
        begin, end = spans.first_cases[run, 0], spans.first_cases[run, 1]
        unnamed, row = begin, end
        while unnamed < end and cases.person[unnamed] != NOBODY:
            latest[cases.person[unnamed]] = unnamed
            unnamed += 1
        for event in range(spans.events[run, 0], spans.events[run, 1]):
            person, by = events.person[event], events.by[event]
            if events.was_infected[event]:
                unnamed += _name(cases, latest, person, begin, unnamed, end)
            if events.is_by_infected[event]:
                unnamed += _name(cases, latest, by, begin, unnamed, end)
            if events.is_infected[event] and not events.was_infected[event]:
                cases.person[row], cases.event[row] = person, event
                if by != NOBODY and latest[by] >= begin:
                    cases.parent[row] = latest[by]
                    cases.generation[row] = cases.generation[latest[by]] + 1
                latest[person] = row
                row += 1
            elif events.was_infected[event] and not events.is_infected[event]:
                cases.ended[latest[person]] = events.time[event]


@inlined
def _name(cases: Cases, latest: Ints, person: int, begin: int, unnamed: int, end: int) -> bool:
    """A well-mixed run numbers a first case only when they take part, already infected."""
    if latest[person] >= begin or unnamed == end:
        return False
    cases.person[unnamed] = person
    latest[person] = unnamed
    return True
