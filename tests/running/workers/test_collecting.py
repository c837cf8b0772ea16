"""Pieces that another version stored may not have the same arrays as new ones."""

import itertools

import numpy as np
import pytest

import epispace as es
from epispace import _memory
from epispace.running.planning.jobs import plan
from epispace.running.workers.collecting import Collector
from epispace.scenario.scenario import as_scenario
from epispace.storage.pieces import Piece
from support import sir


def collector(runs):
    options = {"initial": {"I": 1}, "until": 1, "runs": runs}
    return Collector(plan(as_scenario(sir(), es.WellMixed(9), options)))


def test_an_array_that_some_piece_lacks_is_dropped():
    one = np.ones(2)
    old = {"peak": np.array([1, 2], np.int8), "event_run": one, "gone": one, "event_gone": one}
    new = {"peak": np.array([3.5, 4]), "event_run": one, "added": one, "sum_added": one}
    for pieces in itertools.permutations([Piece(0, 2, 0, old), Piece(2, 2, 0, new)]):
        both = collector(4)
        for piece in pieces:
            both.add(piece)
        arrays = both.finish().arrays
        assert arrays.keys() == {"peak", "event_run"}
        assert arrays["peak"].tolist() == [1, 2, 3.5, 4]


def test_the_first_runs_show_that_the_events_of_all_will_not_fit(monkeypatch):
    monkeypatch.setattr(_memory, "free_memory", lambda: _memory.Memory(1e9, 1e9))
    piece = Piece(0, 50, 0, {"event_time": np.zeros(50_000)})
    collector(10_000).add(piece)
    with pytest.raises(es.EpispaceError, match=r"events of 1,000,000 runs would need 16\.0 GB"):
        collector(10**6).add(piece)
