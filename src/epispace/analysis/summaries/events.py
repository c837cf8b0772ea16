"""Who infected whom, as a table."""

import numpy as np
import polars as pl
import xarray as xr

from epispace.errors import EpispaceError
from epispace.spaces.axes import NAMES, cell_table
from epispace.storage.results import calendar_of


def event_table(result: xr.Dataset) -> pl.DataFrame:
    """The events of a result: ``run``, ``time``, ``transition``, ``person`` and ``by``.

    ``person`` is who changed, and ``by`` who was met or the parent, if there was one. Both are
    ids where the space has them, and otherwise numbers. A lattice adds the person's coordinates,
    visits the ``place`` of a contact, and a run with a ``start`` the ``date``.
    """
    if "event_time" not in result:
        raise EpispaceError('this result has no events. Make it with `record = "events"`.')
    person, by = (pl.Series(result[f"event_{name}"].values) for name in ("person", "by"))
    person, by = person.replace(-1, None), by.replace(-1, None)
    place: dict[str, pl.Series] = {}
    if "person" in result.coords:
        ids = pl.Series(result["person"].values.tolist())
        person, by = ids.gather(person), ids.gather(by)
        if "event_place" in result:
            at = pl.Series(result["event_place"].values).replace(-1, None)
            place = {"place": pl.Series(result["place"].values.tolist()).gather(at)}
    elif "x" in result.coords:
        sites = cell_table({name: result[name].values for name in NAMES if name in result.coords})
        place = sites[person].to_dict()
    names = pl.Series(np.asarray(result["transition"].values, str))
    dates = {}
    if "start" in result.attrs:
        dates["date"] = calendar_of(result).dates(result["event_time"].values).astype("M8[ms]")
    return pl.DataFrame(
        {
            "run": result["event_run"].values,
            "time": result["event_time"].values,
            **dates,
            "transition": names.gather(result["event_transition"].values),
            "person": person,
            "by": by,
            **place,
        }
    )
