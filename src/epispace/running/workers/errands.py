"""Work that is not runs: chains, searches and filters, each of which goes on from its own state."""

import queue
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

from epispace._arrays import Array
from epispace.engines.common.problem import Arrays
from epispace.running.workers.progress import progress_bar, say
from epispace.storage.pieces import Piece, Store

Errand = Callable[[int, Piece | None, Array], Iterator[Arrays]]
"""From its number, its last piece and a stop flag, it gives its whole state after each step.

A step must depend on that state alone. Then it does not matter where the pieces end, or who makes
them. An errand may end before its last step.
"""

_POLL_SECONDS = 0.2
_PER_STAGE = 1_000_000  # of the numbers by which pieces are stored


def errand_piece(
    errand: Errand, order: tuple[int, Piece | None, int], budget: float, stop: Array
) -> Piece:
    """As many of its steps as fit in about ``budget`` seconds."""
    number, earlier, length = order
    done, began = earlier.runs if earlier else 0, time.perf_counter()
    state = earlier.arrays if earlier else {}
    for state in errand(number, earlier, stop):  # noqa: B007 - the last is kept
        done += 1
        if done == length or time.perf_counter() - began > budget:
            break
    else:
        done = length
    return Piece(0, done, time.perf_counter() - began, state)


class Errands:
    """Stages of errands. Work that carries on must ask for the same stages in the same order."""

    def __init__(self, workers: Any, store: Store | None, progress: bool) -> None:
        self._workers, self._store, self._progress = workers, store, progress
        self._stage = 0
        self._said = ""
        self._has_resumed = False
        self.prefix = ""  # of the labels

    def run(self, errand: Errand, count: int, length: int, label: str) -> list[Arrays]:
        """The last state of each of ``count`` errands, of ``length`` steps."""
        self._stage += 1
        first = self._stage * _PER_STAGE
        pieces = [self._stored(first + number, length) for number in range(count)]
        waiting = [k for k, each in enumerate(pieces) if each is None or each.runs < length]
        done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        under_way: dict[Any, int] = {}
        label, shown = self.prefix + label, self._progress and bool(waiting)
        if shown and label != self._said and not sys.stderr.isatty():
            self._said = label
            say(label)
        with progress_bar(label, count * length, shown=shown, unit="steps") as advance:
            advance(sum(each.runs for each in pieces if each))
            while waiting or under_way:
                while waiting and len(under_way) < self._workers.slots():
                    number = waiting.pop(0)
                    future = self._workers.carry(errand, (number, pieces[number], length))
                    under_way[future] = number
                    future.add_done_callback(done.put)
                try:
                    future = done.get(timeout=_POLL_SECONDS)
                except queue.Empty:
                    continue
                number = under_way.pop(future)
                earlier, piece = pieces[number], self._workers.result(future)
                if piece:
                    pieces[number] = piece
                    advance(piece.runs - (earlier.runs if earlier else 0))
                    if self._store:
                        (self._store.replace if earlier else self._store.add)(first + number, piece)
                if piece is None or piece.runs < length:
                    waiting.append(number)
        return [each.arrays for each in pieces if each]

    def _stored(self, job: int, length: int) -> Piece | None:
        piece = next(self._store.pieces(job, length), None) if self._store else None
        if piece and self._progress and not self._has_resumed:
            self._has_resumed = True
            say("Found some of the work already done.")
        return piece
