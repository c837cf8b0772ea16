"""Groups and travel written out plainly, with every pair of cells, apart from the engines."""

import itertools
import math
from dataclasses import dataclass, field

import numpy as np
import polars as pl
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import expm_multiply

import epispace as es

LAYERS = ("home", "school")


@dataclass
class Case:
    """A flow is (source, target, catalyst, formula, its value from (counts, place, group, t))."""

    names: str
    flows: list
    first: np.ndarray  # [place, group, compartment]
    matrices: np.ndarray | None = None  # [layer, group, group met]
    commuters: np.ndarray | None = None
    kernel: np.ndarray | None = None  # of a ring on which `own` is its diagonal
    migration: np.ndarray | None = None  # [from, to], as is the next
    ageing: np.ndarray | None = None
    transfers: list = field(default_factory=list)  # (from, to, time, count)
    incidence: str = "frequency"
    cuts: list = field(default_factory=list)  # each with `cells`, a mask, beside `where`
    until: float = 2.0
    away: float = 0.4
    reservoirs: str = ""

    def scaled(self, factor):
        return Case(
            **vars(self)
            | {
                "first": self.first * factor,
                "commuters": None if self.commuters is None else self.commuters * factor,
                "transfers": [(*row[:3], row[3] * factor) for row in self.transfers],
            }
        )

    @property
    def people(self):
        return np.array([name not in self.reservoirs for name in self.names])

    @property
    def sizes(self):
        return self.first @ self.people


def _links(matrix, name, prefix=""):
    rows = [(f"{prefix}{i}", f"{prefix}{j}", matrix[i, j]) for i, j in np.argwhere(matrix)]
    return pl.DataFrame(rows, ["from", "to", name], orient="row")


def space_of(case):
    places, groups = case.sizes.shape
    given = {}
    if case.matrices is not None:
        table = pl.DataFrame(
            {"group": [f"g{k}" for k in range(groups)], "risk": range(1, groups + 1)}
        )
        given["groups"] = {
            "source": table.with_columns(size=case.sizes.sum(axis=0)),
            "contact": dict(zip(LAYERS, case.matrices, strict=True)),
        } | ({} if case.ageing is None else {"migration": _links(case.ageing, "rate", "g")})
        if places == 1:
            return es.Groups(**given["groups"])
    if case.migration is not None:
        given["migration"] = _links(case.migration, "rate")
    if case.transfers:
        given["transfers"] = pl.DataFrame(
            case.transfers, ["from", "to", "time", "count"], orient="row"
        )
    if case.kernel is not None:
        contact = {"kernel": "neighbours", "own": case.kernel[0, 0]}
        return es.Patches(places, per_patch=case.sizes.sum(axis=1), contact=contact, **given)
    if case.commuters is not None:
        given["contact"] = {"flows": _links(case.commuters, "count"), "away": case.away}
    by_group = {f"g{k}": case.sizes[:, k] for k in range(groups * ("groups" in given))}
    table = pl.DataFrame({"id": range(places), "size": case.sizes.sum(axis=1), **by_group})
    return es.Patches(source=table, **given)


def simulated(case, **options):
    def line(source, target, catalyst, formula, _):
        also = f" + {catalyst}" if catalyst else ""
        return f"{source or ''}{also} -> {target or ''}{also} : {formula}"

    model = es.Model(
        [line(*each) for each in case.flows],
        incidence=case.incidence,
        infected=["I"],
        reservoirs=list(case.reservoirs),
    )
    initial = {name: case.first[..., k].squeeze() for k, name in enumerate(case.names)}
    cuts = [{key: value for key, value in each.items() if key != "cells"} for each in case.cuts]
    result = es.simulate(
        model,
        space_of(case),
        initial=initial,
        interventions=cuts,
        **{"until": case.until, "every": case.until, "record": "fields", "seed": 1} | options,
    )
    last = result["fields"].isel(time=-1).sel(compartment=list(case.names)).values
    return np.moveaxis(last, 1, -1).reshape(-1, *case.first.shape), result


def _left(case, time, holds):
    """[place, group]: the product of what the cuts for which that holds leave."""
    left = np.ones(case.sizes.shape)
    for cut in case.cuts:
        if cut.get("at", 0) <= time < cut.get("until", math.inf) and holds(cut):
            left *= 1 - cut.get("by", 1) * np.array(cut.get("cells", 1))
    return left


def _travel(case, time):
    return [
        _left(case, time, lambda c, way=way: c["action"] == "restrict" and c["direction"] == way)
        for way in ("out", "in")
    ]


