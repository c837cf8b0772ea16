"""What `traffic` and a routed town both say of their roads."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
import xarray as xr

from epispace._arrays import Ints
from epispace.analysis.answer import Table
from epispace.analysis.charts import Chart, Lines, Series
from epispace.city.traffic.driving import Driven
from epispace.city.traffic.feedback import Feedback
from epispace.errors import counted
from epispace.readers.roads.road_map import RoadMap

_JAMMED = 2  # times the time on empty roads
_START = 5  # seconds that any car loses in setting out
_FEW_CARS = 10  # fewer in an hour show luck, and not congestion


def link_table(roads: RoadMap, feedback: Feedback, driven: Driven) -> pl.DataFrame:
    """``slowdown`` is the time in the link's worst hour, over its time when empty."""
    streets = feedback.streets
    cars, seconds = driven.entries.sum(axis=0), driven.seconds_on.sum(axis=0, dtype=float)
    waited = driven.seconds_waited.sum(axis=0, dtype=float)
    hours = np.arange(0, len(driven.entries), max(round(3600 / driven.times.period), 1))
    in_hour = np.add.reduceat(driven.entries, hours)
    hourly = np.add.reduceat(driven.seconds_on, hours) / np.maximum(in_hour, 1)
    mean = np.divide(seconds, cars, out=np.full(len(cars), np.nan), where=cars > 0)
    worst = np.fmax((hourly * (in_hour >= _FEW_CARS)).max(axis=0), mean)
    table = {
        "link": roads.links["id"].gather(streets.rows),
        "from": roads.nodes["id"].gather(streets.graph.start),
        "to": roads.nodes["id"].gather(streets.graph.end),
        "cars": np.bincount(feedback.routes.links, minlength=len(cars)),
        "free_seconds": streets.free_time.round(2),
        "mean_seconds": mean.round(2),
        "wait_seconds": (waited / np.maximum(driven.set_out.sum(axis=0), 1)).round(2),
        "slowdown": np.where(cars > 0, np.maximum(worst / streets.free_time, 1), np.nan).round(3),
    }
    for end, nodes in (("from", streets.graph.start), ("to", streets.graph.end)):
        for axis in "xy":
            table[f"{end}_{axis}"] = (roads.nodes[axis].gather(nodes) / 1000).round(4)
    return pl.DataFrame(table)


def period_table(links: pl.DataFrame, driven: Driven) -> pl.DataFrame:
    """A row for each link and period in which a car entered it, or came to wait for it."""
    link, period = np.nonzero((driven.entries + driven.set_out).T)
    table = {"link": links["link"].gather(link), "time": period * int(driven.times.period)}
    for counted_as, mean, count, total in (
        ("cars", "mean_seconds", driven.entries, driven.seconds_on),
        ("set_out", "wait_seconds", driven.set_out, driven.seconds_waited),
    ):
        cars = count[period, link]
        table[counted_as] = cars
        table[mean] = (total[period, link] / np.where(cars, cars, np.nan)).round(2)
    return pl.DataFrame(table)


def as_dataset(table: pl.DataFrame, dimension: str) -> xr.Dataset:
    def values(column: pl.Series) -> Any:
        return column.to_numpy().astype(np.str_) if column.dtype == pl.String else column.to_numpy()

    return xr.Dataset({column.name: (dimension, values(column)) for column in table})


def traffic_numbers(feedback: Feedback, driven: Driven) -> dict[str, Any]:
    return {
        "gap": feedback.rounds[-1].gap,
        "iterations": len(feedback.rounds),
        "settled": feedback.has_settled,
        "gaps": [each.gap for each in feedback.rounds],
        "gridlocks": driven.gridlocks,
    }


def settling(feedback: Feedback) -> str:
    rounds, gap = counted(len(feedback.rounds), "round"), feedback.rounds[-1].gap
    if feedback.has_settled:
        jams = ", but with gridlock" * bool(feedback.rounds[-1].gridlocks)
        return f"Traffic settled after {rounds}, at a gap of {_percent(gap)}{jams}."
    return f"Traffic did not settle: after {rounds} the gap is {_percent(gap)}."


