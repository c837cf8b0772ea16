"""The commands that drive traffic, and make a town."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import epispace as es
from epispace.cli import arguments
from epispace.cli.arguments import Json, Out, ReadEach
from epispace.cli.session import announce_compiling, finish

_ROADS = "OpenStreetMap, GMNS (its folder) or a MATSim network."
Plan = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change the plan: `dawdle=0.1`. Repeatable."),
]
Threads = Annotated[
    int | None, Option(metavar="N", help="For routing; all unless given. No number depends on it.")
]


def _file(about: str) -> Any:
    return Option(metavar="FILE", help=about)


def traffic(
    roads: Annotated[Path, Argument(metavar="ROADS", help=_ROADS)],
    trips: Annotated[
        Path,
        Argument(metavar="TRIPS", help="`origin`, `destination`, and perhaps `time` and `count`."),
    ],
    columns: Annotated[
        str | None, Option(metavar="NAMES", help="Which column of TRIPS is which: `time=leaves`.")
    ] = None,
    seed: Annotated[int, Option(help="Fixes the traffic.")] = 0,
    threads: Threads = None,
    read: ReadEach = None,
    overrides: Plan = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Route trips and drive them, in rounds, until the congestion settles."""
    files = arguments.files({"roads": roads, "trips": trips}, read)
    announce_compiling()
    answer = es.traffic(
        **files,
        plan=_plan(overrides),
        columns=arguments.columns("--columns", columns),
        seed=seed,
        threads=threads,
        progress=not as_json,
    )
    finish(answer, out, as_json)


def town(
    size: Annotated[
        int | None, Option(metavar="N", help="The number of people; that of `--totals` otherwise.")
    ] = None,
    seed: Annotated[int, Option(help="Fixes the town.")] = 0,
    places: Annotated[
        int | None, Option(metavar="N", help="Places in all; households then share homes.")
    ] = None,
    roads: Annotated[Path | None, _file(f"{_ROADS} Or the word `grid`.")] = None,
    transit: Annotated[Path | None, _file("A GTFS timetable.")] = None,
    day: Annotated[
        str | None, Option(metavar="DATE", help="The timetable's day; a weekday unless given.")
    ] = None,
    sample: Annotated[Path | None, _file("A census sample of households.")] = None,
    people: Annotated[Path | None, _file("The people of those households.")] = None,
    totals: Annotated[Path | None, _file("Census totals by zone.")] = None,
    person_totals: Annotated[Path | None, _file("Those of people, if they are apart.")] = None,
    diaries: Annotated[Path | None, _file("A travel survey, with a row for each trip.")] = None,
    diary_people: Annotated[Path | None, _file("The attributes of those surveyed.")] = None,
    land_use: Annotated[Path | None, _file("Places: `kind`, a position, and `capacity`.")] = None,
    threads: Threads = None,
    read: ReadEach = None,
    overrides: Plan = None,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Write the tables and town.toml here, and resume from here."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Make a town's day of visits: made up, or from a census, a survey, roads and timetables."""
    given = {"roads": roads, "transit": transit, "sample": sample, "people": people}
    given |= {"totals": totals, "person_totals": person_totals, "diaries": diaries}
    given |= {"diary_people": diary_people, "land_use": land_use}
    files = arguments.files(given, read)
    announce_compiling()
    answer = es.town(
        size,
        seed=seed,
        places=places,
        plan=_plan(overrides),
        **files,
        day=day,
        threads=threads,
        checkpoint=out,
        progress=not as_json,
    )
    finish(answer, out, as_json)


def _plan(overrides: list[str] | None) -> dict[str, Any]:
    return {key.removeprefix("plan."): value for key, value in arguments.changes(overrides).items()}
