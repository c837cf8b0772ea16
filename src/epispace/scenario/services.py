"""Tests and traces: checks of their keys, and what they come to in a space."""

import graphlib
import math
from collections.abc import Sequence

import numpy as np
import polars as pl

from epispace._arrays import Ints
from epispace.engines.common.interventions.actions import TEST, TRACE, Service
from epispace.errors import EpispaceError, listing, located, one_of, suggestion
from epispace.model.durations import is_distribution, parse_distribution
from epispace.model.spec import ModelSpec
from epispace.model.units import SECONDS, in_units
from epispace.readers.table import as_text
from epispace.scenario.intervention_keys import Intervention, as_list
from epispace.spaces.space import Space
from epispace.spaces.structure import Structure

_NEEDS = {
    "from": ("to", "Those who are moved need a compartment to go to"),
    "to": ("from", "Say who is moved"),
    "by": ("quarantine", "It is the share of contact that a quarantine cuts"),
    "max_wait": ("per_day", "Only a capacity makes anybody wait"),
    "count": ("every", "It is how many a round of screening tests"),
}
_EXCLUDES = {"same": ("lookback", "min_contact", "met_in"), "every": ("on",)}


def check_service_keys(given: Intervention) -> None:
    keys = given.keys_given
    for key, (needed, why) in _NEEDS.items():
        if key in keys and needed not in keys:
            raise EpispaceError(f"it has `{key}` but no `{needed}`. {why}: add `{needed}`.")
    for key, others in _EXCLUDES.items():
        for other in keys.intersection(others) if key in keys else ():
            raise EpispaceError(
                f"it has both `{key}` and `{other}`. Give one of them; for both, add a second "
                f"{given.action}."
            )
    may_look_in_layers = given.effect == TRACE and not keys & {"same", "met_in"}
    if "layers" in keys and "quarantine" not in keys and not may_look_in_layers:
        raise EpispaceError(
            "`layers` are those that a quarantine cuts. Add `quarantine`, or leave them out."
        )
    if given.effect == TEST and not keys & {"on", "every", "per_day"}:
        raise EpispaceError(
            "it does not say whom to test. Add `on` (a transition, such as the onset of symptoms), "
            "`every` (screening in rounds) or `per_day` (so many at random)."
        )
    for key in keys & {"fraction", "max_wait"} if given.screens_daily else ():
        raise EpispaceError(
            f"`per_day` alone tests so many at random, and leaves `{key}` nothing to do. Leave "
            "it out, or add `every` or `on`."
        )


def check_services(interventions: Sequence[Intervention], model: ModelSpec) -> None:
    """``model`` has a transition for each move."""
    services = {each.name: each for each in interventions if each.is_service}
    for each in services.values():
        with located(each.name):
            _in_model(each, model, list(services))
            is_followed = any(each.name in as_list(other.on) for other in services.values())
            if each.effect == TRACE and not (each.keys_given & {"quarantine", "to"} or is_followed):
                raise EpispaceError(
                    "it does nothing to the contacts. Add `quarantine`, or `from` and `to`."
                )
    # A test takes nobody who is waiting for it, which bounds any loop through a test and a trace.
    follows = {
        name: [other for other in as_list(each.on) if other in services]
        for name, each in services.items()
    }
    alike = {
        k: [n for n in v if services[n].effect == services[k].effect] for k, v in follows.items()
    }
    try:
        graphlib.TopologicalSorter(alike).prepare()
    except graphlib.CycleError as error:
        names = list(dict.fromkeys(error.args[1]))
        what = "sets itself off" if len(names) == 1 else "set each other off"
        raise EpispaceError(
            f"{listing(names)} {what}, without end. Change `on`; for each further step, add an "
            "intervention."
        ) from None


def service_of(
    given: Intervention,
    services: Sequence[str],
    model: ModelSpec,
    space: Space,
    met_in: tuple[int, ...] | None,
) -> Service:
    service = _in_model(given, model, services)
    if given.same is not None:
        return service._replace(alike=_circles(given.same, space))
    if given.effect == TEST:
        return service
    if not has_times(space):
        return service._replace(lookback=0.0, min_contact=0.0, met_in=met_in)
    if given.lookback is None:
        raise EpispaceError(
            'it does not say whose contacts count. Add `lookback`, such as "2 days"; or `same`, '
            'such as "household".'
        )
    return service._replace(met_in=met_in)


def has_times(space: Space) -> bool:
    return Structure(space).family in ("contacts", "visits")


