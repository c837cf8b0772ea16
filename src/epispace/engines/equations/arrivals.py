"""When infection arrives at each place in the equations: once it has had one whole case."""

import numpy as np
from scipy.integrate import OdeSolver

from epispace._arrays import Floats
from epispace.engines.common.interventions.equations import Stretch
from epispace.engines.common.strata.breakdown import Breakdown, note_whole_cases

_SAMPLES = 17  # within a step; between them, growth is taken to be exponential


class Arrivals:
    """A place counts its cases so far; or, if they are more, the infected who are there."""

    def __init__(self, breakdown: Breakdown, first: Floats) -> None:
        self._breakdown = breakdown
        self._shape = first.shape
        self._cases = first[breakdown.infected].sum(axis=0)  # before this stretch
        self._latest = 0 * self._cases  # within it
        note_whole_cases(breakdown, first, 0.0)

    def begin(self, stretch: Stretch) -> None:
        self._cases = self._cases + self._latest
        self._latest = 0 * self._cases
        note_whole_cases(self._breakdown, stretch.amounts, stretch.begin)

    def follow(self, solver: OdeSolver, end: float) -> None:
        arrival = self._breakdown.arrival
        if not np.isnan(arrival).any():
            return
        state = solver.y if end == solver.t else solver.dense_output()(end)
        self._latest = self._new_cases(state)
        places = np.flatnonzero(np.isnan(arrival) & (self._reached(state) >= 1))
        if not len(places):
            return
        between = solver.dense_output()
        times = np.linspace(between.t_old, end, _SAMPLES)
        logs = np.log(np.array([self._reached(between(t))[places] for t in times]).clip(1e-300))
        logs[-1] = logs[-1].clip(0)
        after = (logs >= 0).argmax(axis=0).clip(1)
        low, high = (logs[rows, np.arange(len(places))] for rows in (after - 1, after))
        part = np.clip(-low / np.maximum(high - low, 1e-300), 0, 1)
        arrival[places] = times[after - 1] + part * (times[1] - times[0])

    def _new_cases(self, state: Floats) -> Floats:
        """The breakdown's one row ends the state."""
        return state[-self._shape[1] :] if len(self._breakdown.flows) else self._latest

    def _reached(self, state: Floats) -> Floats:
        amounts = state[: np.prod(self._shape)].reshape(self._shape)
        both = amounts[self._breakdown.infected].sum(axis=0), self._cases + self._new_cases(state)
        return np.reshape(both, (2, -1, self._breakdown.groups)).sum(axis=2).max(axis=0)
