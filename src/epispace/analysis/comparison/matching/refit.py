"""The value of the free parameter at which one level meets the finest, and its error.

All is worked out in x, the logarithm of the value. A level with runs is first searched with few of
them. Then a full ensemble at that point, and a smaller one on either side, give a parabola, whose
root is the match. To first order its error is that of the two quantities over the slope, and each
run's share in that is kept, since the same runs also give what is compared.
"""

import math
from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats
from epispace.analysis.comparison.matching.gauge import Gauge, Reading
from epispace.analysis.comparison.matching.search import Gap, Search
from epispace.analysis.estimates import LEAST_RUNS, added

_SEARCHING, _FLANKING = 16, 4  # each of those ensembles has one run in so many
_LEAST_SEARCHING, _LEAST_FLANKING = 250, 500
_NARROWEST, _WIDTH, _WIDEST = 0.002, 0.1, math.log(2)  # from the centre to a flank
_RESOLUTION = 0.01  # of a search among runs
_STEEP = 0.6  # a rise between the flanks beyond which no parabola is trusted
_MOST_MOVES = 10
_FEW_MAJOR = 30
_EXACT = 2e-5  # near enough, where there is no noise
_SHARE_OF_NOISE = 0.4  # of the finest level's, which equations may miss it by


class Match(NamedTuple):
    value: float  # or, if none matches, the nearest
    is_found: bool
    shares: Floats  # of each run, in the error of x
    error: float  # of x, from all else; infinite if the runs cannot tell
    flanks: tuple[float, float] | None  # values between which slopes are taken
    flank_runs: int
    tried: tuple[float, float]  # the lowest and the highest value


class _Curve(NamedTuple):
    """The height of the matched quantity, about a centre."""

    slope: float
    doubt: float  # the relative error of that
    bend: float  # the term in x²
    flanks: tuple[float, float]
    runs: int  # at each of those


