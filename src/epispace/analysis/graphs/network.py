"""Who meets whom in a log, and how that grows with the window of time."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from epispace._memory import require_memory
from epispace.analysis.answer import Answer, Export, Table, with_files
from epispace.analysis.charts import Chart, Series
from epispace.analysis.estimates import number, percent, with_error
from epispace.analysis.graphs.exclusion import exclusion
from epispace.analysis.graphs.export import FORMATS, exported
from epispace.analysis.graphs.measures import (
    Graph,
    clustering,
    directions,
    graph_of,
    graph_within,
    log_binned,
)
from epispace.analysis.stored import make_answer, origin
from epispace.errors import EpispaceError, counted, one_of, whole_number
from epispace.model.units import SECONDS, Duration, spell_seconds
from epispace.running.resuming import Path
from epispace.scenario.scenario import Scenario, read_space
from epispace.spaces.geometry import Links
from epispace.spaces.individuals.contacts import Contacts
from epispace.spaces.individuals.network import Network, network_of
from epispace.spaces.individuals.timed import Timed, Window, links_within, window_of
from epispace.spaces.individuals.visits import Visits, stay_ends
from epispace.spaces.space import Space
from epispace.spaces.structure import Geometry, Structure

_ROUND_WINDOWS = (
    60,
    600,
    3600,
    6 * 3600,
    12 * 3600,
    *(86_400 * days for days in (1, 3, 7, 30, 365, 3650)),
)
_BY_WINDOW = ("pairs", "mean_degree", "max_degree", "clustering", "components", "largest_component")


def network(
    space: Space | Scenario | Path,
    *,
    window: Duration | None = None,
    start: Duration = 0,
    min_contact: Duration = 0,
    windows: Sequence[Duration] | None = None,
    capacity: int | None = None,
    export: str | Sequence[str] = (),
) -> Answer:
    """Measure the network of those who meet: in visits, a contact log or a network.

    Args:
        space: A space; or a scenario or its path, which needs only its [space].
        window: Count those who meet within this long; the whole log unless given.
        start: When the window begins.
        min_contact: Leave out pairs who are together for less than this in all.
        windows: Other windows to measure; a few round, shorter ones unless given.
        capacity: Check that no more than this many are ever together.
        export: Any of ``"csv"``, ``"parquet"`` and ``"graphml"``, for `write_report` to write.

    Returns:
        An answer with ``people``, ``pairs``, ``mean_degree``, ``clustering``, ``components``,
        ``degree_distribution``; for a log, ``windows`` and ``exclusion``; and for one-way links,
        ``directed``.
    """
    space = space if isinstance(space, Space) else read_space(space)
    formats = [one_of("export", each, FORMATS) for each in np.atleast_1d(export).tolist()]
    wanted, chosen = _windows(space, window, start, min_contact, windows, capacity)
    _require_room(space)
    structure = Structure(space)
    noticed = structure.cautions(chosen.end / SECONDS[structure.time_unit] if chosen else 0)
    exports = dict[str, Export]()
    files = dict[str, bytes]()
    if formats:
        whole = space
        if chosen and isinstance(space, Timed):
            whole = network_of(space, links_within(space, chosen))
        assert isinstance(whole, Network)
        exports, files = exported(space, whole, min_contact, formats, noticed)
    if isinstance(space, Timed):
        graphs = {each.length: graph_within(space, each) for each in wanted}
    else:
        assert isinstance(space, Network)
        graphs = {0.0: graph_of(Structure(space).geometry)}  # typed as a network's
    measured = {length: _measures(graph) for length, graph in sorted(graphs.items())}
    main = chosen.length if chosen else 0.0
    lowest, _, share = log_binned(graphs[main].degree)
    numbers: dict[str, Any] = {"people": space.size, **measured[main]}
    numbers["degree_distribution"] = {"lowest_degree": lowest, "share": share}
    tables = [_table(measured)]
    data = xr.Dataset({"degree": ("person", graphs[main].degree)}, structure.axes)
    if isinstance(space, Timed):
        unit = SECONDS[structure.time_unit]
        numbers["windows"] = [{"window": key / unit, **each} for key, each in measured.items()]
        data.coords["window"] = [each["window"] for each in numbers["windows"]]
        data = data.assign(
            {key: ("window", [m[key] for m in measured.values()]) for key in _BY_WINDOW}
        )
        numbers["exclusion"], table = _exclusion(space, capacity)
        tables.append(table)
    if structure.is_directed:
        links = links_within(space, chosen) if chosen and isinstance(space, Timed) else None
        degrees, numbers["directed"], table = _directed(links or structure.geometry)
        data = data.assign(degrees)
        tables.append(table)
    if isinstance(space, Visits):
        counts, table = _other_graphs(space)
        numbers = numbers | counts
        tables = [*tables, table]

    assumed = list(space.assumptions)
    if len(structure.layers) > 1 and not isinstance(space, Visits):
        assumed.append("Partners are counted over all the layers, and each pair once.")
    data.attrs = origin("network", assumed, noticed)
    data.attrs["scenario"] = json.dumps({"space": structure.arguments()}, default=str)
    least = f" for {spell_seconds(chosen.least)} or more" if chosen and chosen.least > 1e-9 else ""
    within = f" within {spell_seconds(main)}" if chosen else ""
    answer = make_answer(
        data,
        f"Among {counted(space.size, 'person', 'people')}, {counted(numbers['pairs'], 'pair')} meet"
        f"{least}{within}: {number(numbers['mean_degree'])} partners each, on average.",
        numbers,
        tables=tables,
        charts=_charts(graphs, measured),
    )
    return with_files(answer, exports, files)


def _windows(
    space: Space,
    window: Duration | None,
    start: Duration,
    min_contact: Duration,
    windows: Sequence[Duration] | None,
    capacity: int | None,
) -> tuple[list[Window], Window | None]:
    """All that are to be measured, and the main one. A network has none."""
    if isinstance(space, Network):
        given = {"window": window, "start": start, "min_contact": min_contact, "windows": windows}
        given["capacity"] = capacity
        if key := next((key for key, value in given.items() if value), None):
            raise EpispaceError(f"`{key}` needs a log, and a network has no times. Leave it out.")
        return [], None
    if not isinstance(space, Timed):
        raise EpispaceError(
            f"`network` works on visits, contacts or a network, and this space is {space.kind}."
        )
    if capacity is not None:
        whole_number("capacity", capacity, least=1)
    chosen = window_of(space, window, start, min_contact)
    if windows is None:
        windows = [f"{s}s" for s in _ROUND_WINDOWS if chosen.least < s < 0.8 * chosen.length][-4:]
    elif not isinstance(windows, list | tuple | np.ndarray):
        raise EpispaceError(f'`windows` is {windows!r}, but it must be a list, like ["1h", "1d"].')
    wanted = {
        w.length: w for w in (*(window_of(space, w, start, min_contact) for w in windows), chosen)
    }
    return list(wanted.values()), chosen


def _require_room(space: Space) -> None:
    """Bytes are measured peaks. Pairs of partners are counted a part at a time."""
    if isinstance(space, Contacts):
        size, what = 300 * space.contacts, counted(space.contacts, "contact")
    elif isinstance(space, Visits):
        stays = len(Structure(space).geometry.stays)
        size, what = 60 * stays, counted(stays, "visit")
    else:
        assert isinstance(space, Network)
        size, what = 60 * space.pairs, counted(space.pairs, "link")
    require_memory(size, f"measuring the network of {what}", "Use a part of them.")


def _measures(graph: Graph) -> dict[str, Any]:
    found = clustering(graph)
    return {
        "pairs": int(graph.degree.sum()) // 2,
        "mean_degree": float(graph.degree.mean()),
        "max_degree": int(graph.degree.max()),
        "clustering": found.mean,
        "transitivity": found.transitivity,
        "clustering_error": found.error,
        "components": len(graph.component_sizes),
        "largest_component": int(graph.component_sizes.max()),
    }


def _label(seconds: float) -> str:
    return spell_seconds(seconds) if seconds else "All"


def _table(measured: dict[float, dict[str, Any]]) -> Table:
    rows = [
        [
            _label(length),
            *(number(each[key]) for key in ("pairs", "mean_degree", "max_degree")),
            with_error(each["clustering"], each["clustering_error"]),
            *(number(each[key]) for key in ("components", "largest_component")),
        ]
        for length, each in measured.items()
    ]
    return Table(
        "The network",
        ["Window", "Pairs", "Mean degree", "Most", "Clustering", "Components", "Largest"],
        rows,
        "Clustering is the share of a person's pairs of partners who meet too, averaged over those "
        "with two or more. Somebody who meets nobody is a component.",
    )


def _exclusion(space: Timed, capacity: int | None) -> tuple[dict[str, Any], Table]:
    most, outside = exclusion(space)
    holds = {"pairs_only": most <= 1, "disjoint_cliques": outside == 0}
    crowd = f"up to {counted(most, 'partner')} at once"
    rows = [
        ["Pairs only", crowd],
        ["Disjoint cliques", f"{percent(1 - outside)} of time in contact"],
    ]
    if capacity is not None:
        holds["capacity"] = most < capacity
        rows.append([f"At most {capacity:,} together", crowd])
    rows = [[*row, "yes" if met else "no"] for row, met in zip(rows, holds.values(), strict=True)]
    table = Table("At every instant of the log", ["Constraint", "Found", "Holds"], rows)
    return {**holds, "most_partners": most, "outside_cliques": outside}, table


def _directed(links: Geometry) -> tuple[dict[str, Any], dict[str, int], Table]:
    assert isinstance(links, Links)
    inward, outward, core = directions(links)
    counts = {
        "links": int(outward.sum()),
        "max_in_degree": int(inward.max()),
        "max_out_degree": int(outward.max()),
        "largest_strong_component": core,
    }
    labels = "Directed links", "Largest in-degree", "Largest out-degree", "Largest strong component"
    rows = [[label, f"{count:,}"] for label, count in zip(labels, counts.values(), strict=True)]
    caption = (
        "In a strong component, links lead from each member to every other. The other tables count "
        "partners in either direction."
    )
    degrees = {"in_degree": ("person", inward), "out_degree": ("person", outward)}
    return degrees, counts, Table("Direction", ["", "Count"], rows, caption)


def _other_graphs(space: Visits) -> tuple[dict[str, int], Table]:
    person, place = stay_ends(Structure(space).geometry)
    places = space.places.height
    place = place.astype(np.int64)
    moves = (person[1:] == person[:-1]) & (place[1:] != place[:-1])
    counts = {
        "places": places,
        "person_place_links": len(np.unique(person.astype(np.int64) * places + place)),
        "place_place_links": len(np.unique((place[:-1] * places + place[1:])[moves])),
    }
    labels = "Places", "Links from a person to a place", "Directed links from place to place"
    rows = [[label, f"{count:,}"] for label, count in zip(labels, counts.values(), strict=True)]
    return counts, Table("Places, over the whole log", ["", "Count"], rows)


def _charts(graphs: dict[float, Graph], measured: dict[float, dict[str, Any]]) -> list[Chart]:
    series = []
    for length in measured:
        _, middle, share = log_binned(graphs[length].degree)
        if share.any():
            series.append(Series(_label(length), middle[share > 0], share[share > 0], "o-"))
    caption = "In logarithmic bins, without those who meet nobody."
    charts = [
        Chart("degrees", "Partners per person", "Degree", "Share of people", series, caption, "xy")
    ]
    if len(measured) < 2:
        return charts[: len(series)]
    hours, across = np.array(list(measured)) / 3600, "Window (hours)"
    size = len(next(iter(graphs.values())).degree)

    def line(label: str, key: str, scale: float = 1) -> Series:
        return Series(label, hours, [each[key] / scale for each in measured.values()], "o-")

    growth = [line("mean", "mean_degree"), line("largest", "max_degree")]
    shape = [
        line("clustering", "clustering"),
        line("in the largest component", "largest_component", size),
    ]
    return [
        *charts[: len(series)],
        Chart("growth", "Degree against the window", across, "Degree", growth, log="x"),
        Chart(
            "shape", "Clustering and components", across, "Share", shape, log="x", y_range=(0, 1.03)
        ),
    ]
