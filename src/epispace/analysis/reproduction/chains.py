"""The chains by which infection goes on while it is rare, whatever `infected` lists."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import shortest_path

from epispace._arrays import Bools
from epispace.analysis.reproduction.paths import leading_to
from epispace.errors import listing
from epispace.model.formulas.expression import Expression
from epispace.model.tables import NOBODY, Tables
from epispace.scenario.solving.proportion import rate_at
from epispace.scenario.solving.susceptible import Outset, outset_of
from epispace.scenario.spec import ScenarioSpec

_TRACE = 1e-6


class Widened(NamedTuple):
    """A scenario whose `infected` has gained the ``unlisted``."""

    scenario: ScenarioSpec
    outset: Outset
    unlisted: list[str]


def widened(scenario: ScenarioSpec, outset: Outset) -> Widened | None:
    """With each compartment that lies between one case and another, such as before a relapse."""
    model, tables = scenario.model, scenario.model.tables
    outset = _at_rest(tables, outset)
    leads = _closure(_feeds(tables, outset))
    is_between = leads[tables.infected].any(axis=0) & leads[:, tables.infected].any(axis=1)
    unlisted = [tables.names[c] for c in np.flatnonzero(is_between & ~outset.carries)]
    if not unlisted:
        return None
    settled = replace(scenario, model=model.settled()) if model.target else scenario
    wide = settled.replace({"model.infected": [*model.infected, *unlisted]})
    return Widened(wide, outset_of(wide.model, wide.space, wide.initial), unlisted)


def strains(tables: Tables, outset: Outset) -> dict[str, Bools]:
    """The infections of each set of compartments that keeps itself going, if there are several."""
    leads = _closure(_feeds(tables, outset))
    found = {}
    for c in np.flatnonzero(tables.infected):
        members = leads[c] & leads[:, c] & tables.infected
        if (infections := tables.makes_case & members[tables.target]).any():
            found["/".join(np.array(tables.names)[members])] = infections
    return found if len(found) > 1 else {}


def without(tables: Tables, transitions: Bools) -> Tables:
    never = Expression("0", (0.0,))
    kept = (
        replace(each, rate=never, duration=None) if is_out else each
        for each, is_out in zip(tables.transitions, transitions, strict=True)
    )
    return replace(tables, transitions=tuple(kept))


def on_unlisted(unlisted: list[str], r0: str) -> tuple[str, str]:
    """For the verdict, and a notice. ``r0`` is that with them."""
    names = listing(unlisted)
    return (
        f"That leaves out the cases that come by way of {names}: with {names} in `infected`, R₀ is "
        f"{r0}.",
        f"Cases lead to others by way of {names}, as in a relapse. The growth rate follows that, "
        f"but R₀ and the generation time do not, so R₀ = 1 is not the threshold. Add {names} to "
        "`infected` for them to do so.",
    )


def _at_rest(tables: Tables, outset: Outset) -> Outset:
    """Who is there without infection. By a short `infected`, the latent may have been taken for
    the susceptible, and the vectors for the immune."""
    compartments = range(tables.compartments)
    is_contact = (tables.catalyst != NOBODY) & tables.infected[tables.catalyst]
    is_latent = np.isin(compartments, tables.target[is_contact])
    is_latent &= leading_to(tables, tables.infected, (tables.catalyst == NOBODY) & ~tables.depends)
    names_count = [any(v in tables.counts for v in each.variables) for each in tables.hazards]
    is_met = np.isin(compartments, tables.source[(tables.catalyst != NOBODY) | names_count])
    is_reached = np.array(
        [leading_to(tables, np.equal(compartments, c))[tables.infected].any() for c in compartments]
    )
    is_host = np.isin(compartments, tables.source[is_contact & is_latent[tables.target]])
    others = (is_host | (is_met & ~is_reached)) & ~outset.carries & ~outset.free.any(axis=1)
    free = outset.free + (outset.start.totals * others)[:, None]
    return outset._replace(free=free * ~is_latent[:, None])


def _feeds(tables: Tables, outset: Outset) -> Bools:
    """[from, to], of the empty compartments: whether a trace of one makes the other grow."""
    empty = np.flatnonzero(outset.free.sum(axis=1) == 0).tolist()
    named = [c for c in empty if tables.counted[:, c].any()]
    found = np.zeros((tables.compartments,) * 2, bool)
    for k in np.flatnonzero(np.isin(tables.target, empty)).tolist():
        factors = [int(c) for c in (tables.acting[k], tables.catalyst[k]) if c in empty]
        if len(factors) < 2:  # a product of two traces is nothing
            for c in factors or named:
                is_driven = _is_driven(tables, outset, k, c, is_factor=bool(factors))
                found[c, tables.target[k]] |= is_driven
    return found


def _is_driven(tables: Tables, outset: Outset, k: int, c: int, *, is_factor: bool) -> bool:
    """Whether a trace in ``c`` adds to a flow, as a factor of it or through its formula."""
    if tables.transitions[k].duration:
        return is_factor
    trace = _TRACE * (np.arange(tables.compartments) == c)[:, None]
    rate = rate_at(tables, outset, k, outset.free + (1e-30 * trace if is_factor else trace))
    return bool(np.any(rate > (1e-20 if is_factor else rate_at(tables, outset, k, outset.free))))


def _closure(steps: Bools) -> Bools:
    """[from, to]: by one step or more."""
    return steps @ np.isfinite(shortest_path(steps.astype(float)))
