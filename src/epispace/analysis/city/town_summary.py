"""What is said and shown of a routed town."""

import numpy as np
import polars as pl

from epispace.analysis.answer import Answer, Table, with_tables
from epispace.analysis.city import congestion
from epispace.analysis.city.made_up_town import SPACE, day_chart, map_chart, tally
from epispace.analysis.city.population import fit_chart, fit_table, largest_error
from epispace.analysis.stored import make_answer, origin
from epispace.city.days.days import MODES
from epispace.city.journeys.timing import Outcome
from epispace.city.routed.rounds import Rounds
from epispace.city.routed.setting import Setting
from epispace.city.routed.tables import RoutedTables
from epispace.city.settings import Settings
from epispace.city.traffic.driving import Driven
from epispace.errors import counted
from epispace.readers.times import DAY

_SCENARIO = """# A town made by epispace. These are not real people.
# The disease is an example, somewhat like influenza. Put your own in its place.

[model]
transitions = [
    "infection: S + I -> E + I : beta",
    "onset: E -> I : after gamma(mean=2, sd=1)",
    "recovery: I -> R : after gamma(mean=4, sd=1.5)",
]
incidence = "density"

[parameters]
beta = 0.15    # per day spent near somebody infectious

{space}
[initial]
I = {first_cases}

[run]
until = 365
runs = {runs}
seed = 1
"""
_MANY_LIFTS = 0.2  # of all trips


def summarize_town(
    setting: Setting,
    rounds: Rounds,
    driven: Driven,
    outcome: Outcome,
    tables: RoutedTables,
    overrun: int,
    settings: Settings,
    seed: int,
    noticed: list[str],
) -> Answer:
    feedback, fit = rounds.feedback, setting.residents.fit
    counts = {name: frame.height for name, frame in tables._asdict().items()}
    departures = [(name, tables.trips.filter(mode=name)["departure"].to_numpy()) for name in MODES]
    modes = {name: len(times) for name, times in departures}
    numbers = {
        **counts,
        "synthetic": True,
        "modes": modes,
        "lifts": modes["car"] - int(tables.trips["own_car"].sum()),
        "mean_minutes": _minutes(tables.trips).mean(),
        **congestion.traffic_numbers(feedback, driven),
        **({} if fit is None else {"largest_error": largest_error(fit)}),
    }
    remarks = setting.remarks.joined(rounds.destinations.remarks)
    assumed = [
        f"A town from the seed {seed}: its people are not real, and every day is the same.",
        *remarks.assumptions,
        f"The town's plan: {settings.described()}.",
    ]
    if staying := len(outcome.mode) - counts["trips"]:
        assumed.append(f"For {counted(staying, 'trip')} the next place is the same, and one stays.")
    noticed = [*noticed, *remarks.notices, *_unmet(setting, tables.trips, outcome, overrun)]
    noticed += congestion.traffic_notices(feedback, driven)
    links = congestion.link_table(setting.ground.roads, feedback, driven)
    by_mode = [(name, times % DAY) for name, times in departures]
    charts = [
        congestion.congestion_chart(),
        congestion.hourly_chart("Departures by hour and mode", by_mode, (0, 24)),
        congestion.gap_chart(feedback),
        *([] if fit is None else [fit_chart(fit)]),
        map_chart(tables.places),
        day_chart(tables.visits, tables.places, counts["people"]),
    ]
    shown = [
        tally("People", tables.people["job"]),
        tally("Places", tables.places["kind"]),
        _modes_table(tables.trips),
        congestion.rounds_table(feedback),
        *([] if fit is None else [fit_table(fit)]),
    ]
    data = congestion.as_dataset(links, "link").assign(counts)
    answer = make_answer(
        data.assign_attrs(origin("town", assumed, noticed), seed=seed),
        f"A town of {counted(counts['people'], 'person', 'people')} and "
        f"{counted(counts['places'], 'place')}, with {counted(counts['trips'], 'trip')} and "
        f"{counted(counts['visits'], 'visit')} a day. {congestion.settling(feedback)}",
        numbers,
        tables=shown,
        charts=charts,
    )
    written = {**tables._asdict(), "links": links, **({} if fit is None else {"fit": fit})}
    size = counts["people"]
    runs = int(np.clip(2_000_000 // size // 10 * 10, 10, 100))
    scenario = _SCENARIO.format(space=SPACE, first_cases=min(10, max(size // 100, 1)), runs=runs)
    return with_tables(answer, written, {"town.toml": scenario.encode()})


def _minutes(trips: pl.DataFrame) -> pl.Series:
    return (trips["arrival"] - trips["departure"]) / 60


def _modes_table(trips: pl.DataFrame) -> Table:
    by_car = pl.col("mode") == "car"
    kinds = {"walk": pl.col("mode") == "walk", "own car": pl.col("own_car")}
    kinds |= {"lift in a car": by_car & ~pl.col("own_car"), "transit": pl.col("mode") == "transit"}
    rows = []
    for name, is_kind in kinds.items():
        own = trips.lazy().filter(is_kind).select("departure", "arrival", "wished").collect()
        if count := own.height:
            mean = _minutes(own).to_numpy().mean()
            wished = [f"{(own['wished'] == mode).sum():,}" for mode in MODES]
            rows.append([name, f"{count:,}", f"{count / trips.height:.0%}", f"{mean:.1f}", *wished])
    columns = ["Mode", "Trips", "Share", "Minutes", *(f"Wished: {mode}" for mode in MODES)]
    return Table("Trips", columns, rows, "Minutes are from door to door.")


def _unmet(setting: Setting, trips: pl.DataFrame, outcome: Outcome, overrun: int) -> list[str]:
    """Where trips were not made as wished, in ways that change the contacts or the traffic."""
    lines = []
    wanted = trips["mode"].filter(trips["wished"] == "transit")
    if lost := int((wanted != "transit").sum()):
        cause = "A walk was short or quicker, or `stop_walk` and `longest_ride` left no journey."
        lines.append(
            f"Of {counted(len(wanted), 'trip')} meant for transit, {lost / len(wanted):.0%} were "
            f"not: {(wanted == 'walk').sum():,} were walked, and {(wanted == 'car').sum():,} went "
            f"by car. {cause if setting.transit else 'The town has no transit.'}"
        )
    if lifts := int(
        ((trips["wished"] == "walk") & (trips["mode"] == "car") & ~trips["own_car"]).sum()
    ):
        lines.append(
            f"For {counted(lifts, 'walk')} beyond `longest_walk` there was no transit, and a lift "
            "by car took its place."
        )
    if missed := int(outcome.has_missed.sum()):
        lines.append(
            f"On {counted(missed, 'trip')} the traveller came too late for transit, and walked or "
            "got a lift. Those lifts take the roads' times, and add no car."
        )
    if overrun:
        lines.append(
            f"{counted(overrun, 'person', 'people')} were still out 24 hours after they first left "
            "home. Their visits end there."
        )
    return lines
