"""The paths by which a case leads to more cases, as a result holds them for its Rt.

*Carriers* are the compartments on those paths: the infected, and any reservoir, vector or stage
that is not counted among them. A *link* is what a transition does for each member of one carrier.
"""

import json
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from epispace.errors import listing, shortened
from epispace.model.formulas.expression import TIME, Count
from epispace.model.tables import NOBODY, Tables

_PROBED_TIMES = np.array([0.0, 3.3, 33.3, 133.3])


class Link(NamedTuple):
    flow: str  # the name of its transition
    driver: int  # among the carriers, as is the next
    target: int  # or NOBODY
    leaves: bool  # whether the driver's member is the one who changes
    infects: bool
    rate: float | None  # for each member; None if it is a column of ``pathway_rates``
    scaled_with: int = NOBODY  # the links of a number share a factor, which their flows give
    shared_with: int = NOBODY  # these share their total rate, in proportion to their flows
    is_clock: bool = False  # whether its flow is a constant rate times the driver's count
    # For a loss that no flow counts: what each transition adds to the driver's count.
    balance: dict[str, int] | None = None


class Pathways(NamedTuple):
    makes_case: list[str]  # transitions
    carriers: list[str]
    hosts: list[int]  # the carriers that a case passes through in person
    links: list[Link]
    caveats: list[str]
    has_steps: bool = False  # of the user's, in which a stay is not 1 / rate
    why_not: str = ""  # if there is no Rt
    relapses: tuple[str, ...] = ()  # the compartments from which a former case becomes a new one
    # Then there are no links, and ``pathway_rates`` integrates Rt, and whether it is unknown.
    is_by_group: bool = False

    def as_text(self) -> str:
        return json.dumps({**self._asdict(), "links": [each._asdict() for each in self.links]})

    @staticmethod
    def from_text(text: str) -> "Pathways":
        given = json.loads(text)
        links = [Link(**each) for each in given["links"]]
        return Pathways(**{**given, "links": links, "relapses": tuple(given.get("relapses", ()))})


class Path(NamedTuple):
    """A link by the model's own numbers."""

    transition: int
    driver: int
    infects: bool


class Undefined(Exception):
    """Why a model has no Rt."""


def find_paths(tables: Tables, acts: Iterable[int]) -> tuple[list[Path], set[int]]:
    """The paths, and the compartments in which somebody is a case or is on the way to being one.

    ``acts`` are the transitions that can happen.
    """
    source, target = tables.source.tolist(), tables.target.tolist()
    infected = set(np.flatnonzero(tables.infected).tolist())
    causes = {k: _causes(tables, k) for k in acts if source[k] not in infected}
    causes = {k: found for k, found in causes.items() if found}
    susceptible = {source[k] for k in causes if tables.catalyst[k] != NOBODY}
    susceptible |= {source[k] for k in causes if target[k] in infected}
    steps = [k for k in acts if k not in causes and source[k] not in {NOBODY, *susceptible}]
    before = [(source[k], target[k]) for k in steps if source[k] not in infected]
    leading = _reached(infected, [(end, start) for start, end in before])
    infections = [k for k in causes if target[k] in leading and source[k] not in leading]
    hosts = infected | (_reached({target[k] for k in infections}, before) & leading)

    # A relapse is a new case, and so no part of the old one.
    steps = [k for k in steps if source[k] in hosts or target[k] not in hosts]
    onward = [Path(k, c, False) for k in causes if k not in infections for c in causes[k]]
    edges = [(source[k], target[k]) for k in steps] + [(c, target[k]) for k, c, _ in onward]
    descended = _reached(hosts, edges)
    paths = [Path(k, c, True) for k in infections for c in causes[k] if c in descended]
    if not paths:
        raise Undefined("no transition passes the infection from a case to somebody else")
    carriers = descended & _reached({each.driver for each in paths}, [e[::-1] for e in edges])
    paths += [each for each in onward if {each.driver, target[each.transition]} <= carriers]
    for k in {each.transition for each in paths}:
        if {*causes[k]} - descended or _needs_no_cause(tables, k, causes[k]):
            raise Undefined(
                f'the rate of "{shortened(tables.transitions[k].text)}" is not 0 without cases. '
                "Give what comes from outside a transition of its own"
            )
    leaving = [k for k in acts if source[k] in carriers]
    _require_ends(tables, carriers, leaving)
    return paths + [Path(k, source[k], False) for k in leaving], hosts


def find_relapses(tables: Tables, acts: list[int], paths: list[Path], hosts: set[int]) -> set[int]:
    """The compartments from which a former case becomes one again without being infected.

    From the first of the susceptible compartments, that is an import.
    """
    source, target = tables.source.tolist(), tables.target.tolist()
    infections = {each.transition for each in paths if each.infects}
    ends = NOBODY, min(source[k] for k in infections)
    steps = [(source[k], target[k]) for k in acts if k not in infections and source[k] not in ends]
    former = _reached(hosts, steps) - hosts
    return {start for start, end in steps if start in former and end in hosts}


def _require_ends(tables: Tables, carriers: set[int], leaving: list[int]) -> None:
    back = [(int(tables.target[k]), int(tables.source[k])) for k in leaving]
    if endless := carriers - _reached({end for end, _ in back} - carriers, back):
        names = listing(tables.names[c] for c in sorted(endless))
        raise Undefined(f"whoever is in {names} stays infectious for ever")


def _causes(tables: Tables, k: int) -> list[int]:
    """Who is met, or the parent; or else each compartment that can alone raise a formula."""
    if (partner := max(tables.catalyst[k], tables.parent[k])) != NOBODY:
        return [int(partner)]
    named = {each.compartment for each in tables.hazards[k].variables if isinstance(each, Count)}
    others = sorted({tables.names.index(name) for name in named if name} - {int(tables.source[k])})
    raising = [c for c in others if (_probed(tables, k, {c: 2}) > _probed(tables, k, {})).any()]
    absent = dict.fromkeys(raising, 0)
    without = _probed(tables, k, absent)
    return [c for c in raising if (_probed(tables, k, absent | {c: 1}) > without).any()]


def _needs_no_cause(tables: Tables, k: int, causes: list[int]) -> bool:
    is_formula = max(tables.catalyst[k], tables.parent[k]) == NOBODY
    return is_formula and bool((_probed(tables, k, dict.fromkeys(causes, 0)) > 0).any())


def _probed(tables: Tables, k: int, factors: dict[int, int]) -> np.ndarray:
    """A rate where the infected are few, at some sizes, times and attributes.

    The counts of some compartments are multiplied by ``factors``.
    """
    sizes = np.array([1.0, 1e3, 1e6, 1e9])[:, None, None]
    amounts = np.where(tables.infected | ~tables.people, 1e-4, 1.0)
    population = amounts @ tables.people
    amounts[list(factors)] *= list(factors.values())
    hazard = tables.hazards[k]
    values: dict[Any, Any] = {**tables.parameters, TIME: _PROBED_TIMES}
    for each in hazard.variables:
        if not isinstance(each, Count):
            values[each] = np.array([[sample[each]] for sample in tables.samples])
        elif each.compartment:
            values[each] = sizes * amounts[tables.names.index(each.compartment)]
        else:
            values[each] = sizes * population
    return np.asarray(hazard(values))


def _reached(start: set[int], edges: list[tuple[int, int]]) -> set[int]:
    found = set(start)
    while more := {end for begin, end in edges if begin in found} - found:
        found |= more
    return found
