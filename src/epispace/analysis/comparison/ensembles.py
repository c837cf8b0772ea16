"""The runs of a comparison's arms. None is made twice, though more may be asked for later."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from typing import NamedTuple

from epispace.analysis.comparison.arms import Arm, Arms
from epispace.analysis.comparison.equivalence import Sample, sample_of
from epispace.analysis.comparison.fronts import has_front, speeds
from epispace.analysis.decisions.ranking import BASELINE
from epispace.engines.common.problem import Arrays
from epispace.errors import EpispaceError, located
from epispace.running.planning.jobs import Job
from epispace.running.room import require_room
from epispace.running.workers.ensemble import Runner
from epispace.storage.pieces import Piece, Store


class Ensemble(NamedTuple):
    job: Job
    arrays: Arrays
    seconds: float

    def sample(self, measure: str) -> Sample:
        is_major = self.arrays["cases"] > self.job.task.major_cases
        return sample_of(measure, self.arrays, is_major, self.job.task.method.stochastic)


class Ensembles:
    def __init__(self, arms: Arms, runner: Runner, store: Store | None) -> None:
        self.arms = arms
        self.runner = runner
        self.may_grow = False  # whether more runs of the scenario's own values may be asked for
        self._store = store
        self._made: dict[tuple[Arm, int], Ensemble] = {}
        self._held: dict[int, dict[int, Piece]] = defaultdict(dict)
        self._has_begun = False

    def of(self, wanted: Sequence[tuple[Arm, int]], label: str) -> list[Ensemble]:
        """For each arm and its number of runs. The first failure is raised."""
        keys = [self._key(*each) for each in wanted]
        missing = [key for key in dict.fromkeys(keys) if key not in self._made]
        if missing:
            self._run(missing, label)
        return [self._made[key] for key in keys]

    def drop_failing(self, wanted: Sequence[tuple[Arm, int]], label: str) -> None:
        """Makes the runs. A strategy whose runs fail is left out, as one that is refused is."""
        keys = [
            key
            for key in dict.fromkeys(self._key(*each) for each in wanted)
            if key not in self._made
        ]
        failed = self._run(keys, label, lambda arm: arm.strategy != BASELINE) if keys else []
        for arm, error in failed:
            self.arms.drop(arm, error)

    def measure_front(self, arm: Arm, runs: int, ensemble: Ensemble) -> None:
        """Adds its ``speed``, if it has one."""
        finest = self.arms.baseline(self.arms.finest)
        if "speed" not in ensemble.arrays and has_front(ensemble.job, finest):
            job = self.arms.job(arm._replace(has_curves=True), runs)
            ensemble.arrays["speed"] = speeds(job, self.runner)

    def _key(self, arm: Arm, runs: int) -> tuple[Arm, int]:
        """Equations give their curves at no extra cost."""
        is_stochastic = self.arms.is_stochastic(arm.level)
        return (arm, runs) if is_stochastic else (arm._replace(has_curves=True), 1)

    def _run(
        self,
        keys: list[tuple[Arm, int]],
        label: str,
        spares: Callable[[Arm], bool] = lambda _: False,
    ) -> list[tuple[Arm, Exception]]:
        """The first failure is raised, but for those that it ``spares``, which are returned."""
        failed = {}
        jobs = [self.arms.job(*each) for each in keys]
        require_room(jobs)
        numbers = [self._number(arm) for arm, _ in keys]
        lasting = {n for n, (arm, _) in zip(numbers, keys, strict=True) if arm.value is None}
        pieces = _Pieces(numbers, self._store, self._held, lasting if self.may_grow else set())
        is_first = not self._has_begun and keys[0][0].level == self.arms.finest
        self._has_begun |= is_first
        outcomes = self.runner.each(jobs, label, pieces, says_resumed=is_first)
        with closing(outcomes):  # type: ignore[type-var]
            for k, outcome in outcomes:
                if not isinstance(outcome, Exception):
                    self._made[keys[k]] = Ensemble(jobs[k], *outcome)
                elif type(outcome) is EpispaceError and spares(keys[k][0]):
                    failed[k] = outcome
                else:
                    with located(jobs[k].scenario.place):
                        raise outcome
        return [(keys[k][0], failed[k]) for k in sorted(failed)]

    def _number(self, arm: Arm) -> int:
        """By which its pieces are stored: the level's own, or else one made from the arm."""
        if arm == Arm(arm.level, has_curves=True):
            return list(self.arms.jobs).index(arm.level)
        described = repr((tuple(arm), arm.value and self.arms.free))
        return int(hashlib.sha256(described.encode()).hexdigest()[:13], 16)

    def tried(self, arm: Arm, runs: int, label: str) -> Ensemble | None:
        """None where the model has no meaning at that value, or would never finish."""
        try:
            return self.of([(arm, runs)], label)[0]
        except EpispaceError as error:
            if type(error) is not EpispaceError:
                raise
            return None


class _Pieces:
    """Those of one call's jobs: in memory if more runs may follow, and in the folder if any."""

    def __init__(
        self,
        numbers: list[int],
        store: Store | None,
        held: dict[int, dict[int, Piece]],
        lasting: set[int],
    ) -> None:
        self._numbers = numbers
        self._store = store
        self._held = held
        self._lasting = lasting

    def pieces(self, job: int, runs: int) -> Iterator[Piece]:
        number = self._numbers[job]
        stored = self._store.pieces(number, runs) if self._store else ()
        found = {**{each.first: each for each in stored}, **self._held[number]}
        reached = 0
        for first, piece in sorted(found.items()):
            if reached <= first and first + piece.runs <= runs:
                reached = first + piece.runs
                yield piece

    def add(self, job: int, piece: Piece) -> None:
        number = self._numbers[job]
        if self._store:
            self._store.add(number, piece)
        if number in self._lasting:
            self._held[number][piece.first] = piece
