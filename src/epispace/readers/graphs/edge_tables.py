"""A graph file as a table with a row for each link, which also carries the nodes."""

from epispace._memory import require_memory
from epispace.errors import EpispaceError, counted, listing
from epispace.readers import formats
from epispace.readers.graphs.markup import read_edge_dicts, read_gml, read_graphml
from epispace.readers.graphs.matrix_market import read_matrix_market
from epispace.readers.graphs.pajek import read_pajek
from epispace.readers.opening import File
from epispace.readers.table import Table

_READERS = {
    formats.GRAPHML: read_graphml,
    formats.GML: read_gml,
    formats.EDGE_DICTS: read_edge_dicts,
    formats.PAJEK: read_pajek,
    formats.MATRIX_MARKET: read_matrix_market,
}
_COPIES = 50  # Python's objects take up to about this many times their text


def read_graph(file: File) -> Table:
    file.refuse("separator", "header", "decimal")
    text = file.text.content
    require_memory(
        _COPIES * len(text), f"{file.path}: reading {len(text):,} bytes", "Give an edge list."
    )
    try:
        graph = _READERS[file.format](text.decode())
    except EpispaceError as error:
        joint = "," if str(error).startswith("line ") else ":"
        raise EpispaceError(f"{file.path} ({file.format[2:]}){joint} {error}") from None
    links = graph.links
    if file.format == formats.GML and "weight" not in links and "value" in links:
        links = links.rename({"value": "weight"})  # as Newman's files have it
    table = Table(file.path.name, links, True, reading=file.reading)
    table.nodes = graph.nodes
    table.is_directed = graph.is_directed
    table.two_way = graph.two_way
    table.notes.append(
        f"Read {file.format} with {counted(graph.nodes.height, 'node')} and "
        f"{counted(links.height, 'link')}."
    )
    if graph.nodes.width > 1:
        table.notes.append(f"The nodes' attributes are {listing(graph.nodes.columns[1:])}.")
    return table
