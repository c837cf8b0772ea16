"""The [space] section. A space that has no file behind it is written from what it holds."""

import inspect
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from epispace._arrays import Floats
from epispace.errors import EpispaceError, listing
from epispace.readers.files import is_file
from epispace.readers.gaps import long_gap
from epispace.readers.table import MISSING, as_text, plain_name
from epispace.running.writing.fields import brief_formula
from epispace.running.writing.tables import Beside
from epispace.spaces.individuals.contacts import Contacts, windows_of
from epispace.spaces.individuals.layers import layer_column
from epispace.spaces.individuals.network import Network
from epispace.spaces.places.continuum import Continuum
from epispace.spaces.places.grouping.census import as_table_of_groups
from epispace.spaces.places.grouping.layers import TOTALS
from epispace.spaces.places.grouping.mixing import ROUNDING, imbalance
from epispace.spaces.places.groups import Groups, grouping_in
from epispace.spaces.places.well_mixed import WellMixed
from epispace.spaces.space import Space
from epispace.spaces.structure import Structure
from epispace.spaces.tables import with_tables

Section = dict[str, Any]

_SOURCES = {"visits": "visits", "patches": "places"}  # what the file of each kind's source holds


class _Table(NamedTuple):
    """Marks one among a space's arguments."""

    source: Any


def space_section(space: Space, beside: Beside, group_columns: Mapping[str, Floats]) -> Section:
    """``group_columns`` are further attributes, for the formulas of a model among groups."""
    given = Structure(space).given
    is_held = "source" in given and not is_file(given["source"])
    if is_held and isinstance(space, Network):
        return _network(space, beside)
    if is_held and isinstance(space, Contacts):
        return _contacts(space, beside)
    if is_held and isinstance(space, Groups):
        return {"kind": space.kind, **_groups(space, beside, group_columns)}
    groups = given.get("groups")
    # Ready groups keep their matrix, whatever sizes the places give them.
    if isinstance(groups, Groups) and grouping_in(groups).census.places is None:
        return space_as_given(space, beside, "groups") | {"groups": _groups(groups, beside, {})}
    return space_as_given(space, beside)


def space_as_given(space: Space, beside: Beside, *left_out: str) -> Section:
    """From its arguments, less those that have their defaults."""
    structure = Structure(space)
    defaults = inspect.signature(type(space)).parameters
    given: Section = {key: structure.given.get(key) for key in defaults if key not in left_out}
    if isinstance(space, WellMixed) and not structure.geometry.excluded:  # type: ignore[union-attr]
        given["mean_contacts"] = None  # the model has the weight of contact
    if isinstance(space, Continuum):
        if np.ndim(given["density"]):
            given["density"] = brief_formula(space, given["density"]) or given["density"]
        if isinstance(given["contact"], Mapping) and len(given["contact"]) == 1:
            given["contact"] = given["contact"]["kernel"]
    if space.kind in ("lattice", "patches", "continuum"):
        wraps = given["periodic"]
        given["periodic"] = None if wraps is None or np.all(wraps) else wraps
    said = {
        key: value
        for key, value in given.items()
        if value is not None and not (np.isscalar(value) and value == defaults[key].default)
    }
    return _with_files(with_tables({"kind": space.kind, **said}, _Table), beside, space.kind, ())


def _with_files(value: Any, beside: Beside, kind: str, keys: tuple[str, ...]) -> Any:
    if isinstance(value, Mapping):
        return {k: _with_files(each, beside, kind, (*keys, str(k))) for k, each in value.items()}
    if not isinstance(value, _Table):
        return value
    if keys == ("groups", "source"):
        return beside.table(as_table_of_groups(value.source), "groups")
    return beside.table(value.source, _SOURCES.get(kind, kind) if keys == ("source",) else keys[-1])


def _network(network: Network, beside: Beside) -> Section:
    links = _with_every_layer(network.edges(), network)
    if (links["weight"] == 1).all():
        links = links.drop("weight")
    source = _pairs(links, "links", network, beside)
    return {"kind": Network.kind, "source": source, **_among_people(network, beside)}


