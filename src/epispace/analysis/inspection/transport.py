"""Road networks and timetables."""

import datetime as dt
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from epispace.analysis.answer import Answer, Table
from epispace.analysis.charts import Bars, Chart, Series
from epispace.analysis.stored import make_answer, origin
from epispace.errors import counted, listing
from epispace.readers import formats
from epispace.readers.files import is_file, path_of, read_pieces
from epispace.readers.opening import transport_format_of
from epispace.readers.roads.read import is_gmns_table, read_roads
from epispace.readers.transit.gtfs import read_timetable
from epispace.readers.transit.service_days import spell_day

_KINDS = {
    **dict.fromkeys(formats.ROADS, "roads"),
    **dict.fromkeys(formats.MATSIM_VISITS, "visits"),
    formats.GTFS: "transit",
}
_LABELS = {
    "length_km": "Length of the links, in km",
    "places": "Buildings that people use",
    "no_boarding": "Stop times without boarding",
    "no_alighting": "Stop times without alighting",
    "runs": "Runs on the day",
    "calls": "Calls on the day",
}


def transport_kind(source: Any, options: Mapping[str, Any]) -> str | None:
    """The kind of a file in one of the formats of transport models."""
    if found := transport_format_of(source):
        return _KINDS[found]
    if not is_file(source):
        is_pair = isinstance(source, Mapping) and {"nodes", "links"} <= source.keys()
        return "roads" if is_pair and _are_tables(source) else None
    path = path_of(source)
    if options or not (is_gmns_table(source) and path.is_file()):
        return None
    has_partner = formats.bundle_format([each.name for each in path.parent.glob("*.*")])
    head = next(read_pieces(path, 2**10), b"").lower()
    return "roads" if has_partner and (b"from_node_id" in head or b"x_coord" in head) else None


def _are_tables(source: Mapping[str, Any]) -> bool:
    """Rather than two columns of one."""
    return isinstance(source["links"], Mapping) or hasattr(source["links"], "columns")


def inspect_roads(source: Any) -> Answer:
    roads = read_roads(source)
    counts = roads.counts
    held = [
        counted(int(counts[key]), key[:-1])
        for key in ("nodes", "ways", "buildings")
        if key in counts
    ]
    held.append(f"{counted(int(counts['links']), 'link')} of {counts['length_km']:,.5g} km in all")
    speeds, which = np.unique(np.round(roads.links["speed"].to_numpy() * 0.36), return_inverse=True)
    kilometres = np.bincount(which, roads.links["length"].to_numpy()) / 1000
    bars = Bars([f"{10 * speed:.0f} km/h" for speed in speeds], kilometres.tolist())
    use = "`traffic` and `town --roads` take it."
    attrs = origin("roads", [*roads.remarks.assumptions, use], roads.remarks.notices)
    return make_answer(
        xr.Dataset(
            {"km": ("speed", kilometres)}, {"speed": 10 * speeds}, attrs | {"name": roads.name}
        ),
        f"{roads.name} holds {listing(held)}.",
        {"kind": "roads", **counts},
        tables=[_table(counts)],
        charts=[
            Chart("speeds", "Links by speed", "Length, with each direction (km)", "", bars=bars)
        ],
    )


def inspect_transit(source: Any, *, day: dt.date | str | None = None) -> Answer:
    timetable = read_timetable(source, day)
    counts = timetable.counts
    assert timetable.day is not None
    held = listing(counted(int(counts[key]), key[:-1]) for key in ("stops", "routes", "trips"))
    calls = timetable.calls
    runs = np.bincount(
        calls.filter(calls["run"].is_first_distinct())["departure"] // 3600, minlength=24
    )
    hours = np.arange(len(runs))
    series = Series("Runs", hours, runs, "o-")
    remarks = timetable.remarks
    attrs = origin("transit", [*remarks.assumptions, "`town --transit` takes it."], remarks.notices)
    return make_answer(
        xr.Dataset({"runs": ("hour", runs)}, {"hour": hours}, attrs | {"name": timetable.name}),
        f"{timetable.name} holds {held}, which make {counted(timetable.runs.height, 'run')} on "
        f"{spell_day(timetable.day)}.",
        {"kind": "transit", "day": str(timetable.day), **counts},
        tables=[_table(counts)],
        charts=[Chart("runs", "Runs by hour", "Hour of the day", "Runs that set out", [series])],
    )


def _table(counts: Mapping[str, float]) -> Table:
    """Without the many things that did not occur."""
    rows = [
        [_label(key), f"{value:,}" if isinstance(value, int) else f"{value:,.5g}"]
        for key, value in counts.items()
        if value
    ]
    return Table("Counts", ["", "Value"], rows)


def _label(key: str) -> str:
    words = key.removeprefix("day_").replace("_", " ").capitalize()
    return _LABELS.get(key) or words + " on the day" * key.startswith("day_")
