"""An input as a function of the time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from epispace._arrays import Floats


@dataclass(frozen=True, eq=False)
class Series:
    """Before its first time and after its last, it holds the nearest value."""

    name: str
    times: Floats  # if it repeats, they span one period, and the last value is the first
    values: Floats
    is_linear: bool
    repeats: bool

    def __call__(self, time: Any) -> Any:
        if self.repeats:
            time = self.times[0] + (time - self.times[0]) % np.ptp(self.times)
        if self.is_linear:
            return np.interp(time, self.times, self.values)
        return self.values[np.maximum(np.searchsorted(self.times, time, "right") - 1, 0)]

    def corners(self, begin: float, end: float) -> Floats:
        """The times between these two at which it jumps or bends."""
        times = self.times
        if not self.is_linear:
            times = times[1:][np.diff(self.values) != 0]
        if self.repeats:
            period = np.ptp(self.times)
            first, last = (np.floor((each - self.times[0]) / period) for each in (begin, end))
            times = np.unique(times + period * np.arange(first, last + 1)[:, None])
        return times[(times > begin) & (times < end)]
