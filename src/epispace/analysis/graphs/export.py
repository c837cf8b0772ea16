"""A space's graphs as tables of edges, and as GraphML."""

import io
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple
from xml.sax.saxutils import quoteattr

import polars as pl

from epispace._memory import require_memory
from epispace.analysis.answer import Export
from epispace.errors import EpispaceError
from epispace.model.units import SECONDS, Duration
from epispace.spaces.individuals.network import Network
from epispace.spaces.individuals.timed import Timed
from epispace.spaces.individuals.visits import Visits
from epispace.spaces.space import Space
from epispace.spaces.structure import Structure

FORMATS = ("csv", "parquet", "graphml")
_NOT_XML = "[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]"
_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;"}
_ENTITIES |= {blank: f"&#{ord(blank)};" for blank in "\t\n\r"}


class _Graph(NamedTuple):
    edges: pl.DataFrame  # the two ends come first
    nodes: Sequence[pl.DataFrame]  # two tables if it is bipartite
    directed: bool = False


def exported(
    space: Space,
    network: Network,
    min_contact: Duration,
    formats: Sequence[str],
    noticed: list[str],
) -> tuple[dict[str, Export], dict[str, bytes]]:
    """Tables to write as CSV, and the other files."""
    tables: dict[str, Export] = {}
    files = {}
    for name, graph in _graphs(space, network, min_contact, noticed):
        if "csv" in formats:
            tables[name] = graph.edges
        if "parquet" in formats:
            graph.edges.write_parquet(buffer := io.BytesIO())
            files[f"{name}.parquet"] = buffer.getvalue()
        if "graphml" in formats:
            files[f"{name}.graphml"] = _graphml(graph)
    return tables, files


def _graphs(
    space: Space, network: Network, min_contact: Duration, noticed: list[str]
) -> Iterator[tuple[str, _Graph]]:
    directed = Structure(space).is_directed
    yield "edges", _Graph(network.edges(), [network.people], directed)
    if not isinstance(space, Timed):
        return
    # In seconds, as a log's bare numbers are, so that the files can be read again as they stand.
    seconds = (pl.col("^(start|end|time)$") * SECONDS[Structure(space).time_unit]).round(6)
    try:
        meetings = space.person_person(min_contact=min_contact).with_columns(seconds)
        yield "person_person", _Graph(meetings, [space.people], directed)
    except EpispaceError as error:
        noticed.append(f"The file `person_person` is left out: {error}")
    if isinstance(space, Visits):
        stays = space.person_place()
        moves = space.place_place()
        yield "person_place", _Graph(stays.with_columns(seconds), [space.people, space.places])
        yield "place_place", _Graph(moves.with_columns(seconds), [space.places], directed=True)


def _graphml(graph: _Graph) -> bytes:
    """In a bipartite graph a person and a place may share an id, so each gets its side's name."""
    one, other, *_ = graph.edges.columns
    size = 200 * graph.edges.height * graph.edges.width
    require_memory(size, f"GraphML of {graph.edges.height:,} edges", "Export Parquet instead.")
    sides = [f"{one}:", f"{other}:"] if len(graph.nodes) == 2 else ["", ""]
    keys: dict[tuple[str, str, str], str] = {}

    def data(frame: pl.DataFrame, owner: str) -> Iterator[pl.Expr]:
        for column in (each for each in frame if not each.dtype.is_nested()):
            key = keys.setdefault((owner, column.name, _xml_type(column)), f"d{len(keys)}")
            element = pl.concat_str(
                pl.lit(f'<data key="{key}">'), _escaped(column), pl.lit("</data>")
            )
            yield element.fill_null("")

    def lines(*parts: str | pl.Expr) -> str:
        joined = pl.concat_str(pl.lit(part) if isinstance(part, str) else part for part in parts)
        return pl.select(joined.str.join("")).item()

    body = [
        lines(
            f'<node id="{side}',
            _escaped(nodes["id"]),
            '">',
            *data(nodes[:, 1:], "node"),
            "</node>\n",
        )
        for side, nodes in zip(sides, graph.nodes, strict=False)
    ]
    ends = f'<edge source="{sides[0]}', _escaped(graph.edges[one]), f'" target="{sides[1]}'
    attributes = data(graph.edges[:, 2:], "edge")
    body.append(lines(*ends, _escaped(graph.edges[other]), '">', *attributes, "</edge>\n"))
    declared = "".join(
        f'<key id="{key}" for="{owner}" attr.name={quoteattr(re.sub(_NOT_XML, "?", name))} '
        f'attr.type="{kind}"/>\n'
        for (owner, name, kind), key in keys.items()
    )
    direction = "directed" if graph.directed else "undirected"
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        f'<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n{declared}'
        f'<graph edgedefault="{direction}">\n'
        f"{''.join(body)}</graph>\n</graphml>\n"
    ).encode()


def _xml_type(column: pl.Series) -> str:
    if column.dtype.is_numeric():
        return "long" if column.dtype.is_integer() else "double"
    return "boolean" if column.dtype == pl.Boolean else "string"


def _escaped(column: pl.Series) -> pl.Expr:
    text = column.cast(pl.String)
    if not column.dtype.is_numeric():
        unfit = set(text.str.extract_all(_NOT_XML).explode().drop_nulls())
        spelt = _ENTITIES | {letter: ascii(letter)[1:-1] for letter in unfit}
        text = text.str.replace_many(list(spelt), list(spelt.values()))
    return pl.lit(text)
