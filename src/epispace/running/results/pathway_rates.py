"""Gives a result its `Pathways`: the rate of each link, from the model where that settles it.

Where it does not, as for the number who are susceptible, a cut, or a rate that differs by age, the
link is marked to be measured from the flows.
"""

from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from epispace._arrays import Floats
from epispace.engines.common.interventions.actions import CUT, Action
from epispace.model.formulas.expression import TIME, Count, Expression
from epispace.model.spec import ModelSpec
from epispace.model.tables import NOBODY, Tables
from epispace.running.planning.jobs import Job
from epispace.running.results.pathway_groups import mean_rate, obstacle, rt_by_group
from epispace.running.results.pathway_losses import edge_losses, uncounted_losses
from epispace.running.results.pathways import (
    Link,
    Path,
    Pathways,
    Undefined,
    find_paths,
    find_relapses,
)

_WITHIN = (np.arange(8) + 0.5) / 8  # where a rate is sampled, between two recorded times
_ALIKE = 0.01  # how far people's rates may differ, and count as one


def with_pathways(result: xr.Dataset, job: Job) -> xr.Dataset:
    has_steps = job.task.problem.step is not None and job.task.problem.pace is None
    is_stepped = has_steps and job.task.method.step_rule is not None
    return described(result, job.model, job, has_steps=is_stepped)


def described(
    result: xr.Dataset, model: ModelSpec, job: Job | None = None, *, has_steps: bool = False
) -> xr.Dataset:
    """With the attribute ``pathways``, and ``pathway_rates`` if some of them vary."""
    makes_case = [model.flows[k] for k in np.flatnonzero(model.tables.makes_case)]
    if not model.known_infected or not ("counts" in result or "batch_counts" in result):
        why_not = "the model has no infection"
        if model.known_infected is None:
            why_not = "the transitions do not show who is infected. Name them in `infected`"
        elif model.known_infected:
            why_not = "some of the runs were stored without their flows. Make them again"
        return result.assign_attrs(
            pathways=Pathways(makes_case, [], [], [], [], why_not=why_not).as_text()
        )
    try:
        if model.uncertain:
            raise Undefined("each run has parameters of its own. Give the uncertain ones a value")
        found, varying = _Rates(result, model, job, has_steps).pathways(makes_case)
    except Undefined as why:
        found, varying = Pathways(makes_case, [], [], [], [], why_not=str(why)), []
    result = result.assign_attrs(pathways=found.as_text())
    if not varying:
        return result
    # As sums, so that a result with some of its times left out still has the mean between them.
    areas = np.stack(varying, axis=1) * np.diff(result["time"].values)[:, None]
    so_far = np.vstack([np.zeros(len(varying)), areas.cumsum(axis=0)])
    meaning = {"long_name": "integrals over time of the rates in pathways that vary"}
    return result.assign(pathway_rates=(("time", "pathway"), so_far, meaning))


