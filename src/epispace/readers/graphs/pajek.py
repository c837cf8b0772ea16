"""Pajek's networks.

NetworkX's reader is not used: without a word, it drops a second section of links and a weight
that it cannot read, and joins nodes that share a label.
"""

import re

import numpy as np
import polars as pl

from epispace.errors import EpispaceError, shortened
from epispace.readers.graphs.graph import Graph, check_size

_WORD = re.compile(r'"[^"]*"|[^\s;]+')
_LINKS = ("*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix")
_NUMBER = re.compile(r"[-+]?(\d++[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")


class _Network:
    def __init__(self) -> None:
        self.size = 0
        self.first_mode = 0  # how many nodes are of the first kind, if there are two
        self.labels: dict[int, str] = {}
        self.links: list[tuple[int, int, float]] = []
        self.two_way: list[bool] = []  # per link
        self.is_directed = False
        self._section = ""
        self._matrix_row = 0

    def read(self, words: list[str]) -> None:
        if words[0].startswith("*"):
            self._begin(words)
        elif self._section == "*vertices":
            self.labels[self._node(words[0])] = words[min(1, len(words) - 1)].strip('"')
        elif self._section in ("*edges", "*arcs"):
            if len(words) < 2:
                raise EpispaceError("a link has only one end. Add the other.")
            is_styled = len(words) == 2 or (len(words) > 3 and words[2].isalpha())
            weight = 1.0 if is_styled else _weight(words[2])
            self.links.append((self._node(words[0]), self._node(words[1]), weight))
        elif self._section in ("*edgeslist", "*arcslist"):
            self.links += [(self._node(words[0]), self._node(w), 1.0) for w in words[1:]]
        elif self._section == "*matrix":
            self._matrix_row += 1
            if len(words) != self.size - self.first_mode:
                raise EpispaceError("this row of the matrix lacks a weight for each vertex.")
            row = self._node(str(self._matrix_row))
            weights = enumerate(map(_weight, words), self.first_mode + 1)
            self.links += [(row, column, w) for column, w in weights if w]
        is_two_way = self._section.startswith("*edges") or (
            self._section == "*matrix" and self.first_mode > 0
        )
        self.two_way += [is_two_way] * (len(self.links) - len(self.two_way))

    def _begin(self, words: list[str]) -> None:
        self._section = words[0].lower()
        self._matrix_row = 0
        if self._section == "*vertices" and not self.size and words[1:]:
            counts = [int(word) for word in words[1:3] if re.fullmatch("[0-9]{1,18}", word)]
            self.size, self.first_mode = [*counts, 0, 0][:2]
            check_size(self.size)
        elif self._section != "*network" and self._section not in _LINKS:
            raise EpispaceError(
                f"a file with a section {shortened(words[0])} here is not supported. Save one "
                "network alone, as .net."
            )

    def _node(self, word: str) -> int:
        if not (re.fullmatch("[0-9]{1,18}", word) and 1 <= int(word) <= self.size):
            raise EpispaceError(
                f'"{shortened(word)}" is no vertex. Give a number from 1 to {self.size}.'
            )
        self.is_directed |= self._section.startswith("*arcs")
        return int(word)


def _weight(word: str) -> float:
    if not _NUMBER.fullmatch(word):
        raise EpispaceError(f'the weight is "{shortened(word)}". Give a number.')
    return float(word.replace(",", "."))


def read_pajek(text: str) -> Graph:
    """Nodes go by their labels if each has one of its own, and else by their numbers."""
    network = _Network()
    has_matrix = False
    for number, line in enumerate(text.split("\n"), 1):
        words = _WORD.findall(line)
        if words and not words[0].startswith(("%", "#")):
            has_matrix |= words[0].lower() == "*matrix"
            try:
                network.read(words)
            except EpispaceError as error:
                raise EpispaceError(f"line {number}: {error}") from None
    if not network.size:
        raise EpispaceError("the graph has no nodes. Add at least one.")
    numbers = pl.int_range(1, network.size + 1, eager=True)
    labels = numbers.replace_strict(network.labels, default=None, return_dtype=pl.String)
    is_labelled = len(set(network.labels.values())) == network.size
    nodes = {"id": labels} if is_labelled else {"id": numbers.cast(pl.String)}
    if network.labels and not is_labelled:
        nodes["label"] = labels
    if network.first_mode:
        nodes["mode"] = (numbers > network.first_mode).cast(pl.Int64) + 1
    i, j, weight = np.array(network.links).reshape(-1, 3).T
    ends = {k: nodes["id"].gather(each.astype(int) - 1) for k, each in (("i", i), ("j", j))}
    pairs = {link[:2] for link in network.links} if has_matrix else set()
    is_one_way = not network.first_mode and any(pair[::-1] not in pairs for pair in pairs)
    return Graph(
        pl.DataFrame(nodes),
        pl.DataFrame(ends | {"weight": weight}),
        network.is_directed or is_one_way,
        np.array(network.two_way, bool),
    )
