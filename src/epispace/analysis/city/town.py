"""A town's people, places and visits: made up at once, or through routing and traffic."""

import datetime as dt
import os
from collections.abc import Mapping
from typing import Any

from epispace.analysis.answer import Answer
from epispace.analysis.city.made_up_town import made_up_town
from epispace.analysis.city.options import checked_threads
from epispace.errors import EpispaceError
from epispace.running.resuming import holding
from epispace.storage.pieces import Store


def town(
    size: int | None = None,
    *,
    seed: int = 0,
    places: int | None = None,
    plan: Mapping[str, float] | None = None,
    roads: Any = None,
    transit: Any = None,
    day: dt.date | str | None = None,
    sample: Any = None,
    people: Any = None,
    totals: Any = None,
    person_totals: Any = None,
    diaries: Any = None,
    diary_people: Any = None,
    land_use: Any = None,
    threads: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> Answer:
    """Make a town's day of visits. `write_report` writes its tables, and ``town.toml``.

    Without any file, it is the `Town` with these arguments. With any, it is made as TRANSIMS makes
    one: population, activities, routing, traffic and feedback. A stated made-up input stands in for
    each that is left out.

    Args:
        size: The number of people; that of ``totals`` unless given.
        places: For a town without files, as in `Town`.
        plan: Assumptions to change, like ``{"dawdle": 0.1}``.
        roads: As in `traffic`; or ``"grid"`` for made-up ones.
        transit: A GTFS timetable.
        day: Its date to use; an ordinary weekday unless given.
        sample: With ``people``, ``totals`` and ``person_totals``, the census, as in `population`.
        diaries: A travel survey, with a row for each trip.
        diary_people: The attributes of those surveyed.
        land_use: Places, with a ``kind``, a position and perhaps a ``capacity``.
        threads: For routing. They change no number.
        checkpoint: A folder that keeps the last round, so that the same call can carry on.
        progress: Say on the error stream what is under way.

    Returns:
        An answer with the numbers of ``people``, ``places`` and ``visits``; and with any file,
        ``trips``, ``modes``, ``gap`` and ``iterations``.
    """
    files = {"roads": roads, "transit": transit, "sample": sample, "people": people}
    files |= {"totals": totals, "person_totals": person_totals, "diaries": diaries}
    files |= {"diary_people": diary_people, "land_use": land_use}
    threads = checked_threads(threads)
    if day is not None and transit is None:
        raise EpispaceError("`day` is a date of a timetable. Add `--transit`, or leave it out.")
    if all(each is None for each in files.values()):
        if size is None:
            raise EpispaceError("A town needs a size. Add `--size N`, or a census with `--totals`.")
        with holding(checkpoint) as folder:
            if folder is not None:
                Store(folder, {"command": "town"})  # refuses a folder with other unfinished work
            return made_up_town(size, seed, places, plan)
    if places is not None:
        raise EpispaceError(
            "`places` is not supported in a town made from files, where each household has its own "
            "home. Leave it out."
        )
    from epispace.analysis.city.routed_town import Files, routed_town

    return routed_town(Files(**files), size, day, plan, seed, threads, checkpoint, progress)