class _Rates:
    def __init__(
        self, result: xr.Dataset, model: ModelSpec, job: Job | None, has_steps: bool
    ) -> None:
        self._result = result
        self._model = model
        self._tables = model.tables
        self._job = job
        self._start = start = job.start if job else None
        self._has_steps = has_steps
        self._actions: Sequence[Action] = start.actions if start else ()
        self._served = {k for each in self._actions if each.service for k in each.transitions}
        self._set = {name for each in self._actions for name in each.parameters or ()}

    def pathways(self, makes_case: list[str]) -> tuple[Pathways, list[Floats]]:
        tables = self._tables
        can_act = [k for k in range(len(tables.source)) if not self._is_zero(k)]
        contacts = np.flatnonzero(tables.makes_case & (tables.catalyst != NOBODY)).tolist()
        if not {*contacts} & {*can_act}:  # so that a contact rate of 0 has an Rt of 0
            can_act = sorted({*can_act, *contacts})
        paths, hosts = find_paths(tables, can_act)
        carriers = sorted({each.driver for each in paths})
        position = {c: k for k, c in enumerate(carriers)}
        relapses = find_relapses(tables, can_act, paths, hosts)
        found = Pathways(
            makes_case,
            [tables.names[c] for c in carriers],
            [position[c] for c in carriers if c in hosts],
            [],
            list(uncounted_losses(self._job, carriers)),
            self._has_steps,
            relapses=tuple(tables.names[c] for c in sorted(relapses)),
        )
        if unequal := self._unequal_stay(paths):
            rt = self._by_group(paths, unequal)
            return found._replace(is_by_group=True), [np.nan_to_num(rt), 1.0 * np.isnan(rt)]
        numbers: dict[Hashable, int] = {None: NOBODY}
        links, varying = [], []
        for path in paths:
            k = path.transition
            rate = self._rate(path, paths)
            if np.ndim(rate):
                varying.append(rate)
            scaled, shared = self._scaled_with(path), self._shared_with(path)
            link = Link(
                flow=self._model.flows[k],
                driver=position[path.driver],
                target=position.get(int(tables.target[k]), NOBODY),
                leaves=bool(tables.source[k] == path.driver),
                infects=path.infects,
                rate=None if np.ndim(rate) else float(rate),
                scaled_with=numbers.setdefault(scaled, len(numbers) - 1),
                shared_with=numbers.setdefault(shared, len(numbers) - 1),
            )
            is_steady = link.rate and not (scaled or shared or tables.transitions[k].duration)
            links.append(link._replace(is_clock=bool(is_steady and link.leaves)))
        links += edge_losses(self._job, carriers, first_number=len(numbers))
        caveats = list(dict.fromkeys([*self._caveats(paths), *found.caveats]))
        return found._replace(links=links, caveats=caveats), varying

    def _by_group(self, paths: list[Path], unequal: str) -> Floats:
        if why := obstacle(self._result, self._job, paths):
            raise Undefined(
                f"people leave {unequal} at different rates, so each kind of case must be followed "
                f"by itself. {why}"
            )
        assert self._job
        return rt_by_group(self._result, self._job, paths, self._values)

    def _unequal_stay(self, paths: list[Path]) -> str:
        """An infectious compartment in which some stay longer than others, if there is one."""
        source = self._tables.source
        for carrier in sorted({c for k, c, _ in paths if source[k] != c}):
            exits = [k for k, c, _ in paths if source[k] == c == carrier]
            if (rates := self._by_person(exits)) is None:
                continue
            total = rates.sum(axis=0)
            if (np.ptp(total, axis=1) > _ALIKE * total.min(axis=1)).any():
                return self._tables.names[carrier]
        return ""

    def _by_person(self, exits: list[int]) -> Floats | None:
        """[exit, some time, person or place]: their rates. None unless they name attributes."""
        tables, start = self._tables, self._start
        formulas = [f for k in exits for f in tables.transitions[k].formulas]
        named = {each for formula in formulas for each in formula.variables}
        if start is None or named.isdisjoint(start.attributes):
            return None
        times = self._times.ravel()
        sets = [self._periods(k)[0] for k, each in enumerate(self._actions) if each.parameters]
        when = [*np.linspace(times[0], times[-1], 6), *(np.fmin.reduce(each) for each in sets)]
        chosen = np.searchsorted(times, when).clip(max=len(times) - 1)
        values = {
            name: np.ravel(each)[chosen, None] if np.ndim(each) else each
            for name, each in self._values(formulas).items()
        }
        held = np.arange(len(next(iter(start.attributes.values()))))
        if start.capacity is not None and len(start.capacity) == len(held):
            held = np.flatnonzero(start.capacity)
        values |= {name: each[held] for name, each in start.attributes.items() if name in named}
        rates = np.zeros((len(exits), len(chosen), len(held)))
        for row, k in zip(rates, exits, strict=True):
            row[:] = mean_rate(tables.transitions[k], values, tables.typical)
        return np.nan_to_num(rates, posinf=0.0).clip(0)

    def _has_unequal_branches(self, carrier: int, paths: list[Path]) -> bool:
        """Whether some are likelier than others to go on from it to another carrier."""
        tables = self._tables
        exits = [k for k, c, _ in paths if tables.source[k] == c == carrier]
        if (rates := self._by_person(exits)) is None:
            return False
        goes_on = np.isin(tables.target[exits], [each.driver for each in paths])
        shares = rates[goes_on] / np.maximum(rates.sum(axis=0), 1e-300)
        return bool((np.ptp(shares, axis=2) > _ALIKE).any())

    def _is_zero(self, k: int) -> bool:
        each = self._tables.transitions[k]
        formula = each.share if each.duration else each.hazard
        is_fixed = formula.is_constant and not self._set.intersection(formula.names)
        return is_fixed and k not in self._served and not formula(self._tables.parameters)

    def _is_settled(self, *formulas: Expression) -> bool:
        """Whether they have one value at each time, for everybody in every run."""
        return not any(each.variables or self._uneven.intersection(each.names) for each in formulas)

    @cached_property
    def _uneven(self) -> set[str]:
        """The parameters that are set at different times in different runs."""
        found: set[str] = set()
        for k, action in enumerate(self._actions):
            if action.parameters and np.ptp(np.nan_to_num(self._periods(k), nan=-1), axis=1).any():
                found |= {*action.parameters}
        return found

    def _periods(self, action: int) -> Floats:
        """[start or end, run]."""
        names = "intervention_start", "intervention_end"
        return np.stack([self._result[name].values[:, action] for name in names])

    def _scaled_with(self, path: Path) -> Hashable:
        """Contacts of one susceptible compartment share the chance that it is met."""
        tables, k = self._tables, path.transition
        each = tables.transitions[k]
        is_settled = self._is_settled(each.rate, *each.shares)
        if path.infects and each.catalyst and is_settled and self._are_met_alike:
            return "contacts", each.source, bool(tables.people[path.driver])
        is_own = tables.acting[k] == path.driver and not each.catalyst
        if path.infects or not is_own or k in self._served or not self._is_settled(each.rate):
            return "flow", k
        return None if is_settled or each.source else ("flow", k)

    @cached_property
    def _are_met_alike(self) -> bool:
        """Whether the contact rates alone tell how infectious one compartment is beside another."""
        is_chosen = any(
            each.service or (each.kind == CUT and each.compartment != NOBODY)
            for each in self._actions
        )
        return not (is_chosen or self._tables.saturating)

    def _shared_with(self, path: Path) -> Hashable:
        each = self._tables.transitions[path.transition]
        if self._scaled_with(path) or self._is_settled(*each.shares):
            return None
        return "line", path.transition - each.branch

    def _rate(self, path: Path, paths: list[Path]) -> Any:
        """A number, or the mean from each recorded time to the next."""
        tables, k = self._tables, path.transition
        each = tables.transitions[k]
        if k in self._raced:
            return self._raced[k]
        formulas = (*each.duration.arguments, *each.shares) if each.duration else (each.hazard,)
        is_fixed = all(f.is_constant and not self._set.intersection(f.names) for f in formulas)
        values = dict(tables.parameters) if is_fixed else self._values(formulas)
        per = 1.0
        if path.driver not in (tables.acting[k], tables.catalyst[k]):
            causes = {tables.names[p.driver] for p in paths if p.transition == k}
            if len(causes) == 1:
                return 1.0
            per = self._with_one_cause(values, causes, tables.names[path.driver])
        with np.errstate(all="ignore"):
            rate = mean_rate(each, values, tables.typical) / per
        rate = np.nan_to_num(rate, posinf=0.0).clip(0)
        return rate.mean(axis=1) if np.ndim(rate) and np.ptp(rate) else rate.flat[0]

    def _with_one_cause(self, values: dict[Any, Any], causes: set[str], cause: str) -> Any:
        """Take the other causes out of a formula's ``values``. Gives the count of this one."""
        for each in [each for each in values if isinstance(each, Count)]:
            if each.compartment == cause:
                values[each] = np.maximum(values[each], 1e-100)
            elif each.compartment in causes:
                values[each] = 0.0
        return np.maximum(self._mean_count(Count(cause, is_total=True)), 1e-100)

    @cached_property
    def _raced(self) -> dict[int, float]:
        """Where a duration has a rival: rates that give the same winners and the same mean stay."""
        tables = self._tables
        rivals = [k for k in self._rivals if tables.transitions[k].duration]
        steady = [
            k
            for k in rivals
            if all(
                f.is_constant and not self._set.intersection(f.names)
                for j in self._rivals
                if tables.source[j] == tables.source[k] and not tables.transitions[j].catalyst
                for f in (tables.transitions[j].rate, *_arguments(tables, j))
            )
        ]
        if not steady:
            return {}
        from epispace.scenario.solving.competing import with_rates_for_races  # SciPy's is slow

        raced = with_rates_for_races(tables).transitions
        values = tables.typical
        return {k: float(raced[k].hazard(values)) for k in steady if not raced[k].duration}

    @cached_property
    def _rivals(self) -> list[int]:
        """The transitions out of each compartment that has a duration and another way out."""
        tables = self._tables
        found = []
        for source in {tables.source[k] for k, t in enumerate(tables.transitions) if t.duration}:
            exits = [int(k) for k in np.flatnonzero(tables.source == source)]
            exits = [k for k in exits if not self._is_zero(k)]
            if len({k - tables.transitions[k].branch for k in exits}) > 1:
                found += exits
        return found

    @cached_property
    def _times(self) -> Floats:
        """[interval, sample]."""
        time = self._result["time"].values
        return time[:-1, None] + np.diff(time)[:, None] * _WITHIN

    def _values(self, formulas: Sequence[Expression]) -> dict[Any, Any]:
        """In the mean state, for a mean person, with the parameters as in the largest run."""
        times = self._times
        values: dict[Any, Any] = {**self._tables.parameters, TIME: times}
        for k, action in enumerate(self._actions):
            for name, value in (action.parameters or {}).items():
                began, ended = self._periods(k)[:, self._result["cases"].values.argmax()]
                values[name] = np.where((times >= began) & (times < ended), value, values[name])
        for each in {each for formula in formulas for each in formula.variables}:
            if isinstance(each, Count):
                values[each] = self._mean_count(each)
            elif self._start and each in self._start.attributes:
                column, sizes = self._start.attributes[each], self._start.capacity
                is_by_cell = sizes is not None and sizes.shape == column.shape
                values[each] = np.average(column, weights=sizes if is_by_cell else None)
            else:
                values[each] = self._tables.typical[each]
        return values

    def _mean_count(self, count: Count) -> Floats:
        tables, result = self._tables, self._result
        is_part = np.array(tables.names) == count.compartment
        totals = self._mean_counts @ (is_part if count.compartment else tables.people)
        around = self._model.binding.surroundings
        if around and not count.is_total:
            totals = totals / around.extent / (around.groups if count.is_own else 1)
        return np.interp(self._times, result["time"].values, totals)

    @cached_property
    def _mean_counts(self) -> Floats:
        if "mean_counts" in self._result:
            return self._result["mean_counts"].values
        return self._result["counts"].transpose("run", "time", ...).values.mean(axis=0)

    def _caveats(self, paths: list[Path]) -> Iterator[str]:
        """Each completes "It is approximate, because"."""
        tables = self._tables
        leaving = [
            each.transition for each in paths if tables.source[each.transition] == each.driver
        ]
        for k in leaving:
            each = tables.transitions[k]
            if k in self._served:
                yield f"tests or traces move people out of {each.source}, which is taken as a rate"
            elif each.duration and k in self._rivals and (k not in self._raced or self._met(k)):
                yield f"the duration of {each.source} is taken as a rate, beside its other exits"
            elif not self._is_settled(*_arguments(tables, k)):
                yield f"the duration of {each.source} varies, and that of a mean person is taken"
        for carrier in sorted({each.driver for each in paths}):
            if self._has_unequal_branches(carrier, paths):
                name = tables.names[carrier]
                yield f"people differ in where they go from {name}, and those in it set the shares"
        if self._has_steps:
            yield "the given `run.step` changes how long people are infectious"

    def _met(self, k: int) -> bool:
        """Whether a contact can end the same stay."""
        tables = self._tables
        return bool(((tables.source == tables.source[k]) & (tables.catalyst != NOBODY)).any())


def _arguments(tables: Tables, k: int) -> tuple[Expression, ...]:
    duration = tables.transitions[k].duration
    return duration.arguments if duration else ()
