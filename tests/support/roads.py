"""Small road networks, and a plain router to check ours against."""

import heapq
import math

import numpy as np
import polars as pl

from epispace.city.roads.streets import streets_of
from epispace.city.settings import TRAFFIC, Settings
from epispace.readers.roads.read import read_roads


def roads(points, links, **node_columns):
    """``links`` are (from, to, cells, limit in cells a second, lanes), and one way."""
    x, y = np.array(points, float).T
    start, end, cells, limit, lanes = map(np.array, zip(*links, strict=True))
    nodes = {"node_id": range(len(x)), "x_coord": x, "y_coord": y, **node_columns}
    table = {"link_id": range(len(links)), "from_node_id": start, "to_node_id": end}
    table |= {"length": 7.5 * cells, "free_speed": 27.0 * limit, "lanes": lanes}
    return {
        "nodes": pl.DataFrame(nodes),
        "links": pl.DataFrame(table).with_columns(directed=True),
        "config": pl.DataFrame({"long_length": ["m"], "speed": ["kph"]}),
        "length_unit": "m",
    }


def ring(parts, cells, limit, lanes=1):
    angle = 2 * np.pi * np.arange(parts) / parts
    points = 7.5 * cells * parts / 2 / np.pi * np.column_stack([np.cos(angle), np.sin(angle)])
    return roads(points, [(k, (k + 1) % parts, cells, limit, lanes) for k in range(parts)])


def streets(source, **plan):
    return streets_of(read_roads(source), Settings(TRAFFIC, plan))


def plain_arrivals(start, end, times, origin, departure):
    """Dijkstra's method, with each link's time looked up when it is entered."""
    middles = (np.arange(len(times.crossing)) + 0.5) * times.period
    arrival = {}
    heap = [(float(departure), int(origin))]
    while heap:
        time, node = heapq.heappop(heap)
        if node in arrival:
            continue
        arrival[node] = time
        for link in np.flatnonzero(start == node):
            wait = np.interp(time, middles, times.waiting[:, link]) if node == origin else 0
            crossing = np.interp(time + wait, middles, times.crossing[:, link])
            heapq.heappush(heap, (time + wait + crossing, int(end[link])))
    return lambda node: arrival.get(node, math.inf)