class Refit:
    """It may be asked again with more runs, and then starts from what it found."""

    def __init__(self, gauge: Gauge, level: str) -> None:
        self._gauge = gauge
        self._level = level
        free = gauge.free
        self._limits = math.log(free.low), math.log(free.high)
        self._known = [self._within(math.log(free.value))]
        self._tried: set[float] = set()
        self._width = _WIDTH

    def to(self, target: Reading, runs: int) -> Match:
        if not self._gauge.is_random(self._level):
            return self._exactly(target, runs)
        few = max(runs // _SEARCHING, min(runs, _LEAST_SEARCHING))
        search = self._search(target, few, 1.0)
        root = search.root(self._known, _RESOLUTION)
        if root is None:
            return self._missed(search)
        match = self._by_parabola(root, target, runs)
        self._known = [math.log(match.value)]
        return match

    def _search(self, target: Reading, runs: int, share_of_noise: float) -> Search:
        def gap(x: float) -> Gap | None:
            if (found := self._read(x, runs)) is None:
                return None
            noise = math.hypot(found.noise, target.noise)
            return Gap(found.height - target.height, max(share_of_noise * noise, _EXACT))

        return Search(gap, *self._limits)

    def _read(self, x: float, runs: int) -> Reading | None:
        self._tried.add(_value(x))
        return self._gauge.read(self._level, _value(x), runs)

    def _exactly(self, target: Reading, runs: int) -> Match:
        search = self._search(target, runs, _SHARE_OF_NOISE)
        root = search.root(self._known, _EXACT)
        self._known = list(search.seen) or self._known
        if root is None or abs(search.seen[root].value) > max(search.seen[root].slack, 1e-3):
            return self._missed(search)
        if not target.noise and target.runs > 1:
            return self._match(root, np.zeros(0), 0.0)
        near = [x for x in search.seen if 1e-3 < abs(x - root) < 2 * _WIDTH]
        beside = [root + each * _WIDTH / 4 for each in (-1, 1)]
        for other in [*sorted(near, key=lambda x: abs(x - root)), *beside]:
            if (found := self._read(other, runs)) is not None:
                missed = search.seen[root].value
                slope = (found.height - target.height - missed) / (other - root)
                if abs(slope) * _WIDEST > target.noise and target.runs >= LEAST_RUNS:
                    error = math.hypot(target.error, missed) / abs(slope)
                    return self._match(root, target.shares / slope, error, (root, other), runs)
                break
        return self._match(root, np.zeros(0), math.inf)

    def _by_parabola(self, centre: float, target: Reading, runs: int) -> Match:
        has_searched = False
        for _ in range(_MOST_MOVES):
            if (own := self._read(centre, runs)) is None:
                break
            gap = own.height - target.height
            noise = math.hypot(own.noise, target.noise)
            curve = self._curve(centre, own, runs) if target.runs >= LEAST_RUNS else None
            if curve is None:
                if has_searched or abs(gap) <= noise:
                    break
                has_searched = True  # the first search had too few runs to come near
                search = self._search(target, runs, 1.0)
                if (root := search.root([centre], _RESOLUTION)) is None:
                    return self._missed(search)
                centre = root
                continue
            step = -gap / curve.slope
            if own.runs < min(_FEW_MAJOR, target.runs / 2):
                # So rough a size matches by chance, where the curve is flatter than at its flank.
                centre = self._within(centre + math.copysign(self._width, curve.slope))
                continue
            if abs(step) <= self._width / 2 or abs(gap) <= noise:
                return self._at_root(centre, step, curve, own, target)
            moved = self._within(centre + float(np.clip(step, -_WIDEST, _WIDEST)))
            if moved == centre:
                return self._match(centre, np.zeros(0), math.inf)._replace(is_found=False)
            centre = moved
        return self._match(centre, np.zeros(0), math.inf)

    def _at_root(
        self, centre: float, step: float, curve: _Curve, own: Reading, target: Reading
    ) -> Match:
        bend = float(np.clip(curve.bend * step**2 / curve.slope, -abs(step) / 2, abs(step) / 2))
        others = own.error / curve.slope, target.error / curve.slope, step * curve.doubt, bend
        shares = added(target.shares, -own.shares) / curve.slope
        root = self._within(centre + step - bend)
        return self._match(root, shares, math.hypot(*others), curve.flanks, curve.runs)

    def _curve(self, centre: float, own: Reading, runs: int) -> _Curve | None:
        """The flanks get more runs, and then move out, until the slope stands clear of chance."""
        if own.runs < LEAST_RUNS:
            return None
        fewer = max(runs // _FLANKING, min(runs, _LEAST_FLANKING))
        may_narrow = True
        while self._width < 2 * _WIDEST:
            (low, below), (high, above) = (self._flank(centre, own, k, fewer) for k in (-1, 1))
            rise, doubt = above.height - below.height, math.hypot(below.noise, above.noise)
            if may_narrow and abs(rise) > max(_STEEP, 20 * doubt) and self._width > _NARROWEST:
                self._width /= 2
            elif abs(rise) > 4 * doubt:
                points = [low - centre, 0, high - centre], [below.height, own.height, above.height]
                bend = float(np.polyfit(*points, 2)[0]) if low < centre < high else 0.0
                return _Curve(rise / (high - low), doubt / rise, bend, (low, high), fewer)
            elif fewer < runs:
                fewer = runs
            else:
                self._width *= 2
                may_narrow = False
        self._width = _WIDTH
        return None

    def _flank(self, centre: float, own: Reading, side: int, runs: int) -> tuple[float, Reading]:
        """The centre stands in where the model has no meaning, or has too few major outbreaks."""
        x = centre + side * self._width
        found = self._gauge.read(self._level, _value(x), runs)
        return (centre, own) if found is None or found.runs < LEAST_RUNS else (x, found)

    def _within(self, x: float) -> float:
        return min(max(x, self._limits[0]), self._limits[1])

    def _missed(self, search: Search) -> Match:
        nearest = search.nearest if search.seen else math.log(self._gauge.free.value)
        self._known = list(search.seen) or self._known
        return self._match(nearest, np.zeros(0), math.inf)._replace(is_found=False)

    def _match(
        self,
        x: float,
        shares: Floats,
        error: float,
        flanks: tuple[float, float] | None = None,
        flank_runs: int = 0,
    ) -> Match:
        values = flanks and (_value(flanks[0]), _value(flanks[1]))
        tried = min(self._tried), max(self._tried)
        return Match(_value(x), True, shares, error, values, flank_runs, tried)


def _value(x: float) -> float:
    """Short, since it is written into a scenario."""
    return float(f"{math.exp(x):.6g}")