def _exposure(case, counts, time, cell, source, catalyst):
    places, groups = case.sizes.shape
    out, into = _travel(case, time)
    visits = gathers = np.eye(places)[:, :, None].repeat(groups, axis=2)  # [home, site, group]
    if case.commuters is not None:
        shares = case.commuters / case.sizes.sum(axis=1)[:, None]
        abroad = case.away * shares[:, :, None] * out[:, None] * into[None]
        visits = gathers = abroad + visits * (1 - abroad.sum(axis=1))[:, None]
    elif case.kernel is not None:
        gathers = case.kernel.T[:, :, None].repeat(groups, axis=2)
    met = np.einsum("ksg,kg->sg", gathers, counts @ case.people)
    matrices = np.ones((1, 1, 1)) if case.matrices is None else case.matrices
    is_frequency = case.incidence == "frequency"
    mean = case.sizes.sum(axis=0) @ matrices.sum(axis=(0, 2)) / case.sizes.sum()
    catalysts = counts[..., case.names.index(catalyst)].astype(float)
    catalysts[cell] -= source == catalyst and counts.dtype.kind == "i"
    if catalyst in case.reservoirs:
        there = catalysts.sum(axis=1) / (met.sum(axis=1).clip(1e-300) if is_frequency else 1)
        return visits[cell[0], :, cell[1]] @ there
    total = 0.0
    for layer, matrix in zip(LAYERS, matrices, strict=False):

        def left(action, compartment=None, layer=layer):
            return _left(
                case,
                time,
                lambda cut: (
                    (cut["action"], cut.get("compartment")) == (action, compartment)
                    and layer in cut.get("layers", LAYERS)
                ),
            )

        kept = np.minimum(left("cut"), left("cut")[cell])
        kept = kept * left("isolate", catalyst) * left("isolate", source)[cell]
        present = np.einsum("ksg,kg->sg", gathers, catalysts * kept)
        if is_frequency or case.matrices is not None:
            present = present / met.clip(1e-300)
        total += visits[cell[0], :, cell[1]] @ present @ matrix[cell[1]]
    return total / (mean if is_frequency else 1)


def events(case, counts, time):
    """Each with its rate, and where it takes from and gives to."""
    out, into = _travel(case, time)
    for cell in np.ndindex(case.sizes.shape):
        place, group = cell
        for source, target, catalyst, _, value in case.flows:
            ends = [name and (*cell, case.names.index(name)) for name in (source, target)]
            rate = counts[ends[0]] if source else 1
            if rate and catalyst:
                rate = rate * _exposure(case, counts, time, cell, source, catalyst)
            yield rate and rate * value(counts, place, group, time), *ends
        for c in np.flatnonzero(case.people):
            for other, rate in enumerate(() if case.migration is None else case.migration[place]):
                rate = rate * out[cell] * into[other, group]
                yield rate * counts[*cell, c], (*cell, c), (other, group, c)
            for other, rate in enumerate(() if case.ageing is None else case.ageing[group]):
                yield rate * counts[*cell, c], (*cell, c), (place, other, c)


def _stretches(case):
    times = [cut[key] for cut in case.cuts for key in ("at", "until") if key in cut]
    ends = sorted({0, case.until, *times, *(row[2] for row in case.transfers)})
    for begin, end in itertools.pairwise(ends):
        yield begin, end, [row for row in case.transfers if row[2] == end]


def _chance(case, origin, destination, time):
    out, into = _travel(case, time)
    return 1.0 if None in (origin, destination) else (out[origin] * into[destination]).mean()


def rate_equations(case):
    def slope(time, state, latest):
        counts, change = state.reshape(case.first.shape).clip(0), np.zeros(case.first.shape)
        for rate, source, target in events(case, counts, min(time, latest)):
            for end, sign in ((source, -1), (target, 1)):
                if end:
                    change[end] += sign * rate
        return change.ravel()

    state = case.first.astype(float)
    for begin, end, transfers in _stretches(case):
        options = {"args": [end - 1e-9], "rtol": 1e-9, "atol": 1e-10, "method": "DOP853"}
        state = solve_ivp(slope, (begin, end), state.ravel(), **options).y[:, -1]
        state = state.reshape(case.first.shape)
        for origin, destination, time, number in transfers:
            moved = np.zeros(state.shape[1:])
            moved[0, 0] = number
            if origin is not None:
                share = min(number / state[origin].sum(), 1)
                moved = state[origin] * share * _chance(case, origin, destination, time)
                state[origin] -= moved
            if destination is not None:
                state[destination] += moved
    return state


def master_equation(case):
    """The chance of each state at the end, for rates that do not vary in time."""
    chances = {tuple(case.first.ravel()): 1.0}
    for begin, end, transfers in _stretches(case):
        states, entries = {state: k for k, state in enumerate(chances)}, []
        waiting = list(states)
        for state in waiting:
            counts = np.reshape(state, case.first.shape)
            for rate, source, target in events(case, counts, begin):
                if rate > 0:
                    after = counts.copy()
                    for cell, by in ((source, -1), (target, 1)):
                        after[cell] += by if cell else 0
                    if (key := tuple(after.ravel())) not in states:
                        states[key] = len(states)
                        waiting.append(key)
                    entries += [(rate, states[key], states[state]), (-rate, *[states[state]] * 2)]
        rates, rows, columns = zip(*entries, strict=True)
        generator = sparse.csc_array((rates, (rows, columns)), (len(states),) * 2)
        before = np.array([chances.get(state, 0.0) for state in states])
        chances = dict(zip(states, expm_multiply(generator * (end - begin), before), strict=True))
        for row in transfers:
            chances = _transferred(case, chances, *row)
    return chances


def _transferred(case, chances, origin, destination, time, number):
    found = {}
    goes = _chance(case, origin, destination, time)
    for state, chance in chances.items():
        counts = np.reshape(state, case.first.shape)
        found[state] = found.get(state, 0) + chance * (1 - goes)
        herd = [(0, 0)] * number
        if origin is not None:
            herd = [at for at, n in np.ndenumerate(counts[origin]) for _ in range(n)]
        choices = list(itertools.combinations(herd, min(number, len(herd))))
        for chosen in choices:
            after = counts.copy()
            for at, (place, by) in itertools.product(chosen, ((origin, -1), (destination, 1))):
                if place is not None:
                    after[place, *at] += by
            key = tuple(after.ravel())
            found[key] = found.get(key, 0) + chance * goes / len(choices)
    return found
