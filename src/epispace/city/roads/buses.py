"""Makes up bus lines, which cross the town both ways where most people live."""

import itertools

import numpy as np
import polars as pl

from epispace._arrays import Floats, Ints
from epispace.city.roads.ground import Ground
from epispace.city.routing.router import quickest
from epispace.errors import counted
from epispace.readers.table import Remarks
from epispace.readers.transit.timetable import Timetable

_SERVED = 1600  # households, over the square of the number of lines in each direction
_WAYPOINTS = 10
_SPACING = 400  # metres between stops, at least
_SLOWER = 1.2  # than a lone car
_DWELL = 20  # seconds
_FIRST, _LAST = 5 * 3600, 23 * 3600


def made_up_buses(ground: Ground, homes: Floats, headway: float) -> Timetable | None:
    """``headway`` is in seconds. None if the town has no room for two stops."""
    strips = max(round(np.sqrt(len(homes) / _SERVED)), 1)
    lines = []
    for along in (0, 1):
        for strip in np.array_split(homes[np.argsort(homes[:, 1 - along], kind="stable")], strips):
            parts = np.array_split(strip[np.argsort(strip[:, along], kind="stable")], _WAYPOINTS)
            middles = np.array([np.median(part, axis=0) for part in parts if len(part)])
            waypoints, _ = ground.nearest(middles)
            lines += [_stops_along(ground, waypoints), _stops_along(ground, waypoints[::-1])]
    runs: list[tuple[str, str]] = []
    calls = []
    for number, (nodes, seconds) in enumerate(lines):
        if len(nodes) < 2:
            continue
        stagger = number * 0.382 % 1 * headway  # so that the lines do not all leave at once
        starts = np.arange(_FIRST + stagger, _LAST, headway).astype(int)
        run = np.repeat(len(runs) + np.arange(len(starts)), len(nodes))
        arrival = (starts[:, None] + seconds).ravel()
        calls.append(
            pl.DataFrame({"run": run, "node": np.tile(nodes, len(starts)), "arrival": arrival})
        )
        line = f"line {number // 2 + 1}"
        runs += [(f"{line}{'ab'[number % 2]} {t // 3600}:{t // 60 % 60:02}", line) for t in starts]
    if not calls:
        return None
    every = pl.concat(calls)
    nodes, stop = np.unique(every["node"].to_numpy(), return_inverse=True)
    every = every.drop("node").with_columns(
        stop=stop, departure=pl.col("arrival") + _DWELL, boards=True, alights=True
    )
    x, y = ground.points[nodes].T
    stops = pl.DataFrame({"id": ground.roads.nodes["id"].gather(nodes), "x": x, "y": y})
    table = pl.DataFrame(runs, ["id", "route"], orient="row")
    note = (
        f"Transit is made up: {counted(table['route'].n_unique(), 'bus line')} with "
        f"{counted(len(nodes), 'stop')} cross the town where most people live, from 5:00 to 23:00."
    )
    return Timetable("the buses", stops, table, every, {}, Remarks((note,)))


def _stops_along(ground: Ground, waypoints: Ints) -> tuple[Ints, Ints]:
    """Their nodes, and the seconds from the first."""
    streets = ground.streets
    times = streets.empty_times()
    found = quickest(streets.graph, times, waypoints[:-1], waypoints[1:], 0 * waypoints[1:])
    links = itertools.chain(*map(found.routes.of, range(len(waypoints) - 1)))
    usable = set(ground.usable.tolist())
    nodes, seconds = [waypoints[0]], [0.0]
    metres = time = 0.0
    for link in links:
        metres += streets.length[link]
        time += _SLOWER * streets.free_time[link]
        if metres >= _SPACING and streets.graph.end[link] in usable:
            time += _DWELL
            nodes.append(streets.graph.end[link])
            seconds.append(time)
            metres = 0.0
    return np.array(nodes, int), np.ceil(seconds).astype(int)
