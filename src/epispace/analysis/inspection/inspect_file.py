"""What a file holds, and how it was read."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from inspect import signature
from typing import Any

import xarray as xr

from epispace._forking import require_polars
from epispace.analysis.answer import Answer, Table
from epispace.analysis.inspection import strata_tables, transport
from epispace.analysis.inspection.cases import inspect_cases
from epispace.analysis.inspection.kinds import kind_of
from epispace.analysis.stored import origin
from epispace.analysis.summaries.summarize import summarize
from epispace.errors import counted, listing, one_of
from epispace.model.units import SECONDS, spell_seconds
from epispace.readers.files import is_file, path_of
from epispace.readers.opening import opened
from epispace.scenario.schema import check_call
from epispace.spaces.individuals.contacts import Contacts
from epispace.spaces.individuals.intervals import NeedsResolution
from epispace.spaces.individuals.network import Network
from epispace.spaces.individuals.visits import Visits
from epispace.spaces.places.grouping.layers import holds_matrices
from epispace.spaces.places.patches import Patches
from epispace.spaces.structure import Structure

_TABLES: dict[str, Callable[..., Answer]] = {  # those that are no space by themselves
    "cases": inspect_cases,
    "groups": strata_tables.inspect_groups,
    "matrix": strata_tables.inspect_matrix,
    "flows": strata_tables.inspect_flows,
    "transfers": strata_tables.inspect_transfers,
    "roads": transport.inspect_roads,
    "transit": transport.inspect_transit,
}
_KINDS: dict[str, Any] = {
    "contacts": Contacts,
    "visits": Visits,
    "network": Network,
    "patches": Patches,
    **_TABLES,
}
_OF_TRANSPORT = ("roads", "transit")  # told by their format, and never by their columns
_LABELS = {
    "rows": "Rows or cells",
    "events": "Events",
    "activities": "Activities",
    "legs": "Legs",
    "rides": "Rides in transit",
    "visits": "Visits",
    "places": "Places",
    "people": "People",
    "pairs": "Pairs who meet",
    "directed_links": "Directed links",
    "layers": "Layers",
    "contacts": "Contacts",
    "span_days": "Length of the log, in days",
    "mean_degree": "Mean partners per person",
    "mean_contacts": "Mean contacts, by weight and time",
}


def inspect(source: Any, *, kind: str | None = None, **options: Any) -> Answer:
    """Count what a file holds, and show what was assumed in reading it.

    Args:
        source: A path or a table.
        kind: What to read it as: ``"contacts"``, ``"visits"``, ``"network"``, ``"patches"``,
            ``"cases"``, ``"groups"``, ``"matrix"``, ``"flows"``, ``"transfers"``, ``"roads"`` or
            ``"transit"``. Unless given, it is worked out.
        options: Arguments of that space, such as ``people`` and ``columns``; or a timetable's
            ``day``.
    """
    require_polars()
    if kind in (None, "matrix") and is_file(source) and holds_matrices(path_of(source)):
        return _inspect_as("matrix", source, options)
    if kind in _OF_TRANSPORT:
        return _inspect_as(kind, source, options)
    found = transport.transport_kind(source, options)
    if found and kind in (None, found):
        return _inspect_as(found, source, options)
    source = opened(source) if is_file(source) else source
    if isinstance(source, Iterator):  # it is looked at twice
        source = list(source)
    if kind is not None:
        return _inspect_as(kind, source, options)
    kind = kind_of(source, options.get("columns"), _kinds_that_take(options))
    data = _inspect_as(kind, source, options).data
    first, *others = data.attrs["assumptions"].splitlines() or [""]
    first = f"{first} By its content, its kind is {kind} (`--as` changes that).".lstrip()
    return summarize(data.assign_attrs(assumptions="\n".join([first, *others])))


def _inspect_as(kind: str, source: Any, options: dict[str, Any]) -> Answer:
    read = _KINDS[one_of("the kind to read it as", kind, _KINDS)]
    check_call(f"reading {kind}", {"source": source, **options}, read)
    if kind in _TABLES:
        return _TABLES[kind](source, **options)
    if kind == "patches":
        return _patches(source, Patches(source=source, **{"contact": "local", **options}))
    notice = ""
    try:
        space = read(source, **options)
    except NeedsResolution as error:  # people and pairs can be counted all the same
        space = Contacts(source, **options, resolution="1ms")
        notice = str(error)
    structure = Structure(space)
    read_in = structure.counts_read
    degree = space.degrees()
    pairs = int(degree.sum()) // 2
    counts: dict[str, float] = {"rows": read_in["rows"], "people": space.size, "pairs": pairs}
    if isinstance(space, Visits):
        counts |= {key: count for key, count in read_in.items() if key in _LABELS}
        counts |= {"places": space.places.height, "span_days": space.span}
    if isinstance(space, Contacts) and not notice:
        counts |= {"contacts": space.contacts, "span_days": space.span}
    if structure.is_directed:
        links = structure.geometry
        counts["directed_links"] = int(links.by_pair(links.weights).count_nonzero())
    if structure.layers:
        counts["layers"] = len(structure.layers)
    counts["mean_degree"] = 2 * pairs / space.size
    if not notice:
        counts["mean_contacts"] = space.mean_contacts
    noticed = [each for each in structure.notices if not (notice and "`resolution`" in each)]
    assumed = () if notice else space.assumptions
    attrs = _attributes(source, kind, assumed, [notice, *noticed] if notice else noticed)
    found = xr.Dataset({**counts, "degree": ("person", degree)}, structure.axes, attrs)
    return summarize_inspection(found)


def _kinds_that_take(options: Mapping[str, Any]) -> list[str]:
    given = {key for key, value in options.items() if value is not None}
    of_tables = {kind: read for kind, read in _KINDS.items() if kind not in _OF_TRANSPORT}
    kinds = [kind for kind, read in of_tables.items() if given <= set(signature(read).parameters)]
    return kinds or [*of_tables]


def _attributes(
    source: Any, kind: str, assumed: Sequence[str], noticed: Sequence[str]
) -> dict[str, Any]:
    name = path_of(source).name if is_file(source) else "The table"
    return origin("inspect", assumed, noticed) | {"name": name, "read_as": kind}


def _patches(source: Any, space: Patches) -> Answer:
    structure = Structure(space)
    cells = structure.geometry
    counts = {
        "rows": cells.shape[0],
        "places": int(cells.layout.present.sum()),
        "people": space.size,
    }
    attrs = _attributes(source, "patches", space.assumptions[:-1], structure.notices)
    return summarize_inspection(
        xr.Dataset(counts, structure.axes | structure.map_coordinates, attrs)
    )


def summarize_inspection(result: xr.Dataset) -> Answer:
    counts = {name: result[name].item() for name in _LABELS if name in result}
    rows = [
        [_LABELS[name], f"{value:,}" if isinstance(value, int) else f"{value:,.5g}"]
        for name, value in counts.items()
    ]
    held = [
        counted(counts["people"], "person", "people"),
        *(counted(counts[key], key[:-1]) for key in ("pairs", "places") if key in counts),
    ]
    for key in counts.keys() & {"contacts", "visits"}:
        span = spell_seconds(counts["span_days"] * SECONDS["day"])
        held.append(f"{counted(counts[key], key[:-1])} over {span}")
    return Answer(
        f"{result.attrs['name']} holds {listing(held)}.",
        result,
        counts | ({"kind": result.attrs["read_as"]} if "read_as" in result.attrs else {}),
        [Table("Counts", ["", "Value"], rows)],
        _exports={"people": result[["degree"]]} if "degree" in result else {},
    )
