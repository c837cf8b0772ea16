"""Fixed links between individuals."""

from typing import Any, overload

import numpy as np
import polars as pl
from scipy import sparse

from epispace._arrays import Floats, Ints
from epispace.errors import EpispaceError, counted, listing, one_of
from epispace.readers import values
from epispace.readers.columns import Columns, check_roles, note_columns, read_columns
from epispace.readers.table import Table
from epispace.spaces.geometry import EMPTY, Links, link_pairs
from epispace.spaces.individuals import graphs, suspicions
from epispace.spaces.individuals.by_group import Bands, By, as_groups
from epispace.spaces.individuals.layers import layer_column
from epispace.spaces.individuals.people import (
    PAIR_ROLES,
    Pairs,
    checked_direction,
    named_ends,
    read_listed,
    read_pairs,
)
from epispace.spaces.places.well_mixed import WellMixed, mixed
from epispace.spaces.space import Space

STATIC = (
    "Static network: every pair is always in contact, weighted by its share of time in contact in "
    "the log."
)


class Network(Space[Links]):
    """A static network, with or without weights, directions and layers.

    Args:
        source: An edge list ``i j [weight] [layer]`` (a path, data frame, array or list of rows);
            a GraphML, GML, Pajek or Matrix Market file; a NetworkX graph; or a SciPy sparse matrix.
        people: A table of ids and attributes. It defines the population.
        columns: Which column is ``i``, ``j``, ``weight`` or ``layer``, if no header tells.
        people_columns: Which column of ``people`` is ``id``, and names for the others.
        merge: How to join a pair that is listed again in a layer: ``"sum"`` or ``"max"``. Without
            it, repeats count once, and must agree on the weight.
        directed: Whether a row ``i j`` lets i infect j only. Unless given, contact is mutual.
    """

    kind = "network"
    _layer_names: tuple[str, ...] = ()

    def __init__(
        self,
        source: Any,
        *,
        people: Any = None,
        columns: Columns | None = None,
        people_columns: Columns | None = None,
        merge: str | None = None,
        directed: bool | None = None,
    ) -> None:
        directed = checked_direction(directed)
        self._given = {
            "source": source,
            "people": people,
            "columns": columns,
            "people_columns": people_columns,
            "merge": merge if merge is None else one_of("merge", merge, ("sum", "max")),
            "directed": directed,
        }
        listed = read_listed(people, people_columns)
        if graphs.is_graph(source):
            if columns is not None:
                raise EpispaceError(
                    "`columns` is for an edge list, not a graph or matrix. Remove it."
                )
            table, listed = graphs.as_edge_list(source, listed, directed)
            found = {role: role for role in table.frame.columns}
        else:
            table, found = read_columns(source, PAIR_ROLES, columns, what="source")
            check_roles(found, PAIR_ROLES)
            if columns is None:
                graphs.refuse_a_matrix(table)
            found = _edge_columns(table, found)
            note_columns(table, found)
        pairs = read_pairs(table, found, listed, directed)
        if columns is None and not table.has_header:
            suspicions.notice_times_as_weights(table, pairs.weight)
        self._counts_read = {"rows": table.frame.height}
        self._people = pairs.people
        self.size = pairs.people.height
        self._is_directed = bool(directed)
        self._layer_names = pairs.layers
        distinct = _distinct(table, pairs, merge, self._is_directed)
        self._links = link_pairs(self.size, *distinct, self._is_directed)[0]
        self.assumptions, self._notices = table.remarks.joined(pairs.remarks)

    @property
    def people(self) -> pl.DataFrame:
        """A row for each person: the ``id``, and the attributes that ``where`` can use."""
        return self._people

    @property
    def _attributes(self) -> pl.DataFrame:
        return self._people

    @property
    def pairs(self) -> int:
        """The number of pairs who are linked, in any layer or direction."""
        return int(self.degrees().sum()) // 2

    @property
    def mean_contacts(self) -> float:
        return self._links.mean_contacts

    @overload
    def coarsen(self) -> WellMixed: ...
    @overload
    def coarsen(self, *, by: By | None, bands: Bands | None = None) -> Space: ...
    def coarsen(self, *, by: By | None = None, bands: Bands | None = None) -> Space:
        """Well mixed; or, with ``by``, `Groups` with the contact matrix measured here.

        Args:
            by: The attribute that sorts people into groups, or a list of them.
            bands: The lowest value of each band of its first numeric one, like ``[0, 18, 65]``.
        """
        if by is not None or bands is not None:
            return as_groups(self, by, bands)
        return mixed(self)

    def degrees(self) -> Ints:
        """Each person's number of partners, in the order of `people`."""
        return self._links.degrees

    def edges(self) -> pl.DataFrame:
        """Each link once: ``i``, ``j``, ``weight``, and ``layer`` if there are layers."""
        links = self._links
        ids = self.people["id"]
        once = links.weights > 0 if self._is_directed else links.owner < links.neighbour
        ends = {"i": ids.gather(links.owner[once]), "j": ids.gather(links.neighbour[once])}
        layer = layer_column(self._layers, links.layer[once] if len(links.layer) else EMPTY)
        return pl.DataFrame({**ends, "weight": links.weights[once], **layer})

    def to_scipy(self) -> sparse.csr_array:
        """The weight of each row's person on each column's, in the order of `people`."""
        matrix = self._links.by_pair(self._links.weights).copy()
        matrix.eliminate_zeros()
        return matrix

    def to_networkx(self) -> Any:
        """A NetworkX graph, with the attributes and the weights; with layers, a multigraph."""
        import networkx

        if self._layers:
            graph = networkx.MultiDiGraph() if self._is_directed else networkx.MultiGraph()
        else:
            graph = networkx.DiGraph() if self._is_directed else networkx.Graph()
        graph.add_nodes_from((row.pop("id"), row) for row in self.people.iter_rows(named=True))
        rows = self.edges().iter_rows(named=True)
        graph.add_edges_from((row.pop("i"), row.pop("j"), row) for row in rows)
        return graph

    @property
    def _layers(self) -> tuple[str, ...]:
        return self._layer_names

    @property
    def _strength(self) -> Floats:
        return self._links.strength

    @property
    def _geometry(self) -> Links:
        return self._links


