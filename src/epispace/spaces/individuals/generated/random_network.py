"""The usual random networks, by name."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from epispace._arrays import Ints
from epispace._limits import check_limit
from epispace._memory import require_memory
from epispace.errors import EpispaceError, counted, is_number, one_of, whole_number
from epispace.spaces.axes import field
from epispace.spaces.geometry import link_pairs
from epispace.spaces.individuals.network import Network

GRAPHS = ("erdos-renyi", "regular", "configuration", "barabasi-albert", "watts-strogatz")
_IN_NUMPY = ("erdos-renyi", "configuration")
_REWIRE = 0.1
_SPARSE = 20  # people for each partner
_FEWER = "Lower `size` or the degrees"


class RandomNetwork(Network):
    """One random network, on which every run is made. It has all that `Network` has.

    ``where`` and formulas see ``id`` and ``degree``.

    Args:
        size: The number of people.
        graph: ``"erdos-renyi"``, ``"regular"``, ``"configuration"``, ``"barabasi-albert"`` or
            ``"watts-strogatz"``.
        mean_degree: The mean number of partners: whole for a regular graph, and even for the last
            two.
        degrees: For ``"configuration"``, in its place: each person's number of partners.
        rewire: For ``"watts-strogatz"``: the chance that a link is moved; 0.1 unless given.
        seed: Of the network; a run has its own.
    """

    kind = "random-network"
    _runs_as = "network"

    def __init__(
        self,
        size: int,
        *,
        graph: str = "erdos-renyi",
        mean_degree: float | None = None,
        degrees: Sequence[int] | None = None,
        rewire: float | None = None,
        seed: int = 0,
    ) -> None:
        self.size = size = whole_number("size", size, least=2, most=2**31 - 1)
        check_limit("cells", size, "`size` is {}", "Lower it")
        graph = one_of("graph", graph, GRAPHS)
        seed = whole_number("seed", seed, least=0)
        chance = _rewiring(graph, rewire)
        if graph == "configuration":
            degrees = wanted = _degrees(degrees, mean_degree, size)  # type: ignore[assignment]
            _require_room(graph, size, wanted.sum() / 2)
            one, other, remark = _configuration(wanted, np.random.default_rng(seed))
        else:
            mean = _mean_degree(graph, mean_degree, degrees, size)
            _require_room(graph, size, size * mean / 2)
            one, other = _links(graph, size, mean, chance, seed)
            remark = f" Each link was moved with the chance {chance:g}." if chance else ""
        self._given = {"size": size, "graph": graph, "mean_degree": mean_degree}
        self._given |= {"degrees": degrees, "rewire": rewire, "seed": seed}
        self._links = link_pairs(size, one, other, np.ones(len(one)))[0]
        self._people = pl.DataFrame({"id": np.arange(size), "degree": self.degrees()})
        self.assumptions = (
            f"A random network ({graph}) from the seed {seed}, the same in every run. It has "
            f"{counted(len(one), 'link')}, and a mean degree of {self.mean_contacts:.5g}.{remark}",
        )


def _rewiring(graph: str, rewire: Any) -> float:
    if graph != "watts-strogatz":
        if rewire is not None:
            raise EpispaceError('`rewire` is for `graph = "watts-strogatz"`. Remove it.')
        return 0.0
    if rewire is not None and not (is_number(rewire) and 0 <= rewire <= 1):
        raise EpispaceError(f"`rewire` is {rewire!r}, but it must be a chance from 0 to 1.")
    return _REWIRE if rewire is None else float(rewire)


def _degrees(degrees: Any, mean_degree: Any, size: int) -> Ints:
    if degrees is None or mean_degree is not None:
        raise EpispaceError(
            'a "configuration" graph takes `degrees`, one for each person, in place of '
            "`mean_degree`. Give those alone."
        )
    values = field("degrees", degrees, (size,))
    if (is_unfit := (values % 1 != 0) | (values >= size)).any():
        raise EpispaceError(
            f"`degrees` has {values[is_unfit][0]:g}. Give whole numbers from 0 to {size - 1:,}."
        )
    return values.astype(np.int64)


def _mean_degree(graph: str, mean: Any, degrees: Any, size: int) -> float:
    if degrees is not None:
        raise EpispaceError('`degrees` is for `graph = "configuration"`. Give `mean_degree`.')
    if mean is None:
        raise EpispaceError(f'a "{graph}" graph needs `mean_degree`. Add it, like 10.')
    if not (is_number(mean) and 0 < mean <= size - 1):
        raise EpispaceError(
            f"`mean_degree` is {mean!r}, but among {size:,} people it must be above 0, and "
            f"{size - 1:,} at most."
        )
    if graph == "regular" and (mean % 1 or size * mean % 2):
        raise EpispaceError(
            f"`mean_degree` is {mean:g}, but in a regular graph it must be whole, and it or `size` "
            "must be even. Change one."
        )
    if graph in ("barabasi-albert", "watts-strogatz") and mean % 2:
        raise EpispaceError(
            f'`mean_degree` is {mean:g}, but each person of a "{graph}" graph brings half as many '
            "links. Give an even number."
        )
    return float(mean)


def _require_room(graph: str, size: int, links: float) -> None:
    check_limit("pairs", links, "there would be about {} links", _FEWER)
    per_person, per_link = (60, 130) if graph in _IN_NUMPY else (500, 450)
    require_memory(
        per_person * size + per_link * links,
        f"{size:,} people with about {links:,.0f} links",
        f"{_FEWER}.",
    )


def _links(graph: str, size: int, mean: float, rewire: float, seed: int) -> tuple[Ints, Ints]:
    if graph == "erdos-renyi":
        return _erdos_renyi(size, mean / (size - 1), np.random.default_rng(seed))
    degree = int(mean)
    if graph == "regular" and _SPARSE * degree < size:
        return _sparse_regular(size, degree, np.random.default_rng(seed))
    import networkx

    if graph == "barabasi-albert":
        made = networkx.barabasi_albert_graph(size, degree // 2, seed)
    elif graph == "watts-strogatz":
        made = networkx.watts_strogatz_graph(size, degree, rewire, seed)
    elif 2 * degree < size:
        made = networkx.random_regular_graph(degree, size, seed)
    else:  # pairing at random would hardly ever complete a dense one
        made = networkx.complement(networkx.random_regular_graph(size - 1 - degree, size, seed))
    ends = np.fromiter(itertools.chain.from_iterable(made.edges), np.int32)
    return ends[::2], ends[1::2]


def _erdos_renyi(size: int, chance: float, random: np.random.Generator) -> tuple[Ints, Ints]:
    """Each pair has a number: that of a person, and of how far round a ring the other is."""
    pairs = size * (size - 1) // 2
    chosen = random.choice(pairs, random.binomial(pairs, chance), replace=False, shuffle=False)
    distance, one = np.divmod(chosen, size)
    return one.astype(np.int32), ((one + distance + 1) % size).astype(np.int32)


def _sparse_regular(size: int, degree: int, random: np.random.Generator) -> tuple[Ints, Ints]:
    """Pair the ends of links at random. Pair loops and repeats again, with as many other links."""
    ends = random.permutation(np.repeat(np.arange(size), degree)).reshape(2, -1)
    while True:
        keys = pl.Series(ends.min(axis=0) * size + ends.max(axis=0))
        faulty = np.flatnonzero((ends[0] == ends[1]) | ~keys.is_first_distinct().to_numpy())
        if not len(faulty):
            return ends[0].astype(np.int32), ends[1].astype(np.int32)
        again = np.union1d(faulty, random.integers(len(keys), size=len(faulty)))
        ends[:, again] = random.permutation(ends[:, again].ravel()).reshape(2, -1)


def _configuration(degrees: Ints, random: np.random.Generator) -> tuple[Ints, Ints, str]:
    """Pair the ends of links at random, and erase loops and repeats."""
    size = len(degrees)
    ends = random.permutation(np.repeat(np.arange(size), degrees))
    count, is_odd = divmod(len(ends), 2)
    one, other = np.sort(ends[: 2 * count].reshape(2, count), axis=0)
    keys = (one * size + other)[one != other]
    distinct = pl.Series(keys).unique().sort().to_numpy()
    remark = (
        f" Erased {counted(count - len(keys), 'link')} of a person with themself, and "
        f"{counted(len(keys) - len(distinct), 'repeated link')}."
    )
    if is_odd:
        remark += " The degrees add up to an odd number, so one end was left over."
    return (distinct // size).astype(np.int32), (distinct % size).astype(np.int32), remark
