"""What an engine is given, and what it gives back."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from epispace._arrays import Array, Floats
from epispace.engines.common.start import Start
from epispace.model.tables import Tables


@dataclass(frozen=True, eq=False)
class Problem:
    """The small part of a job. The geometry and the start, which may be large, travel apart."""

    tables: Tables
    times: Floats
    key: Array
    record: frozenset[str] = frozenset()
    step: float | None = None
    frames: frozenset[int] = frozenset()  # the times, by number, of a deterministic run's snapshots
    ceiling: int = 2**62  # a lattice run is frozen once it has touched more sites than this
    segment: "Segment | None" = None  # where this is one stretch of a run with interventions

    @property
    def openness(self) -> Floats | None:
        return self.segment.openness if self.segment else None


class Segment(NamedTuple):
    """What an engine needs to make one stretch of a run, between two interventions."""

    follow: Callable[[Iterable[tuple[Array, Array]], float], None]  # takes the path, and its scale
    levels: Floats  # rows of weights and a level: the stretch ends when one is reached
    reached_at: Floats  # when, if the engine can tell that exactly; else NaN
    openness: Floats | None  # per cell: the share of contact that is left there
    cuts: list[tuple[float, Floats]]  # what each leaves, and each node's chance to be in it
    carried: dict[str, Any]  # what the engine keeps for the next stretch
    moves: list[tuple[int, int, Floats]]  # since then: from, to, and the share moved at each node


class Batch(NamedTuple):
    """Which runs to make. Setting ``stop[0]`` from another thread ends them early."""

    first: int
    runs: int
    stop: Array


Arrays = dict[str, Array]
"""Named arrays whose first axis is the run, or for names that begin with "event_" the event.

Every engine gives ``counts(run, time, compartment)`` and ``flows(run, time, transition)``.
"""

Engine = Callable[[Any, Start, Problem, Batch], Arrays]


class Stopped(Exception):
    """The runs were told to stop, and what they hold is incomplete."""


def check_stop(batch: Batch) -> None:
    if batch.stop[0]:
        raise Stopped


def new_stop() -> Array:
    return np.zeros(1, np.uint8)