def traffic_notices(feedback: Feedback, driven: Driven) -> list[str]:
    notices = []
    if not feedback.has_settled:
        cure = "Raise `rounds`; if it does not fall, raise `gap` or check that the roads suffice."
        notices.append(
            f"The gap, by which drivers could do better on other routes, is not under "
            f"{100 * feedback.target:g}%. "
            + (cure if feedback.can_switch else "The routes are given, and were kept.")
        )
    taken = float((driven.arrival - driven.departure).sum())
    free = feedback.streets.free_time @ np.bincount(
        feedback.routes.links, minlength=driven.entries.shape[1]
    )
    if taken > _JAMMED * free + _START * np.count_nonzero(feedback.routes.length):
        waiting = float(driven.seconds_waited.sum(dtype=float)) / taken
        notices.append(
            f"Trips take {taken / free:.1f} times as long as on empty roads, and {waiting:.0%} of "
            "their time is spent waiting to get onto the road. A queue that fills the lanes before "
            "a fork holds up both ways, so the gap can be small while one of them stands empty."
        )
    if driven.gridlocks:
        notices.append(
            f"Gridlock was resolved {counted(driven.gridlocks, 'time')} in the last round: a car "
            "that had been blocked at a junction for `patience` seconds was lifted past the full "
            "links ahead. Times in those jams depend on that rule, so do not rely on them."
        )
    return notices


def rounds_table(feedback: Feedback) -> Table:
    rows = [
        [str(k), _percent(each.gap), _minutes(each.mean_seconds), f"{each.gridlocks:,.0f}"]
        for k, each in enumerate(feedback.rounds, 1)
    ]
    caption = (
        "The gap is the drivers' total time over that of their best paths, under the same link "
        "times, less 1."
    )
    return Table("Rounds", ["Round", "Gap", "Minutes by car", "Gridlocks"], rows, caption)


def _percent(gap: float) -> str:
    return f"{gap:.2%}" if gap < 0.1 else f"{gap:.0%}"


def _minutes(seconds: float) -> str:
    return f"{seconds / 60:.1f}" if np.isfinite(seconds) else "–"


def congestion_chart() -> Chart:
    lines = Lines(("from_x", "from_y", "to_x", "to_y"), "slowdown", "cars", "Slowdown")
    caption = (
        "The time on each link in its worst hour, over that when it is empty. Wider links carry "
        "more cars, and grey ones none. Of the two ways of a road, the slower lies on top."
    )
    return Chart(
        "congestion",
        "Congestion",
        "x (km)",
        "y (km)",
        caption=caption,
        lines=lines,
        same_scale=True,
    )


def gap_chart(feedback: Feedback) -> Chart:
    gaps = [100 * each.gap for each in feedback.rounds]
    last = len(gaps) - 1
    series = [
        Series("gap", range(len(gaps)), gaps, "o-", colour=1),
        Series("settled below", [-0.5, last + 0.5], [100 * feedback.target] * 2, "--", colour=7),
    ]
    return Chart(
        "gap",
        "The gap, by round",
        "Round",
        "Gap (%)",
        series,
        "How much longer the drivers took than their best paths would have.",
        y_range=(0, 1.1 * max(*gaps, 100 * feedback.target, 0.1)),
        x_names=[str(k + 1) for k in range(len(gaps))],
    )


def hourly_chart(
    title: str, departures: Sequence[tuple[str, Ints]], span: tuple[int, int]
) -> Chart:
    """``span`` is in whole hours."""
    width = 1800 if span[1] - span[0] > 4 else 300
    edges = np.arange(3600 * span[0], 3600 * span[1] + 1, width)
    series = []
    for colour, (mode, times) in enumerate(departures, 1):
        rate = np.histogram(times, edges)[0] * 3600 / width
        series.append(
            Series(mode, np.repeat(edges, 2)[1:-1] / 3600, np.repeat(rate, 2), colour=colour)
        )
    caption = f"In steps of {width // 60} minutes."
    labels = title, "Hour", "Trips an hour"
    return Chart("trips", *labels, series, caption, x_range=span, y_range=(0, None))
