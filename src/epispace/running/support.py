"""What supports what. The refusals, the choice of engine and the manual all come from here."""

import importlib
from typing import NamedTuple

from epispace.engines.problem import Engine
from epispace.errors import EpispaceError, listing, suggestion
from epispace.scenario.scenario import Scenario

FEATURES = {
    "births": "births, arrivals and deaths",
    "time": "rates that depend on t",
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


# A space's first method is its default.
METHODS = (
    Method("contacts", "exact", "links_exact.run_links", ("fields", "events")),
    Method("network", "exact", "links_exact.run_links", ("fields", "events")),
    _equations("network", "pair", "closures.solve_pairs", "fields"),
    _equations("network", "deterministic", "closures.solve_nodes", "fields"),
    Method("lattice", "exact", "lattice_exact.run_lattice", ("fields", "events", "snapshots")),
    _equations("lattice", "pair", "closures.solve_pairs", "fields", "snapshots"),
    _equations("lattice", "deterministic", "closures.solve_nodes", "fields", "snapshots"),
    Method("well-mixed", "exact", "mixed_exact.run_mixed", ("births", "events"), lanes=64),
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
    used = {
        "births": not tables.closed,
        "time": tables.varies_in_time,
        "step": options.step is not None,
    }
    return [feature for feature, is_used in used.items() if is_used] + sorted(options.recorded)
