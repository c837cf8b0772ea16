"""What an engine is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum, auto
from typing import NamedTuple

import numpy as np

from epispace._arrays import Array, Floats
from epispace.engines.common.start import Start
from epispace.model.tables import Tables
from epispace.spaces.structure import Geometry


class Output(StrEnum):
    """What an engine may be asked for, besides counts and flows."""

    FIELDS = auto()  # the state in space, at every time
    EVENTS = auto()  # who changed, when, and by whom
    PREVALENCE = auto()  # the infected share of each place, at the frames
    SPREAD = auto()  # how far infection gets on a lattice
    SITES = auto()  # the cases at each visited place, and of each person
    LOCAL_CASES = auto()  # of each group in each patch
    LOCAL_ARRIVAL = auto()  # when infection reaches each patch
    LOCAL_FLOWS = auto()  # each transition's in each of those cells, at every time
    GROUP_CURVES = auto()  # the counts of each group, summed over the runs
    PLACE_CURVES = auto()


class Pace(NamedTuple):
    """What a stepping method needs in order to choose its own steps."""

    share: float  # of a compartment, that may change in one step
    most_met: float  # bounds exposure by density
    hopping: float  # the fastest rate of diffusing to another patch
    individual: float = 1.0  # how many of the real population one stands for


@dataclass(frozen=True, eq=False)
class Problem:
    """The small part of a job. The geometry and the start, which may be large, travel apart."""

    tables: Tables
    times: Floats
    key: Array
    record: frozenset[Output] = frozenset()
    step: float | None = None
    frames: frozenset[int] = frozenset()  # the times, by number, of a deterministic run's snapshots
    ceiling: int = 2**62  # a lattice run is frozen once it has touched more sites than this
    pace: Pace | None = None  # if the user gave no step; ``step`` is then the longest
    needs_peak: bool = True  # if not, an engine may save the cost, and its peak means nothing
    is_one_of_many: bool = False  # with other parameters each, so that speed counts for more

    @property
    def records_states(self) -> bool:
        """Whether the state in space is wanted at some of the times."""
        in_space = {Output.FIELDS, Output.PREVALENCE, Output.LOCAL_FLOWS}
        return bool(self.record & in_space or self.frames)


class Batch(NamedTuple):
    """Which runs to make. Setting ``stop[0]`` from another thread ends them early."""

    first: int
    runs: int
    stop: Array


Arrays = dict[str, Array]
"""Named arrays whose first axis is the run, or for names that begin with "event_" the event.

Every engine gives ``counts(run, time, compartment)`` and ``flows(run, time, transition)``, and
``peak`` and ``peak_time`` if anybody counts as infected.
"""

Engine = Callable[[Geometry, Start, Problem, Batch], Arrays]
"""Each takes the geometry of the spaces that the support table lists it for."""


class Stopped(Exception):
    """The runs were told to stop, and what they hold is incomplete."""


def check_stop(batch: Batch) -> None:
    if batch.stop[0]:
        raise Stopped


def new_stop() -> Array:
    return np.zeros(1, np.uint8)
