"""An earlier result as the start of new runs."""

import hashlib
import json
import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from epispace._arrays import Array
from epispace.engines.common.going_on import in_state
from epispace.engines.common.start import Earlier, Start
from epispace.errors import EpispaceError, listing
from epispace.model.spec import ModelSpec
from epispace.spaces.places.continuum import Continuum
from epispace.spaces.places.patches import Patches, as_densities
from epispace.spaces.space import Space
from epispace.spaces.structure import Structure
from epispace.storage.results import calendar_of, load

_OF_EACH_RUN = (
    "counts",
    "flows",
    "final",
    "cases",
    "peak",
    "peak_time",
    "fields",
    "intervention_start",
)

_LOCAL = ("local_cases", "local_arrival")


class GoingOn(Mapping[str, Any]):
    """It stands where the table [initial] does, and places nobody."""

    def __init__(self, source: Any, folder: Path = Path()) -> None:
        is_held = isinstance(source, xr.Dataset)
        self.is_held = is_held
        self.name = "<Dataset>" if is_held else str(folder / os.path.expanduser(source))  # noqa: PTH111
        result = source if is_held else load(self.name)
        if "run" in result.coords and "run" not in result.dims:
            result = _as_ensemble(result)
        has_runs = "final" in result and result["final"].dims == ("run", "compartment")
        if result.attrs.get("kind") != "run" or not has_runs or "time" not in result.dims:
            raise EpispaceError(
                "`initial` is a result, but not the whole result of a run. Give what `simulate` "
                "returned, or what `epispace run --out` wrote. To go on from an earlier time, cut "
                "it there, as with `result.sel(time=slice(0, 10))`."
            )
        self.result = result if is_whole(result) else _cut_short(result)
        self.time = float(result["time"][-1])
        self.runs = result.sizes["run"]

    def __getitem__(self, key: str) -> Any:
        raise KeyError(key)

    def __iter__(self) -> Iterator[str]:
        return iter(())

    def __len__(self) -> int:
        return 0

    def __bool__(self) -> bool:
        return True

    @property
    def digest(self) -> str:
        found = hashlib.sha256(self.result["final"].values.tobytes() + repr(self.time).encode())
        if "fields" in self.result:
            found.update(self.result["fields"].isel(time=-1).values.tobytes())
        return found.hexdigest()


def _as_ensemble(one_run: xr.Dataset) -> xr.Dataset:
    names = [name for name in _OF_EACH_RUN if name in one_run]
    return one_run[names].expand_dims("run").assign_attrs(one_run.attrs)


def end_of_runs(result: xr.Dataset) -> float:
    return calendar_of(result).time("until", json.loads(result.attrs["scenario"])["run"]["until"])


def is_whole(result: xr.Dataset) -> bool:
    return math.isclose(float(result["time"][-1]), end_of_runs(result))


def _cut_short(result: xr.Dataset) -> xr.Dataset:
    """Its outcomes are still those of the end, so they are worked out again from its curves."""
    if "counts" not in result:
        raise EpispaceError(
            "the earlier result was cut short, and holds only summaries of the time at which it "
            'now ends. Make it with `keep = "curves"`, or with that `until`.'
        )
    counts = result["counts"]
    end = float(result["time"][-1])
    cut = result.drop_vars(["cases", "peak", "peak_time", *_LOCAL], errors="ignore")
    cut["final"] = counts.isel(time=-1, drop=True)
    if "intervention_start" in cut:
        cut["intervention_start"] = cut["intervention_start"].where(lambda began: began < end)
    return cut


def as_initial(given: Any, folder: Path = Path()) -> Any:
    return GoingOn(given, folder) if isinstance(given, xr.Dataset | str | os.PathLike) else given


def resolve_earlier(
    initial: GoingOn, model: ModelSpec, space: Space, runs: int | None, *, whole: bool, people: bool
) -> Start:
    """``runs`` is None for equations, which go on from the mean. ``people`` is for individuals."""
    result = initial.result
    states = _states(initial, model, space)
    _check_held(initial, model, states)
    if runs is not None and 1 < initial.runs < runs:
        raise EpispaceError(
            f"`run.runs` is {runs:,}, but the earlier result has only {initial.runs:,} to go on "
            "from. Make more of those, or fewer of these."
        )
    if whole and states.dtype.kind == "f" and (states != states.round()).any():
        raise EpispaceError(
            f"the earlier result, by the {result.attrs['method']} method, holds parts of "
            'individuals, and this method counts whole ones. Use the "deterministic" method.'
        )
    history = [*_history(result, model), *_local_history(result, space)]
    mean = states.mean(axis=0)
    if runs is None:
        states = mean[None]
        history = [None if each is None else each.mean(0, keepdims=True) for each in history]
    elif people:
        states = states.argmax(axis=1).astype(np.int8)
    blank = Start(space.size, len(model.compartments), 0, (), Structure(space).capacity)
    is_healthy = model.tables.people & ~model.tables.infected
    background = int(np.argmax(mean.sum(axis=1) * is_healthy))
    start = replace(in_state(blank, mean), background=background)
    return replace(start, earlier=Earlier(states, *history))


