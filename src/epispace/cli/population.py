"""The command that makes households and people from a census."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import epispace as es
from epispace.cli import arguments
from epispace.cli.arguments import Json, ReadEach
from epispace.cli.session import finish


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
    read: ReadEach = None,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Write households.csv, people.csv, fit.csv and cells.csv here."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Make households and people that match a census, from a sample and totals by zone."""
    paths = {"sample": sample, "totals": totals, "people": people, "person_totals": person_totals}
    files = arguments.files(paths, read)
    finish(es.population(**files, size=size, seed=seed), out, as_json)
