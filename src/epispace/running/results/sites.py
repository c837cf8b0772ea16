"""Where infections happen among visits, and to whom."""

import itertools
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import polars as pl

from epispace._arrays import Array, Ints
from epispace.engines.common.problem import Arrays, Output
from epispace.readers.table import plain_name
from epispace.running.planning.jobs import Job
from epispace.spaces.individuals.layers import numbered_layers
from epispace.spaces.individuals.visits import Visits
from epispace.spaces.space import labels_array

_KINDS = ("kind", "type", "category", "designation", "class")
_GROUPS = ("group", "job", "role", "occupation", "department", "team", "designation", "type")
_AGES = (0, 5, 13, 18, 30, 45, 65)
_MOST_GROUPS = 30

Labels = tuple[dict[str, tuple[str, Array, dict[str, str]]], Ints | None]  # and each one's group
# Making them for a large town takes as long as a small outbreak.
_labels: WeakKeyDictionary[Visits, Labels] = WeakKeyDictionary()


def with_sites(job: Job) -> Job:
    """The job, also counting cases by place and by person where there are places."""
    problem = job.task.problem
    if not isinstance(job.scenario.space, Visits):
        return job
    return replace(
        job,
        task=job.task._replace(problem=replace(problem, record=problem.record | {Output.SITES})),
    )


def cases_by_site(job: Job, arrays: Arrays) -> tuple[dict[str, Any], dict[str, Any]]:
    """Variables and coordinates. The cases are means over runs, without the first ones."""
    space = job.scenario.space
    assert isinstance(space, Visits)
    if space not in _labels:
        _labels[space] = _labels_of(space)
    coords, membership = _labels[space]
    meaning = {"long_name": "mean infections"}
    found: dict[str, Any] = {
        "place_cases": ("place", arrays["sum_place_cases"] / job.runs, meaning)
    }
    if membership is not None:
        cases = np.bincount(membership, arrays["sum_person_cases"]) / job.runs
        found["group_cases"] = "group", cases, meaning
        found["group_size"] = "group", np.bincount(membership)
    return found, {
        name: (dim, values.copy(), attrs) for name, (dim, values, attrs) in coords.items()
    }


def _labels_of(space: Visits) -> Labels:
    coords = {"place": ("place", labels_array(space.places["id"]), dict[str, str]())}
    if (kinds := _grouping(space.places, _KINDS)) is not None:
        coords["place_kind"] = "place", kinds.to_numpy().astype(str), {"long_name": kinds.name}
    if (groups := _grouping(space.people, _GROUPS)) is None:
        return coords, None
    names, membership = numbered_layers(groups)
    coords["group"] = "group", np.array(names, str), {"long_name": groups.name}
    return coords, membership


def _grouping(table: pl.DataFrame, usual: tuple[str, ...]) -> pl.Series | None:
    """A column with a usual name; else bands of age; else the first with a few kinds of text."""
    by_name = {
        plain_name(column.name): column for column in table[:, 1:] if not column.dtype.is_nested()
    }
    texts = [column for column in by_name.values() if column.dtype == pl.String]
    candidates = [by_name[name] for name in usual if name in by_name]
    if "age" in by_name and by_name["age"].dtype.is_numeric():
        bands = pl.Series(
            "age",
            [f"{a:2} to {b - 1}" for a, b in itertools.pairwise(_AGES)] + [f"{_AGES[-1]} and over"],
        )
        candidates.append(
            bands.gather(
                pl.Series(
                    np.searchsorted(_AGES, by_name["age"].fill_null(0).clip(0), "right") - 1
                ).set(by_name["age"].is_null(), None)
            )
        )
    for column in (*candidates, *texts):
        if plain_name(column.name) == usual[0] or 1 < column.n_unique() <= _MOST_GROUPS:
            return column.cast(pl.String).fill_null("unknown")
    return None
