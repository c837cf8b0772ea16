"""GraphML, GML and its own edge lists, through NetworkX."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from epispace.errors import EpispaceError, shortened
from epispace.readers.graphs.graph import Graph, from_networkx

_NAMESPACE = "http://graphml.graphdrawing.org/xmlns"
_GML_KEYS = r"graph|node|edge|id|label|source|target|directed|multigraph"


def read_graphml(text: str) -> Graph:
    from networkx.readwrite.graphml import GraphMLReader

    if "<!ENTITY" in text:
        raise EpispaceError(
            "it declares XML entities, which could unpack to any size or name other files. Export "
            "it again without them."
        )
    root = re.search(r"<(\w+:)?graphml\b[^<>]*>", text)
    if root:
        # The text is decoded already, so what stands before the root has no more to say.
        blank = "\n" * text.count("\n", 0, root.start())
        opening = root[0] if root[1] or _NAMESPACE in root[0] else f'<graphml xmlns="{_NAMESPACE}">'
        text = blank + opening + text[root.end() :]
    with _as_our_error():
        graphs = list(GraphMLReader(force_multigraph=True)(string=text))
    declared = len(re.findall(r"<(?:\w+:)?graph[\s/>]", re.sub(r"(?s)<!--.*?(-->|$)", "", text)))
    if len(graphs) != 1 or declared > 1:
        raise EpispaceError(
            f"it holds {declared} graphs, side by side or nested, and that is not supported. "
            "Export one flat graph."
        )
    return from_networkx(graphs[0], {node: node for node in graphs[0]})


def read_gml(text: str) -> Graph:
    """Nodes go by their labels, as most programs show them, if each has one of its own."""
    import networkx

    text = re.sub(
        rf'(?i)"[^"]*"|\b({_GML_KEYS})\b',
        lambda word: word[0].lower() if word[1] else word[0],
        text,
    )
    text = re.sub(r'"[^"]*"|(?<=\s)(NaN|-?Inf)\b', lambda w: w[1].upper() if w[1] else w[0], text)
    opening = re.search(r'(?m)(^|["\d])\s*?graph\s*\[', text)
    if opening:
        blank = "\n" * text.count("\n", 0, opening.end())
        text = f"{blank}graph [ multigraph 1 {text[opening.end() :]}"  # a link may be listed again
    with _as_our_error():
        graph = networkx.parse_gml(text, label=None)
    labels = {node: str(label) for node, label in graph.nodes(data="label") if label is not None}
    if len(set(labels.values())) < len(graph):
        return from_networkx(graph, {node: str(node) for node in graph})
    found = from_networkx(graph, labels)
    return found._replace(nodes=found.nodes.drop("label"))


def read_edge_dicts(text: str) -> Graph:
    """Rows like ``a b {'weight': 2}``."""
    import networkx

    with _as_our_error():
        graph = networkx.parse_edgelist(text.splitlines(), create_using=networkx.MultiDiGraph)
    return from_networkx(graph, {node: node for node in graph})._replace(is_directed=None)


@contextmanager
def _as_our_error() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about ports and keys without a type
            yield
    except MemoryError:
        raise
    except Exception as error:  # NetworkX lets through whatever its parsers raise
        raise EpispaceError(
            f"it cannot be read ({shortened(str(error))}). Export it again."
        ) from None
