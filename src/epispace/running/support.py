"""What supports what. The refusals, the choice of engine and the manual all come from here."""

import importlib
from typing import NamedTuple

import numpy as np

from epispace.engines.problem import Engine
from epispace.errors import EpispaceError, listing, suggestion
from epispace.scenario.scenario import Scenario
from epispace.spaces.patches import Patches
from epispace.spaces.space import Space

FEATURES = {
    "births": "births, arrivals and deaths",
    "time": "rates that depend on t",
    "diffusion": "diffusion",
    "forces": "forces",
    "saturating": "saturating incidence",
    "fields": 'record = "fields"',
    "events": 'record = "events"',
    "snapshots": 'record = "snapshots"',
    "step": "step",
}


class Method(NamedTuple):
    space: str
    name: str
    engine_path: str  # imported only when it is used
    features: tuple[str, ...]
    stochastic: bool = True
    whole: bool = True  # whether it counts whole individuals
    lanes: int = 1  # how many runs it makes side by side

    @property
    def engine(self) -> Engine:
        module, function = self.engine_path.split(".")
        return getattr(importlib.import_module(f"epispace.engines.{module}"), function)


def _equations(space: str, name: str, engine_path: str, *features: str) -> Method:
    return Method(space, name, engine_path, ("time", *features), stochastic=False, whole=False)


_PATCHES = ("births", "diffusion", "saturating", "fields", "snapshots")

# A space's first method is its default.
METHODS = (
    Method("contacts", "exact", "links_exact.run_links", ("fields", "events")),
    Method("network", "exact", "links_exact.run_links", ("fields", "events")),
    _equations("network", "pair", "closures.solve_pairs", "fields"),
    _equations("network", "deterministic", "closures.solve_nodes", "fields"),
    Method("lattice", "exact", "lattice_exact.run_lattice", ("fields", "events", "snapshots")),
    _equations("lattice", "pair", "closures.solve_pairs", "fields", "snapshots"),
    _equations("lattice", "deterministic", "closures.solve_nodes", "fields", "snapshots"),
    Method("patches", "binomial", "patches_binomial.run_binomial", (*_PATCHES, "time", "step")),
    Method("patches", "exact", "patches_exact.run_patches", _PATCHES),
    _equations("patches", "deterministic", "patches_deterministic.solve_patches", *_PATCHES),
    _equations(
        "continuum",
        "deterministic",
        "continuum.solve_continuum",
        *("births", "diffusion", "forces", "fields", "snapshots", "step"),
    ),
    Method("well-mixed", "exact", "mixed_exact.run_mixed", ("births", "events"), lanes=64),
    Method("well-mixed", "binomial", "patches_binomial.run_binomial", ("births", "time", "step")),
    Method(
        "well-mixed",
        "langevin",
        "mixed_langevin.run_langevin",
        ("births", "time", "step"),
        whole=False,
    ),
    _equations("well-mixed", "deterministic", "mixed_deterministic.solve_mixed", "births"),
)


def methods_of(kind: str) -> dict[str, Method]:
    return {method.name: method for method in METHODS if method.space == kind}


def choose_method(scenario: Scenario) -> Method:
    kind = scenario.space.kind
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
    for feature in _features(scenario):
        if feature not in methods[name].features:
            able = [f"{each.name} on {each.space}" for each in METHODS if feature in each.features]
            raise EpispaceError(
                f"the {name} method on a {kind} space does not support {FEATURES[feature]}. "
                + (f"Leave that out, or use {listing(able, 'or')}." if able else "Leave that out.")
            )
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


def _features(scenario: Scenario) -> list[str]:
    tables, options = scenario.model._tables, scenario._options
    is_mixed = scenario.space.kind == "well-mixed"
    used = {
        "births": not tables.closed,
        "time": tables.varies_in_time,
        "step": options.step is not None,
        # Where everybody meets everybody, movement has no effect, and the assumptions say so.
        "diffusion": tables.diffusion.any() and not is_mixed,
        "forces": bool(tables.forces) and not is_mixed,
        "saturating": tables.saturating and not _is_from_patches(scenario.space),
    }
    return [feature for feature, is_used in used.items() if is_used] + sorted(options.recorded)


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