def _history(result: xr.Dataset, model: ModelSpec) -> list[Array | None]:
    """The cases, the peak and its time. In a result that was cut short, the peak is as recorded."""
    infected = list(model.known_infected or ())
    if not infected or result.attrs["infected"].split() != infected:
        return [None] * 3
    if "cases" in result:
        return [result[name].values for name in ("cases", "peak", "peak_time")]
    making = [
        name for name, is_so in zip(model.flows, model.tables.makes_case, strict=True) if is_so
    ]
    if result["time"][0] or not {*making} <= {*result["transition"].values}:
        raise EpispaceError(
            "the earlier result was cut short, and no longer shows how many cases there were. Keep "
            "its time 0 and the names of its transitions, or make it with an earlier `until`."
        )
    level = result["counts"].sel(compartment=infected).sum("compartment").values
    cases = level[:, 0] + result["flows"].sel(transition=making).values[:, -1].sum(axis=1)
    return [cases, level.max(axis=1), result["time"].values[level.argmax(axis=1)]]


def _local_history(result: xr.Dataset, space: Space) -> list[Array | None]:
    if Structure(space).cells is None:
        return [None] * len(_LOCAL)
    runs = result["final"].shape[0]
    return [result[name].values.reshape(runs, -1) if name in result else None for name in _LOCAL]


def _states(initial: GoingOn, model: ModelSpec, space: Space) -> Array:
    """[run, compartment, place]."""
    result = initial.result
    names = result["compartment"].values.tolist()
    unknown = [name for name in names if name not in model.compartments]
    if unknown and result["final"].sel(compartment=unknown).any():
        raise EpispaceError(
            f"the earlier result has members of {listing(unknown)}, which this model lacks. Add a "
            "transition, or keep the intervention that moved them there."
        )
    if result.attrs["time_unit"] != model.time_unit:
        raise EpispaceError(
            f"the earlier result is in {result.attrs['time_unit']}s, and this model in "
            f"{model.time_unit}s. Give both one `time_unit`."
        )
    if abs(result.attrs["population"] - space.size) > 1e-9 * space.size:
        raise EpispaceError(
            f"the earlier runs began with {result.attrs['population']:,.12g} people, and this "
            f"space has {space.size:,.12g}. Give the same one: the runs bring their own births."
        )
    found = result["final"].values[:, :, None]
    if Structure(space).axes:
        found = _fields(initial, space)
    states = np.zeros((len(found), len(model.compartments), found.shape[2]), found.dtype)
    for k, name in enumerate(names):
        if name not in unknown:
            states[:, model.compartments.index(name)] = found[:, k]
    return states


def _fields(initial: GoingOn, space: Space) -> Array:
    result = initial.result
    structure = Structure(space)
    if "fields" not in result:
        raise EpispaceError(
            f"the earlier result does not hold who is where, which a {space.kind} space needs. "
            'Make it with `record = "fields"`; a long `run.every` keeps it small.'
        )
    last = result["fields"].isel(time=-1)
    if structure.family == "groups" and last.dims[2:-1]:
        last = last.sum(last.dims[2:-1])
    finer = structure.finer
    is_refined = isinstance(space, Continuum) and isinstance(finer, Patches)
    is_refined = is_refined and result.attrs["space"] == Patches.kind
    axes = Structure(finer).axes if is_refined and finer else structure.axes
    is_same = last.dims[2:] == tuple(axes) and all(
        np.array_equal(last[name].values, values) for name, values in axes.items()
    )
    holds_counts = result.attrs["space"] in (Patches.kind, Continuum.kind, "groups")
    if not is_same or holds_counts != (structure.capacity is not None):
        raise EpispaceError(
            "the earlier result has other people or places than this space. Give the same space."
        )
    found = last.values.reshape(*last.shape[:2], -1)
    if is_refined and isinstance(finer, Patches):
        found = np.array([[as_densities(finer, row).ravel() for row in run] for run in found])
    return found * structure.cell_area if isinstance(space, Continuum) else found


def _check_held(initial: GoingOn, model: ModelSpec, states: Array) -> None:
    tables = model.tables
    for each, source in zip(tables.transitions, tables.source, strict=True):
        if each.duration and states[:, source].any():
            raise EpispaceError(
                f"the earlier result does not hold the timers of those in {each.source}, so going "
                f"on with the drawn duration of {each.place} is not supported. Make the whole run "
                "at once, and change it on the way with an intervention."
            )
    if model.drawn:
        raise EpispaceError(
            f"the earlier result does not hold the {listing(model.drawn)} that each person drew, "
            "so going on from it is not supported. Make the whole run at once."
        )
