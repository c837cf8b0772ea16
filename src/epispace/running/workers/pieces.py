"""What a worker does: make runs for a while, and hand back those that it finished."""

import time

import numpy as np

from epispace.engines.common.gathering import stacked
from epispace.engines.common.problem import Arrays, Batch
from epispace.engines.common.start import Start
from epispace.running.planning.jobs import Task
from epispace.running.results.batches import add_to_batches
from epispace.running.results.outcomes import outcomes
from epispace.running.results.summaries import Histogram, curve_sums, on_grain
from epispace.running.room import BATCH_BYTES, PIECE_BYTES, bytes_per_run
from epispace.spaces.structure import Geometry
from epispace.storage.pieces import Piece

_GROWTH = 16  # a batch is at most this many times what has been timed so far
_loaded: set[tuple[str, type, tuple[bool, ...]]] = set()


def make_piece(geometry: Geometry, start: Start, task: Task, wanted: Batch, budget: float) -> Piece:
    """The first of the ``wanted`` runs, as many as fit in about ``budget`` seconds.

    Runs cost from microseconds to minutes. Deciding the size here keeps progress, stored pieces
    and the balance between workers regular without any estimate beforehand.
    """
    engine = task.method.engine
    problem = task.problem
    lanes = task.method.lanes
    tables = problem.tables
    uses: tuple[bool, ...]
    uses = start.is_homogeneous(tables), tables.has_fixed_formulas, bool(start.actions)
    uses += (start.has_services,)
    variant = task.method.engine_path, type(geometry), uses
    if task.method.stochastic and variant not in _loaded:
        engine(geometry, start, problem, wanted._replace(runs=0))  # compiling is not a run's cost
        _loaded.add(variant)
    most = max(BATCH_BYTES // bytes_per_run(task, start), 1)
    histogram = Histogram(len(problem.times) * start.compartments)
    sums = np.zeros((2, len(problem.times), start.compartments))
    batches: list[Arrays] = []
    totals: Arrays = {}
    done = 0
    size = lanes
    seconds = 0.0
    held = 0
    began = time.perf_counter()
    while True:
        batch = Batch(
            task.offset + wanted.first + done, min(size, most, wanted.runs - done), wanted.stop
        )
        clock = time.thread_time()
        arrays = engine(geometry, start, problem, batch)
        seconds += time.thread_time() - clock
        for name in [name for name in arrays if name.startswith("sum_")]:
            totals[name] = totals.get(name, 0) + arrays.pop(name)
        found = (task.reduce or outcomes)(arrays, problem)
        if task.summarise and task.method.stochastic:
            is_major = found.get("cases", np.zeros(batch.runs)) > task.major_cases
            histogram.add(arrays["counts"])
            if task.batches:
                _add_batch_sums(totals, arrays, task.batches, batch.first)
                sums[0] = totals["sum_batch_counts"].sum(axis=0)
                sums[1] += on_grain(arrays["counts"][is_major]).sum(axis=0)
            else:
                sums += curve_sums(arrays["counts"], is_major)
            arrays = {name: arrays[name] for name in arrays.keys() & {"snapshots"}}
        elif task.reduce:
            arrays = {name: arrays[name] for name in ("counts", "flows") if task.summarise}
        batches.append(arrays | found)
        done += batch.runs
        held += sum(array.nbytes for array in batches[-1].values())
        elapsed = time.perf_counter() - began
        if done == wanted.runs or elapsed >= 0.8 * budget or held >= PIECE_BYTES:
            break
        size = max(int(done * min(budget / elapsed - 1, _GROWTH)), lanes)
    joined = stacked(batches) | totals
    if task.summarise and task.method.stochastic:
        joined |= {"histogram": histogram.filled(), "sums": sums}
    return Piece(wanted.first, done, seconds, joined)


def _add_batch_sums(totals: Arrays, arrays: Arrays, batches: int, first: int) -> None:
    for name in ("counts", "flows"):
        curves, key = arrays[name], f"sum_batch_{name}"
        if key not in totals:
            kind = float if curves.dtype.kind == "f" else np.int64
            totals[key] = np.zeros((batches, *curves.shape[1:]), kind)
        add_to_batches(totals[key], curves, first)
