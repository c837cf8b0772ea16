"""What an engine is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from epispace._arrays import Array, Floats
from epispace.engines.placing import Start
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
