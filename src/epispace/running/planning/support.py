"""What supports what. The refusals, the choice of engine and the manual all come from here."""

import importlib
from typing import NamedTuple

import numpy as np

from epispace.engines.common.interventions.segments import Segmented
from epispace.engines.common.problem import Engine
from epispace.engines.common.start import Start
from epispace.errors import EpispaceError, listing, suggestion
from epispace.model.tables import Tables
from epispace.scenario.interventions import Intervention
from epispace.scenario.spec import Scenario
from epispace.spaces.places.patches import Patches
from epispace.spaces.space import Space

FEATURES = {
    "births": "births, arrivals and deaths",
    "durations": "drawn durations",
    "traits": "susceptibility and infectiousness",
    "some_isolated": "isolating only some",
    "diffusion": "diffusion",
    "forces": "forces",
    "saturating": "saturating incidence",
    "fields": 'record = "fields"',
    "events": 'record = "events"',
    "snapshots": 'record = "snapshots"',
    "step": "step",
}

_CURES = {
    "births": "Move them to a compartment of their own",
    "durations": "Give a rate, 1 / mean; or chain k compartments at k / mean (sd: mean / √k)",
    "some_isolated": "Isolate everybody by a share, with by",
}


class Method(NamedTuple):
    space: str
    name: str
    engine_path: str  # imported only when it is used
    features: tuple[str, ...]
    stochastic: bool = True
    whole: bool = True  # whether it counts whole individuals
    lanes: int = 1  # how many runs it makes side by side

    def engine(self, start: Start) -> Engine:
        module, function = self.engine_path.rsplit(".", 1)
        engine = getattr(importlib.import_module(f"epispace.engines.{module}"), function)
        if not start.actions or "durations" in self.features:  # these keep a schedule themselves
            return engine
        is_stepped = self.stochastic and "step" in self.features
        return Segmented(engine, self.whole, is_stepped, self.space in ("network", "lattice"))


def _equations(space: str, name: str, engine_path: str, *features: str) -> Method:
    return Method(space, name, engine_path, features, stochastic=False, whole=False)


_PEOPLE = ("durations", "some_isolated", "fields", "events")
_MOST_STATES = 127  # an individual's state is one signed byte
_PATCHES = ("births", "diffusion", "saturating", "fields", "snapshots")

# A space's first method is its default.
METHODS = (
    Method("visits", "exact", "individuals.people.run_people", (*_PEOPLE, "traits")),
    Method("contacts", "exact", "individuals.people.run_people", (*_PEOPLE, "traits")),
    Method("network", "exact", "individuals.people.run_people", (*_PEOPLE, "traits")),
    _equations("network", "pair", "equations.closures.solve_pairs", "fields"),
    _equations("network", "deterministic", "equations.closures.solve_nodes", "fields"),
    Method("lattice", "exact", "individuals.lattice.run_lattice", (*_PEOPLE, "snapshots")),
    _equations("lattice", "pair", "equations.closures.solve_pairs", "fields", "snapshots"),
    _equations("lattice", "deterministic", "equations.closures.solve_nodes", "fields", "snapshots"),
    Method("patches", "binomial", "counts.binomial.run_binomial", (*_PATCHES, "step")),
    Method("patches", "exact", "counts.gillespie_patches.run_patches", _PATCHES),
    _equations(
        "patches", "deterministic", "equations.patches_deterministic.solve_patches", *_PATCHES
    ),
    _equations(
        "continuum",
        "deterministic",
        "continuum.solver.solve_continuum",
        *("births", "diffusion", "forces", "fields", "snapshots", "step"),
    ),
    Method(
        "well-mixed",
        "exact",
        "counts.gillespie_lanes.run_mixed",
        ("births", "durations", "events"),
        lanes=64,
    ),
    Method("well-mixed", "binomial", "counts.binomial.run_binomial", ("births", "step")),
    Method(
        "well-mixed",
        "langevin",
        "counts.langevin.run_langevin",
        ("births", "step"),
        whole=False,
    ),
    _equations("well-mixed", "deterministic", "equations.rate_equations.solve_mixed", "births"),
)


def methods_of(kind: str) -> dict[str, Method]:
    return {method.name: method for method in METHODS if method.space == kind}