def _contacts(log: Contacts, beside: Beside) -> Section:
    windows, span = windows_of(log)
    ids = log.people["id"]
    ends = {"i": ids.gather(windows.one), "j": ids.gather(windows.other)}
    times = {"start": windows.start, "end": windows.end}
    if not any((each % 1).any() for each in times.values()):
        times = {name: each.astype(np.int64) for name, each in times.items()}
    layer = layer_column(Structure(log).layers, windows.layer)
    rows = _with_every_layer(pl.DataFrame(ends | times | {"weight": windows.weight} | layer), log)
    if (rows["weight"] == 1).all():
        rows = rows.drop("weight")
    is_filled = len(windows.start) and (windows.start.min(), windows.end.max()) == (0, span)
    is_plain = is_filled and not long_gap(windows.start, windows.end)
    return {
        "kind": Contacts.kind,
        "source": _pairs(rows, "log", log, beside),
        **_among_people(log, beside),
        "source_time_unit": "second",
        "covers": None if is_plain else [0, span],
        "repeat_every": Structure(log).given["repeat_every"],
    }


def _with_every_layer(rows: pl.DataFrame, space: Network | Contacts) -> pl.DataFrame:
    """A row of weight 0 names a layer in which nobody meets, and keeps a table from being empty."""
    layers = Structure(space).layers
    unused = sorted({*layers} - {*rows["layer"].unique()}) if layers else [""] * rows.is_empty()
    if not unused:
        return rows
    ids = space.people["id"]
    blank = {"i": ids[0], "j": ids[-1], "start": 0, "end": 0, "weight": 0}
    added = [[(blank | {"layer": name})[column] for column in rows.columns] for name in unused]
    return pl.concat([rows, pl.DataFrame(added, rows.schema, orient="row")])


def _pairs(rows: pl.DataFrame, what: str, space: Network | Contacts, beside: Beside) -> str:
    name = beside.frame(rows, what, ("i", "j", "layer"))
    if name.endswith(".parquet") and (lost := [n for n in Structure(space).layers if n in MISSING]):
        raise EpispaceError(
            f"the layer {listing(map(repr, lost))} would be read as an empty cell. Rename it."
        )
    return name


def _among_people(space: Network | Contacts, beside: Beside) -> Section:
    people = space.people
    is_unnamed = any(name.startswith("column_") for name in people.columns)
    has_rival = sum(plain_name(name) == "id" for name in people.columns) > 1
    return {
        "people": beside.frame(people, "people", ["id"]),
        "people_columns": people.columns if is_unnamed or has_rival else None,
        "directed": Structure(space).is_directed or None,
    }


def _groups(groups: Groups, beside: Beside, columns: Mapping[str, Floats]) -> Section:
    grouping = grouping_in(groups)
    sizes = grouping.census.sizes
    # A column of this name would split each group among places.
    table = groups.groups.drop("place", strict=False).with_columns(size=sizes.astype(np.int64))
    table = table.with_columns(pl.Series(name, values) for name, values in columns.items())
    labels = as_text(table["group"])
    has_rival = any(plain_name(name) in ("place", "placeid", "patch") for name in table.columns)
    section = {
        "source": beside.frame(table, "groups", ["group"]),
        "columns": table.columns if has_rival else None,
        "contact": _matrices(labels, *grouping.contact, beside),
    }
    if imbalance(groups.matrix(), sizes) > ROUNDING:
        section["reciprocal"] = False
    if grouping.ageing is not None:
        moves = grouping.ageing.tocoo()
        ends = {"from": labels.gather(moves.col), "to": labels.gather(moves.row)}
        if moves.nnz:
            rates = pl.DataFrame(ends | {"rate": moves.data})
            section["migration"] = beside.frame(rates, "ageing", ends)
    return section


def _matrices(labels: pl.Series, layers: tuple[str, ...], matrices: Floats, beside: Beside) -> Any:
    """A row for each pair of groups, since labels around a square could be taken for numbers."""
    row, column = np.divmod(np.arange(len(labels) ** 2), len(labels))
    pairs = pl.DataFrame({"contactor": labels.gather(row), "contactee": labels.gather(column)})
    tables = [pairs.with_columns(contacts=each.ravel()) for each in matrices]
    ids = [*pairs.columns, "layer"]
    if not layers:
        return beside.frame(tables[0], "matrix", ids)
    if any(plain_name(name) in TOTALS for name in layers):  # one table would lose such a layer
        named = zip(layers, tables, strict=True)
        return {name: beside.frame(each, f"matrix-{name}", ids) for name, each in named}
    parts = (each.with_columns(layer=pl.lit(n)) for n, each in zip(layers, tables, strict=True))
    return beside.frame(pl.concat(parts), "matrix", ids)
