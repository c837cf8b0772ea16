"""New cases added up over longer periods, such as a line list's by the week."""

from dataclasses import replace
from typing import Any

import numpy as np

from epispace.analysis.inference.observations import Observations
from epispace.errors import EpispaceError, counted
from epispace.model.units import in_units


def by_period(seen: Observations, period: Any, unit: str) -> Observations:
    """The periods end with the last count. One that is not wholly known is left out."""
    length, observer = in_units("period", period, unit), seen.observer
    if not observer.is_flow.any():
        raise EpispaceError("`period` adds up new cases, and these counts are none. Leave it out.")
    end, since = seen.time[observer.is_flow].max(), seen.since
    back = np.floor((end - seen.time) / length + 1e-9)
    keys = np.stack([seen.series, np.where(observer.is_flow, -back, seen.time)], axis=1)
    _, first, row = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    at = np.where(observer.is_flow, end - back * length, seen.time).round(12)
    is_within = since >= at - length * (1 + 1e-9)
    known = np.bincount(row, (seen.time - since) * is_within)
    is_flow = observer.is_flow[first]
    is_kept = ~is_flow | (abs(known - length) < 1e-6 * length)
    if not (is_kept & is_flow).any():
        raise EpispaceError(
            f"{seen.source}: its counts fill no `period` of {length:g} {unit}s. Give a multiple "
            "of their own."
        )
    count, first = np.bincount(row, seen.count).astype(float)[is_kept], first[is_kept]
    series, at, is_flow = seen.series[first], at[first], observer.is_flow[first]
    since = np.where(is_flow, at - length, 0).round(12).clip(0)
    times = np.unique(np.concatenate([[0], at, since]))
    slots = {"at": np.searchsorted(times, at), "since": np.searchsorted(times, since)}
    observer = replace(observer, times=times, series=series, is_flow=is_flow, **slots)  # type: ignore[arg-type]
    said = f"New cases are added up over periods of {length:g} {unit}s that end with the last."
    if left_out := int((~is_kept).sum()):
        said += f" Left out {counted(left_out, 'period')} whose counts are not all known."
    remarks = seen.remarks._replace(assumptions=(*seen.remarks.assumptions, said))
    return replace(seen, series=series, time=at, count=count, observer=observer, remarks=remarks)
