"""Workers on a Dask cluster. Dask places the pieces, and redoes those of a worker that dies."""

import math
import time
import warnings
from concurrent.futures import CancelledError
from typing import Any

from epispace._forking import require_answer
from epispace._version import __version__
from epispace.engines.common.problem import Batch, new_stop
from epispace.engines.common.start import Start
from epispace.errors import EpispaceError
from epispace.running.planning.jobs import Job
from epispace.running.workers.errands import Errand, errand_piece
from epispace.running.workers.pieces import make_piece
from epispace.running.workers.progress import say
from epispace.storage.pieces import Piece

CONNECT_SECONDS = 5
_RECOUNT_SECONDS = 2
_SMALL_POOLS = 4096  # a start that lists fewer people travels with each piece
_MOST_LOSSES = 20


class ClusterLost(EpispaceError):
    """The cluster failed, not the work."""


class Cluster:
    budget = 2.0  # seconds for a piece

    def __init__(self, cluster: Any) -> None:
        self._owned = isinstance(cluster, str)
        self._client = _connect(cluster) if self._owned else cluster
        if not hasattr(self._client, "scatter"):
            raise EpispaceError(
                f"`cluster` is a {type(cluster).__name__}. Give an address or a Dask Client."
            )
        if not self._owned:
            require_answer(self._client.nthreads, "the Dask client")
        self._sent: dict[int, tuple[Any, Any]] = {}
        self._pending: set[Any] = set()
        self._checked: set[str] = set()
        self._threads = 0
        self._counted_at = -1e9
        self._losses = 0
        self._waiting = False

    def slots(self) -> int:
        """Two pieces for each thread, so that the next is there when one ends."""
        if not self._threads or time.monotonic() - self._counted_at > _RECOUNT_SECONDS:
            threads = self._ask(self._client.nthreads)
            self._check_versions([worker for worker in threads if worker not in self._checked])
            self._threads = sum(threads.values())
            self._counted_at = time.monotonic()
            if not self._threads and not self._waiting:
                say("The cluster has no workers; waiting for one to join (`dask worker ADDRESS`).")
            self._waiting = not self._threads
        return 2 * self._threads

    def submit(self, job: Job, first: int, runs: int) -> Any:
        is_large = _listed(job.start) > _SMALL_POOLS
        future = self._ask(
            self._client.submit,
            _make_piece,
            self._send(job.geometry),
            self._send(job.start) if is_large else _Parcel(job.start),
            _Parcel((job.task, first, runs, self.budget)),
            pure=False,
        )
        self._pending.add(future)
        return future

    def carry(self, errand: Errand, order: tuple[int, Piece | None, int]) -> Any:
        parcels = self._send(errand), _Parcel((order, self.budget))
        future = self._ask(self._client.submit, _errand_piece, *parcels, pure=False)
        self._pending.add(future)
        return future

    def result(self, future: Any) -> Piece | None:
        """Dask gives up on a piece that was on a few workers as they died, whatever killed them."""
        from distributed import KilledWorker

        self._pending.discard(future)
        try:
            piece = future.result()
        except (CancelledError, OSError, KilledWorker) as error:
            self._losses += 1
            if self._client.status != "running" or self._losses > _MOST_LOSSES + 2 * self._threads:
                raise self._lost(error) from None
            self._sent = {k: v for k, v in self._sent.items() if v[1].status == "finished"}
            self._threads = 0
            return None
        self._losses = 0
        return piece

    def close(self) -> None:
        if self._pending and self._client.status == "running":
            self._client.cancel(list(self._pending))
        self._sent.clear()
        if self._owned:
            self._client.close(timeout=CONNECT_SECONDS)

    def _send(self, value: Any) -> Any:
        """A handle on ``value``, which goes to each worker once."""
        if id(value) not in self._sent:
            handle = self._ask(self._client.scatter, _Parcel(value), broadcast=True, hash=False)
            self._sent[id(value)] = value, handle
        return self._sent[id(value)][1]

    def _check_versions(self, workers: list[str]) -> None:
        def installed() -> str:  # local, so that it travels whole to a worker without epispace
            try:
                return __import__("epispace").__version__
            except ImportError:
                return "none"

        if not workers:
            return
        found = self._ask(self._client.run, installed, workers=workers, on_error="ignore")
        for worker, version in found.items():
            if version != __version__:
                raise ClusterLost(
                    f"the worker {worker} has epispace {version}, but this is {__version__}. "
                    "Install the same version on every worker."
                )
        self._checked.update(workers)

    def _ask(self, request: Any, *arguments: Any, **options: Any) -> Any:
        if self._client.status != "running":
            raise self._lost(f"the client is {self._client.status}")
        try:
            return request(*arguments, **options)
        except OSError as error:
            raise self._lost(error) from None

    def _lost(self, cause: Any) -> ClusterLost:
        return ClusterLost(
            f"the Dask cluster was lost ({cause}). Start it again and repeat the command; with "
            "`--out`, it carries on where it stopped."
        )


class _Parcel:
    """Keeps Dask from taking tuples apart in search of tasks."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _listed(start: Start) -> float:
    """How many people or cells a start names."""
    if start.capacity is not None or start.traits or start.attributes or start.earlier:
        return math.inf
    pools = [group.pool for group in start.groups] + [action.pool for action in start.actions]
    pools += [action.service.alike for action in start.actions if action.service]
    return sum(len(pool) for pool in pools if pool is not None)


def _make_piece(geometry: _Parcel, start: _Parcel, order: _Parcel) -> Piece:
    task, first, runs, budget = order.content
    return make_piece(geometry.content, start.content, task, Batch(first, runs, new_stop()), budget)


def _errand_piece(errand: _Parcel, order: _Parcel) -> Piece:
    (number, earlier, length), budget = order.content
    # Arrays that came over the wire may be read-only, and an errand changes its state in place.
    earlier = earlier and earlier._replace(arrays={k: v.copy() for k, v in earlier.arrays.items()})
    return errand_piece(errand.content, (number, earlier, length), budget, new_stop())


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise EpispaceError(
            'a cluster needs Dask. In the epispace checkout, run: pip install ".[cluster]"'
        ) from None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)
            return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        cause = (
            error if isinstance(error, ValueError) else f"no answer in {CONNECT_SECONDS} seconds"
        )
        raise EpispaceError(
            f'cannot reach a Dask scheduler at "{address}" ({cause}). Start one with '
            "`dask scheduler`, and give the address that it prints."
        ) from None
