"""Who infected whom, as a table."""

import numpy as np
import polars as pl
import xarray as xr

from epispace._arrays import Floats, Ints
from epispace.errors import EpispaceError
from epispace.spaces.axes import NAMES, cell_table
from epispace.storage.results import calendar_of

Columns = dict[str, pl.Series]


def event_table(result: xr.Dataset) -> pl.DataFrame:
    """The events of a result: ``run``, ``time``, ``transition``, ``person`` and ``by``.

    ``person`` is who changed, and ``by`` who was met or the parent, if there was one. Both are
    ids where the space has them, and otherwise numbers. A lattice adds the person's coordinates,
    visits the ``place`` of a contact, and a run with a ``start`` the ``date``. Where the space has
    layers, ``layer`` is that of the contact; among visits, it is the kind of the place.
    """
    if "event_time" not in result:
        raise EpispaceError('this result has no events. Make it with `record = "events"`.')
    if not (is_kept := np.isin(result["event_run"].values, result["run"].values)).all():
        result = result.isel(event=is_kept)
    person = result["event_person"].values
    return pl.DataFrame(
        {
            "run": result["event_run"].values,
            **when(result, result["event_time"].values),
            "transition": labels_at(result["transition"], result["event_transition"].values),
            "person": people_at(result, person),
            "by": people_at(result, result["event_by"].values),
            **where(result, person, np.arange(len(person))),
        }
    )


def labels_at(labels: xr.DataArray, positions: Ints) -> pl.Series:
    """Null at -1, as in the functions below."""
    return pl.Series(labels.values.tolist()).gather(or_null(positions))


def or_null(positions: Ints) -> pl.Series:
    return pl.Series(positions).replace(-1, None)


def people_at(result: xr.Dataset, positions: Ints) -> pl.Series:
    has_ids = "person" in result.coords
    return labels_at(result["person"], positions) if has_ids else or_null(positions)


def when(result: xr.Dataset, times: Floats) -> Columns:
    """Null at NaN."""
    columns = {"time": pl.Series(times, nan_to_null=True)}
    if "start" in result.attrs:
        dates = calendar_of(result).dates(np.nan_to_num(times)).astype("M8[ms]")
        columns["date"] = pl.Series(np.where(np.isnan(times), np.datetime64("NaT"), dates))
    return columns


def where(result: xr.Dataset, people: Ints, events: Ints) -> Columns:
    """The people's sites on a lattice; or else the events' places and layers, if there are any."""
    if "person" not in result.coords and "x" in result.coords:
        sites = cell_table({name: result[name].values for name in NAMES if name in result.coords})
        return {column.name: column.gather(or_null(people)) for column in sites}
    sources = [
        ("place", "place", "event_place"),
        ("layer", "place_kind", "event_place"),
        ("layer", "layer", "event_layer"),
    ]
    return {
        column: labels_at(result[labels], np.append(result[positions].values, -1)[events])
        for column, labels, positions in sources
        if labels in result.coords and positions in result
    }
