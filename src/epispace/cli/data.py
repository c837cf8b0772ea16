"""The commands that read or make data, and run no model."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import epispace as es
from epispace.cli import arguments
from epispace.cli.arguments import Json, Out, Read, ScenarioPath, Set
from epispace.cli.session import announce_compiling, finish

_TIME = "TIME"


def inspect(
    file: Annotated[
        Path, Argument(metavar="FILE", help="A table, a graph, a raster, roads or a timetable.")
    ],
    kind: Annotated[
        str | None,
        Option(
            "--as",
            metavar="KIND",
            help="contacts, visits, network, patches, cases, groups, matrix, flows, transfers, "
            "roads or transit; worked out unless given.",
        ),
    ] = None,
    people: Annotated[
        Path | None, Option(metavar="FILE", help="A table of ids and attributes.")
    ] = None,
    places: Annotated[Path | None, Option(metavar="FILE", help="The same for places.")] = None,
    columns: Annotated[
        str | None, Option(metavar="NAMES", help="Which column is which: `i,j,t` or `t=when,i=2`.")
    ] = None,
    read: Read = None,
    overrides: Annotated[
        list[str] | None,
        Option(
            "--set", metavar="KEY=VALUE", help="A key of the space: `resolution=20s`. Repeatable."
        ),
    ] = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Count what a file holds, and show how it is read."""
    given = {"people": people, "places": places, "columns": arguments.columns("--columns", columns)}
    options: dict[str, Any] = {key: value for key, value in given.items() if value is not None}
    for key, value in arguments.changes(overrides).items():
        table, _, option = key.removeprefix("space.").partition(".")
        if option and table in ("people", "places") and table in options:
            named = options[table]
            options[table] = (named if isinstance(named, dict) else {"path": named}) | {
                option: value
            }
            continue
        if key.removeprefix("space.") in ("kind", "source", *options):
            raise es.EpispaceError(f"`--set {key}` repeats another argument. Leave it out.")
        options[key.removeprefix("space.")] = value
    announce_compiling()
    finish(es.inspect(arguments.file(file, read), kind=kind, **options), out, as_json)


def network(
    scenario: ScenarioPath,
    min_contact: Annotated[
        str | None, Option(metavar=_TIME, help="Leave out pairs together for less in all: 1h.")
    ] = None,
    window: Annotated[
        str | None, Option(metavar=_TIME, help="Count those who meet within this long: 2d.")
    ] = None,
    start: Annotated[str | None, Option(metavar=_TIME, help="When the window begins.")] = None,
    windows: Annotated[
        str | None, Option(metavar="TIMES", help="Other windows to measure: 1h,1d,7d.")
    ] = None,
    capacity: Annotated[
        int | None, Option(metavar="K", help="Check that at most K are ever together.")
    ] = None,
    export: Annotated[
        list[str] | None,
        Option(metavar="FORMAT", help="Write the graphs to `--out`: csv, parquet or graphml."),
    ] = None,
    overrides: Set = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Measure who meets whom in a scenario's space, and export its graphs."""
    from epispace.scenario.scenario import read_space

    if export and out is None:
        raise es.EpispaceError("`--export` needs a folder to write in. Add `--out DIR`.")
    changes = arguments.changes(overrides)
    for key in changes:
        if not key.startswith("space.") and key != "model.time_unit":
            raise es.EpispaceError(f"`--set {key}` cannot change the network. Leave it out.")
    announce_compiling()
    answer = es.network(
        read_space(scenario, changes),
        window=window,
        start=start or 0,
        min_contact=min_contact or 0,
        windows=None if windows is None else windows.split(","),
        capacity=capacity,
        export=[name for each in export or () for name in each.split(",")],
    )
    finish(answer, out, as_json)
