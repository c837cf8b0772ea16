"""A binary heap of nodes, in which a node may stand more than once."""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats, Ints
from epispace._compiling import inlined, unsigned


class Heap(NamedTuple):
    """The caller keeps its size. Entries count from 1."""

    key: Floats
    node: Ints


def new_heap(room: int) -> Heap:
    return Heap(np.zeros(room + 3), np.zeros(room + 3, np.int32))


@inlined
def push(heap: Heap, size: int, key: float, node: int) -> int:
    at = size + 1
    while at > 1 and heap.key[unsigned(at >> 1)] > key:
        heap.key[unsigned(at)] = heap.key[unsigned(at >> 1)]
        heap.node[unsigned(at)] = heap.node[unsigned(at >> 1)]
        at >>= 1
    heap.key[unsigned(at)] = key
    heap.node[unsigned(at)] = node
    return size + 1


@inlined
def pop(heap: Heap, size: int) -> int:
    """Remove entry 1, the least."""
    key = heap.key[unsigned(size)]
    node = heap.node[unsigned(size)]
    at = 1
    while 2 * at < size:
        child = 2 * at
        child += heap.key[unsigned(child + 1)] < heap.key[unsigned(child)]
        if heap.key[unsigned(child)] >= key:
            break
        heap.key[unsigned(at)] = heap.key[unsigned(child)]
        heap.node[unsigned(at)] = heap.node[unsigned(child)]
        at = child
    heap.key[unsigned(at)] = key
    heap.node[unsigned(at)] = node
    return size - 1
