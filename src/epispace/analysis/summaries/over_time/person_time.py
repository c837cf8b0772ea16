"""The time that is spent in each compartment between two recorded times."""

import numpy as np

from epispace._arrays import Floats, Ints


class Quadrature:
    """Integrates a cubic through four neighbouring times: those on which the curve is smoothest.

    So it does not reach across the kink that an intervention leaves (Harten et al., 1987). The
    times are chosen once, on the sum of all batches, and then serve each.
    """

    def __init__(self, time: Floats, counts: Floats) -> None:
        """``counts`` are [time, compartment]."""
        self._widths = np.diff(time)[:, None]
        intervals = np.arange(len(time) - 1)
        points = min(len(time), 4)
        firsts: Ints = np.clip(intervals[:, None] + np.array([-1, 0, -2]), 0, len(time) - points)
        highest = counts
        for order in range(1, points):
            highest = np.diff(highest, axis=0) / (time[order:] - time[:-order])[:, None]
        choices = abs(highest)[firsts]  # [interval, choice, compartment]
        ranked = choices.argsort(axis=1, kind="stable")
        best, second = (np.take_along_axis(firsts, ranked[:, k], axis=1) for k in (0, 1))
        self._stencil = best, _weights(time, best, points)
        # What the highest term adds, or what the next best times would change.
        other = self._integral(counts, second, _weights(time, second, points))
        change = np.subtract(self(counts), other)
        self.error: Floats = np.maximum(choices.min(axis=1) * self._widths**points / 4, abs(change))
        if points < 4:  # too few to show how the curve bends
            self.error = np.maximum(self.error, other)

    def __call__(self, counts: Floats) -> Floats:
        """From [..., time, compartment] to [..., interval, compartment]."""
        return self._integral(counts, *self._stencil)

    def _integral(self, counts: Floats, first: Ints, weights: Floats) -> Floats:
        columns = np.arange(counts.shape[-1])
        means = sum(each * counts[..., first + k, columns] for k, each in enumerate(weights))
        return means * self._widths


def _weights(time: Floats, first: Ints, points: int) -> Floats:
    """[point, interval, compartment]: the means of Lagrange's polynomials, by Gauss's rule."""
    nodes = [(time[first + k] - time[:-1, None]) / np.diff(time)[:, None] for k in range(points)]
    weights = np.zeros((points, *first.shape))
    for at in 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3):
        for k, own in enumerate(nodes):
            factors = [(at - node) / (own - node) for j, node in enumerate(nodes) if j != k]
            weights[k] += np.prod(factors, axis=0) / 2
    return weights