def choose_method(scenario: Scenario) -> Method:
    kind, (interventions, model) = scenario.space._family, scenario._intervened
    methods = methods_of(kind)
    name = scenario._options.method or next(iter(methods))
    if name not in methods:
        elsewhere = [method.space for method in METHODS if method.name == name]
        cure = suggestion(name, methods)
        if elsewhere:
            cure = f' "{name}" runs on {listing(elsewhere)}; compare or coarsen() leads there.'
        raise EpispaceError(
            f'[run] method is "{name}", but a {kind} space has only {listing(methods)}.{cure}'
        )
    for feature in _features(scenario, model._tables, interventions):
        if feature not in methods[name].features:
            able = [f"{each.name} on {each.space}" for each in METHODS if feature in each.features]
            raise EpispaceError(
                f"the {name} method on a {kind} space does not support {FEATURES[feature]}. "
                + f"{_CURES.get(feature, 'Leave that out')}, or use {listing(able, 'or')}."
            )
    if "some_isolated" in methods[name].features and len(model.compartments) > _MOST_STATES:
        raise EpispaceError(
            f"the model has {len(model.compartments)} compartments, but exact runs among "
            f"individuals take {_MOST_STATES} at most. Merge some, or use another method."
        )
    if (
        kind == "well-mixed"
        and model._tables.has_durations
        and "events" in scenario._options.recorded
    ):
        raise EpispaceError(
            'a well-mixed run with drawn durations does not know who is who. Take "events" out of '
            "record, or use a complete network."
        )
    _check_cuts(interventions, scenario.space)
    if isinstance(scenario.space, Patches):
        _check_patches(scenario.space, scenario)
    return methods[name]


def support_table() -> str:
    """The table in Markdown, as the manual shows it."""
    rows = [["Space", "Method", *FEATURES.values()], ["---"] * (2 + len(FEATURES))]
    rows += [
        [f"`{each.space}`", f"`{each.name}`", *("yes" * (f in each.features) for f in FEATURES)]
        for each in METHODS
    ]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def _features(scenario: Scenario, tables: Tables, interventions: list[Intervention]) -> list[str]:
    options = scenario._options
    is_mixed = scenario.space.kind == "well-mixed"
    used = {
        "births": not tables.closed,
        "durations": tables.has_durations,
        "traits": bool(scenario.model._traits),
        "some_isolated": any(
            each.action == "isolate" and each.is_targeted for each in interventions
        ),
        "step": options.step is not None,
        # Where everybody meets everybody, movement has no effect, and the assumptions say so.
        "diffusion": tables.diffusion.any() and not is_mixed,
        "forces": bool(tables.forces) and not is_mixed,
        "saturating": tables.saturating and not _is_from_patches(scenario.space),
    }
    return [feature for feature, is_used in used.items() if is_used] + sorted(options.recorded)


def _check_cuts(interventions: list[Intervention], space: Space) -> None:
    for each in interventions:
        is_by_number = each.count is not None or each.fraction not in (None, 1)
        if (
            each.action == "cut"
            and is_by_number
            and (space._attributes is None or space._capacity is not None)
        ):
            raise EpispaceError(
                f"{each.name}: a {space.kind} space holds counts, so a cut cannot choose some "
                f"people. Cut everybody's contacts by a smaller share, with by."
            )
        if (
            each.action == "cut"
            and each.where
            and space.kind == "continuum"
            and space._geometry.kernel.name == "kendall"
        ):
            raise EpispaceError(
                f"{each.name}: the kendall kernel has no meaning at the edge of a cut. Leave out "
                "where, or use another kernel."
            )


def _is_from_patches(space: Space) -> bool:
    """Saturating incidence coarsens to frequency incidence."""
    return space._finer is not None and (
        space._finer.kind == "patches" or _is_from_patches(space._finer)
    )


def _check_patches(space: Patches, scenario: Scenario) -> None:
    tables, cells = scenario.model._tables, space._geometry
    if tables.diffusion.any() and cells.layout.grid is None:
        raise EpispaceError(
            "diffusion moves individuals to neighbouring cells, and a table of places has none. "
            "Leave it out, or use a grid or a raster."
        )
    if not tables.saturating:
        return
    if cells.kernel.name != "neighbours" or cells.layout.grid is None:
        raise EpispaceError(
            'saturating incidence needs contact = "neighbours". Use that, or "frequency".'
        )
    times = np.linspace(0, scenario._options.times(scenario.model.time_unit)[-1], 2001)
    rate, most = (
        tables.rates_over(times)[:, tables.catalyst >= 0].max(initial=0),
        2 * len(cells.layout.grid.shape),
    )
    if rate > most:
        raise EpispaceError(
            "under saturating incidence a contact rate is at most the number of neighbours, "
            f"{most}, "
            f"but one is {rate:g}. Lower it, or use a shorter time_unit."
        )
