"""Who infected whom, as a table."""

import numpy as np
import polars as pl
import xarray as xr

from epispace.errors import EpispaceError


def event_table(result: xr.Dataset) -> pl.DataFrame:
    """The events of a result: ``run``, ``time``, ``transition``, ``person`` and ``by``.

    ``person`` is who changed, and ``by`` the catalyst or the parent, if there was one. Both are
    ids where the space has them, and otherwise numbers.
    """
    if "event_time" not in result:
        raise EpispaceError('this result has no events. Make it with record = "events".')
    person, by = (pl.Series(result[f"event_{name}"].values) for name in ("person", "by"))
    by = by.replace(-1, None)
    if "person" in result.coords:
        ids = pl.Series(result["person"].values.tolist())
        person, by = ids.gather(person), ids.gather(by)
    names = pl.Series(np.asarray(result["transition"].values, str))
    return pl.DataFrame(
        {
            "run": result["event_run"].values,
            "time": result["event_time"].values,
            "transition": names.gather(result["event_transition"].values),
            "person": person,
            "by": by,
        }
    )
