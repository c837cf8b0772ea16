"""The command that makes households and people from a census."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import epispace as es
from epispace.cli import arguments
from epispace.cli.arguments import Json
from epispace.cli.session import finish
from epispace.errors import one_of


def population(
    sample: Annotated[
        Path, Argument(metavar="SAMPLE", help="A row for each household, or for each person.")
    ],
    totals: Annotated[
        Path,
        Argument(metavar="TOTALS", help="zone, variable, category, count; or a row for each zone."),
    ],
    people: Annotated[
        Path | None, Option(metavar="FILE", help="The members of the sample's households.")
    ] = None,
    person_totals: Annotated[
        Path | None, Option(metavar="FILE", help="More totals, all of which count people.")
    ] = None,
    size: Annotated[
        int | None, Option(metavar="N", help="Scale the totals to about this many people.")
    ] = None,
    seed: Annotated[int, Option(help="Fixes which households are chosen.")] = 0,
    read: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=VALUE",
            help="An option of all files, `decimal=,`, or of one: `totals.sheet=2021`. Repeatable.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Write households.csv, people.csv, fit.csv and cells.csv here."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Make households and people that match a census, from a sample and totals by zone."""
    paths = {"sample": sample, "totals": totals, "people": people, "person_totals": person_totals}
    files = _files({name: path for name, path in paths.items() if path is not None}, read or [])
    finish(es.population(**files, size=size, seed=seed), out, as_json)


def _files(paths: dict[str, Path], read: list[str]) -> dict[str, Any]:
    options: dict[str, list[str]] = {name: [] for name in paths}
    for item in read:
        name, is_named, _ = item.partition("=")[0].partition(".")
        if is_named:
            chosen = one_of("the file in `--read`", name.replace("-", "_"), paths)
            options[chosen].append(item.partition(".")[2])
        else:
            for each in options.values():
                each.append(item)
    return {name: arguments.file(path, options[name]) for name, path in paths.items()}