def network_of(space: Space, links: Links) -> Network:
    """Other links among the people of a space, with its layers and its direction."""
    people = space._attributes
    assert people is not None
    network = Network.__new__(Network)
    network._given = {"source": links}
    network._people = people
    network._links = links
    network._layer_names = space._layers
    network._is_directed = space._is_directed
    network.size = people.height
    return network


def _edge_columns(table: Table, found: dict[str, str]) -> dict[str, str]:
    if "i" in found and "j" in found:
        return found
    if ends := named_ends(table):
        return found | ends
    rest = [name for name in table.frame.columns if name not in found.values()]
    lacking = [role for role in ("i", "j") if role not in found]
    if len(rest) == len(lacking):
        return {**dict(zip(lacking, rest, strict=True)), **found}
    is_bare = len(lacking) == 2 and not table.has_header
    if is_bare and len(rest) == 3 and values.is_numeric(table, rest[2]):
        return dict(zip(("i", "j", "weight"), rest, strict=True))
    raise EpispaceError(
        f"{table.name}: cannot tell which of its columns ({listing(table.frame.columns)}) are the "
        'two ends of a link. Name them in order, like `columns = ["i", "j", "weight", "_"]`.'
    )


def _distinct(
    table: Table, pairs: Pairs, merge: str | None, directed: bool
) -> tuple[Ints, Ints, Floats, Ints]:
    """Each pair once in each layer: its ends, weight and layer."""
    key = pairs.one.astype(np.int64) * pairs.people.height + pairs.other
    if pairs.layers:
        key *= len(pairs.layers)
        key += pairs.layer
    order = np.argsort(key)  # far quicker than a stable sort
    is_new = np.diff(key[order], prepend=-1) != 0
    first = np.minimum.reduceat(order, np.flatnonzero(is_new))
    which = np.empty(len(key), np.intp)
    which[order] = np.cumsum(is_new) - 1
    weight = pairs.weight[first]
    if merge == "sum":
        weight = np.bincount(which, pairs.weight).astype(float)
    elif merge == "max":
        np.maximum.at(weight, which, pairs.weight)
    else:
        disagrees = np.zeros(table.frame.height, bool)
        disagrees[np.arange(len(disagrees))[pairs.kept][pairs.weight != weight[which]]] = True
        table.refuse_rows(
            disagrees,
            lambda row: (
                'this pair is listed before with another weight. Set `merge` to "sum" or "max".'
                + " If links go one way, set `directed = true`." * (not directed)
            ),
        )
    if repeats := len(key) - len(first):
        how = {None: "counts once", "sum": "has their sum", "max": "has the largest"}[merge]
        table.notes.append(f"{counted(repeats, 'row')} repeated a pair, which {how}.")
        may_be_doubled = merge == "sum" and not directed and np.bincount(which).max() == 2
        if may_be_doubled and suspicions.most(repeats, len(key)):
            table.notices.append(
                f"{counted(repeats, 'pair')} of {len(first):,} are listed twice, so their sums may "
                "be double their weights. If each link is listed from both ends, set `merge` to "
                '"max".'
            )
    return (
        pairs.one[first],
        pairs.other[first],
        weight,
        pairs.layer[first] if pairs.layers else EMPTY,
    )
