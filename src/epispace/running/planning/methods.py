"""The support table. The choice of engine, the refusals and the manual all come from it."""

import importlib
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

from epispace.engines.common.drawing import Draws, run_drawn
from epispace.engines.common.going_on import run_going_on
from epispace.engines.common.problem import Engine
from epispace.engines.common.unfolding import run_unfolded


class Feature(Enum):
    """What a scenario may ask for, and some methods cannot honour. The value names it to users."""

    RESERVOIRS = "reservoirs"
    BIRTHS = "births, arrivals and deaths"
    TRAITS = "susceptibility and infectiousness from a column"
    DRAWN_TRAITS = "drawn susceptibility and infectiousness"
    SOME_ISOLATED = "isolating only some"
    TESTING = "`test`"
    TRACING = "`trace`"
    DIFFUSION = "diffusion"
    FORCES = "forces"
    SATURATING = "saturating incidence"
    FIELDS = '`record = "fields"`'
    EVENTS = '`record = "events"`'
    SNAPSHOTS = '`record = "snapshots"`'
    STEP = "`run.step`"
    FILTER = "the particle filter"


class Time(Enum):
    """How a method advances, and so when a trigger fires."""

    EVENTS = auto()  # exact and stochastic: at the event that crosses the level
    STEPS = auto()  # stochastic, in steps: at the next step
    EQUATIONS = auto()  # deterministic: at the root


class State(Enum):
    """What a method holds."""

    PEOPLE = auto()  # each individual's compartment
    COUNTS = auto()  # whole numbers in each patch
    AMOUNTS = auto()  # real numbers: means, densities or probabilities


class StepRule(NamedTuple):
    """The share of a compartment that may change in one step."""

    default: float
    before_warning: float


class Method(NamedTuple):
    space: str
    name: str
    engine_path: str  # below epispace.engines; imported only when it is used
    time: Time
    state: State
    features: tuple[Feature, ...]
    step_rule: StepRule | None = None  # for a method that steps
    lanes: int = 1  # how many runs it makes side by side
    draws: Draws = ()  # the scenario's uncertain parameters

    @property
    def has_chance(self) -> bool:
        """Whether runs differ even with the same parameters."""
        return self.time is not Time.EQUATIONS

    @property
    def stochastic(self) -> bool:
        """Whether runs differ."""
        return self.has_chance or bool(self.draws)

    @property
    def whole(self) -> bool:
        """Whether it counts whole individuals."""
        return self.state is not State.AMOUNTS

    @property
    def has_timers(self) -> bool:
        """Whether it draws durations. The others have hidden stages in their place."""
        return self.time is Time.EVENTS

    @property
    def bare_engine(self) -> Engine:
        module, _, function = self.engine_path.rpartition(".")
        return getattr(importlib.import_module(f"epispace.engines.{module}"), function)

    @property
    def engine(self) -> Engine:
        engine = partial(run_going_on, partial(run_unfolded, self.bare_engine, self.has_timers))
        return partial(run_drawn, engine, self.draws) if self.draws else engine


def _among_people(space: str, engine_path: str, *features: Feature) -> Method:
    always = Feature.DRAWN_TRAITS, Feature.SOME_ISOLATED, Feature.FIELDS, Feature.EVENTS
    features = *always, Feature.TESTING, Feature.TRACING, *features
    return Method(space, "exact", engine_path, Time.EVENTS, State.PEOPLE, features)


def _equations(space: str, name: str, engine_path: str, *features: Feature) -> Method:
    return Method(space, name, engine_path, Time.EQUATIONS, State.AMOUNTS, features)


def _exact_cells(space: str, *features: Feature) -> Method:
    path = "counts.exact.gillespie_patches.run_patches"
    return Method(space, "exact", path, Time.EVENTS, State.COUNTS, (*features, Feature.FILTER))


def _langevin(space: str, module: str, *features: Feature) -> Method:
    return Method(
        space,
        "langevin",
        f"counts.steps.{module}.run_langevin",
        Time.STEPS,
        State.AMOUNTS,
        (*features, Feature.STEP),
        StepRule(default=0.05, before_warning=0.3),
    )


def _binomial(space: str, *features: Feature) -> Method:
    return Method(
        space,
        "binomial",
        "counts.steps.binomial.run_binomial",
        Time.STEPS,
        State.COUNTS,
        (*features, Feature.STEP, Feature.FILTER),
        StepRule(default=0.035, before_warning=0.1),
    )


_PEOPLE = "individuals.people.run_people"
_PAIRS = "equations.closures.solve_pairs"
_NODES = "equations.closures.solve_nodes"
_RATE_EQUATIONS = "equations.rate_equations.solve_rate_equations"
_MAPS = Feature.FIELDS, Feature.SNAPSHOTS
_OPEN = Feature.RESERVOIRS, Feature.BIRTHS
_GROUPS = *_OPEN, Feature.FIELDS
_PATCHES = *_OPEN, Feature.DIFFUSION, Feature.SATURATING, *_MAPS

# A space's first method is its default.
METHODS = (
    _among_people("visits", _PEOPLE, Feature.TRAITS),
    _among_people("contacts", _PEOPLE, Feature.TRAITS),
    _among_people("network", _PEOPLE, Feature.TRAITS),
    _equations("network", "pair", _PAIRS, Feature.FIELDS),
    _equations("network", "deterministic", _NODES, Feature.FIELDS),
    _among_people("lattice", "individuals.lattice.run_lattice", Feature.SNAPSHOTS),
    _equations("lattice", "pair", _PAIRS, *_MAPS),
    _equations("lattice", "deterministic", _NODES, *_MAPS),
    _binomial("patches", *_PATCHES),
    _exact_cells("patches", *_PATCHES),
    _equations("patches", "deterministic", _RATE_EQUATIONS, *_PATCHES, Feature.FILTER),
    _equations(
        "continuum",
        "deterministic",
        "continuum.solver.solve_continuum",
        *(*_OPEN, Feature.DIFFUSION, Feature.FORCES, Feature.STEP, *_MAPS),
    ),
    _binomial("groups", *_GROUPS),
    _exact_cells("groups", *_GROUPS),
    _langevin("groups", "langevin_groups", *_GROUPS),
    _equations("groups", "deterministic", _RATE_EQUATIONS, *_GROUPS, Feature.FILTER),
    Method(
        "well-mixed",
        "exact",
        "counts.exact.gillespie_lanes.run_mixed",
        Time.EVENTS,
        State.COUNTS,
        (*_OPEN, Feature.DRAWN_TRAITS, Feature.TESTING, Feature.EVENTS, Feature.FILTER),
        lanes=64,
    ),
    _binomial("well-mixed", *_OPEN),
    _langevin("well-mixed", "langevin", *_OPEN),
    _equations("well-mixed", "deterministic", _RATE_EQUATIONS, *_OPEN, Feature.FILTER),
)


def person_by_person(method: Method) -> Method:
    """The exact well-mixed method, where its people differ or are tested."""
    path = "individuals.people.run_in_one_room"
    return method._replace(engine_path=path, state=State.PEOPLE, lanes=1)


def methods_of(kind: str) -> dict[str, Method]:
    return {method.name: method for method in METHODS if method.space == kind}


def support_table() -> str:
    """The table in Markdown, as the manual shows it."""
    rows = [["Space", "Method", *(feature.value for feature in Feature)]]
    rows.append(["---"] * len(rows[0]))
    for method in METHODS:
        marks = ["yes" if feature in method.features else "" for feature in Feature]
        rows.append([f"`{method.space}`", f"`{method.name}`", *marks])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)