def _in_model(given: Intervention, model: ModelSpec, services: Sequence[str]) -> Service:
    def length(key: str) -> float:
        value = getattr(given, key)
        may_be_zero = key != "every"
        return (
            0.0 if value is None else in_units(key, value, model.time_unit, may_be_zero=may_be_zero)
        )

    on = [
        k
        for name in as_list(given.on)
        if name not in services
        for k in _flows(name, model, services)
    ]
    if given.lookback is not None and length("min_contact") > length("lookback"):
        raise EpispaceError(
            f"`min_contact` is {length('min_contact'):g} {model.time_unit}s, which is longer than "
            'the `lookback`, so nobody would be found. For minutes, write "15min".'
        )
    return Service(
        name=given.name,
        on=tuple(on),
        after=tuple(name for name in as_list(given.on) if name in services),
        skip=tuple(model.index("skip", name) for name in as_list(given.skip)),
        delay=_delay(given.delay, model),
        day=SECONDS["day"] / SECONDS[model.time_unit],
        per_day=given.per_day or math.inf,
        max_wait=math.inf if given.max_wait is None else length("max_wait"),
        quarantine=length("quarantine"),
        moves=tuple(map(model.flows.index, given.flows)),
        lookback=length("lookback"),
        min_contact=length("min_contact"),
        every=length("every"),
        screens_daily=given.screens_daily,
        positive=_chances(given, model) if given.effect == TEST else (),
    )


def _flows(name: str, model: ModelSpec, services: Sequence[str]) -> list[int]:
    """The name of a transition with branches stands for them all."""
    if name in model.flows:
        return [model.flows.index(name)]
    branches = [k for k, flow in enumerate(model.flows) if flow.partition(" ->")[0] == name]
    if branches and name not in model.compartments:
        return branches
    known = list(dict.fromkeys([*model.flows, *services]))
    cure = suggestion(name, known)
    if name in model.compartments:
        into = np.flatnonzero(model.tables.target == model.compartments.index(name))
        ways = listing((f'"{model.flows[k]}"' for k in into), "or") if len(into) else "a transition"
        cure = f" {name} is a compartment; for those who enter it, name {ways}."
    roles = zip(model.flows, model.tables.source, model.tables.target, strict=True)
    for flow, source, target in roles:
        if name.replace(" ", "") == f"{model.compartments[source]}->{model.compartments[target]}":
            cure = f' That one is called "{flow}".'
    choices = listing((f'"{each}"' for each in known), "or")
    raise EpispaceError(
        f'`on` is "{name}", but it must be a transition, a move, a test or a trace: '
        f"{choices}.{cure}"
    )


def _delay(given: float | str, model: ModelSpec) -> tuple[int, float, float]:
    text = given.strip().removeprefix("after ") if isinstance(given, str) else ""
    if not is_distribution(text):
        return 0, in_units("delay", given, model.time_unit, may_be_zero=True), 0.0
    with located("`delay`"):
        drawn = parse_distribution(text, "delay")
        if any(each.names or not each.is_constant for each in drawn.arguments):
            raise EpispaceError(
                "names are not supported in it. Write numbers, in the model's unit of time."
            )
        if fault := drawn.fault({}):
            raise EpispaceError(fault.format("").replace('"after fixed(...)"', "a number"))
    first, second, *_ = [float(each({})) for each in drawn.arguments * 2]
    return drawn.form, first, second


def _chances(given: Intervention, model: ModelSpec) -> tuple[float, ...]:
    if not model.known_infected:
        raise EpispaceError(
            "a test must know who is infected, and the transitions do not show that. Set "
            "`infected` in the model."
        )
    table = given.sensitivity
    if not isinstance(table, dict):
        table = dict.fromkeys(model.infected, table)
    for name in table:
        model.index("sensitivity", name)
    if missing := [name for name in model.infected if name not in table]:
        raise EpispaceError(
            f"`sensitivity` lacks {listing(missing)}, whose members are infected. Give each a "
            "chance, which may be 0."
        )
    return tuple(float(table.get(name, 1 - given.specificity)) for name in model.compartments)


def _circles(name: str, space: Space) -> Ints:
    """For each person, the next who has the same value; their own number if nobody has."""
    table = Structure(space).attributes
    assert table is not None
    column = table[one_of("`same`", name, table.columns)]
    if column.dtype.is_nested():
        raise EpispaceError(
            f'`same` is "{name}", which holds lists. Name a column of plain values.'
        )
    values = column.fill_nan(None) if column.dtype.is_float() else as_text(column)
    labels = values.rank("dense").cast(pl.Int64).fill_null(0).to_numpy()
    order = np.argsort(labels, kind="stable")
    in_order = labels[order]
    is_last = np.append(in_order[1:] != in_order[:-1], True)
    following = np.where(is_last, np.searchsorted(in_order, in_order), np.arange(1, len(order) + 1))
    circles = np.empty(len(order), np.int32)
    circles[order] = np.where(in_order == 0, order, order[following])
    return circles
