"""Runs the chain from files to a town, and keeps its rounds."""

import datetime as dt
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from epispace._limits import check_limit
from epispace._memory import require_memory
from epispace.analysis.answer import Answer
from epispace.analysis.city.options import readdressed, reading
from epispace.analysis.city.town_summary import summarize_town
from epispace.city.days.make import make_days
from epispace.city.population.make import make_residents
from epispace.city.routed.rounds import Rounds
from epispace.city.routed.setting import Setting, setting_of
from epispace.city.routed.tables import RoutedTables, tables_of
from epispace.city.settings import ROUTED_TOWN, Settings
from epispace.errors import whole_number
from epispace.readers.roads.read import read_roads
from epispace.readers.transit.gtfs import read_timetable
from epispace.readers.travel.land_use import read_land_use
from epispace.running.resuming import holding
from epispace.running.workers.progress import status_line
from epispace.storage.pieces import Piece, Store

_BYTES = 3000  # for each person, at the peak


class Files(NamedTuple):
    roads: Any
    transit: Any
    sample: Any
    people: Any
    totals: Any
    person_totals: Any
    diaries: Any
    diary_people: Any
    land_use: Any


def routed_town(
    files: Files,
    size: int | None,
    day: dt.date | str | None,
    plan: Mapping[str, float] | None,
    seed: int,
    threads: int,
    checkpoint: str | os.PathLike[str] | None,
    progress: bool,
) -> Answer:
    settings = Settings(ROUTED_TOWN, plan)
    seed = whole_number("seed", seed, least=0)
    if size is not None:
        size = whole_number("size", size, least=1, most=2**31 - 1)
        _require_room(size)
    with holding(checkpoint) as folder, status_line(shown=progress) as say:
        if folder is not None:
            folder.require_replaceable(
                ["town.toml", *(f"{name}.csv" for name in RoutedTables._fields)]
            )
        with reading(files._asdict()):
            setting = _prepared(files, size, day, settings, seed, say)
        notices = tuple(readdressed(each, files._asdict()) for each in setting.remarks.notices)
        setting = setting._replace(remarks=setting.remarks._replace(notices=notices))
        rounds = Rounds(setting, settings, seed, threads, say)
        close_contacts = settings["close_contacts"]
        settings.refuse_unread()
        work = {"command": "town", "data": rounds.digest, "seed": seed, "plan": settings.changes}
        store = None if folder is None else Store(folder, work)
        earlier = store and next(store.pieces(0, int(settings["rounds"])), None)

        def keep() -> None:
            if store is not None:
                store.replace(0, Piece(0, len(rounds.feedback.rounds), 0.0, rounds.stored()))

        driven, outcome = rounds.run(earlier.arrays if earlier else None, keep)
        tables, overrun = tables_of(setting, rounds.plans, outcome, rounds.home, close_contacts)
    noticed = store.notices() if store else []
    return summarize_town(
        setting, rounds, driven, outcome, tables, overrun, settings, seed, noticed
    )


def _prepared(
    files: Files,
    size: int | None,
    day: dt.date | str | None,
    settings: Settings,
    seed: int,
    say: Callable[[str], None],
) -> Setting:
    say("Reading the files")
    is_grid = isinstance(files.roads, str | Path) and str(files.roads) == "grid"
    is_made_up = files.roads is None or (is_grid and not Path("grid").exists())
    roads = None if is_made_up else read_roads(files.roads)
    timetable = None if files.transit is None else read_timetable(files.transit, day)
    land_use = None if files.land_use is None else read_land_use(files.land_use)
    say("Making the population")
    census = files.sample, files.people, files.totals, files.person_totals
    residents = make_residents(size, *census, settings, seed)
    _require_room(residents.people.height)
    say("Giving everybody a day")
    days = make_days(residents, files.diaries, files.diary_people, settings, seed)
    random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(99,)))
    return setting_of(residents, days, roads, timetable, land_use, settings, random)


def _require_room(size: int) -> None:
    check_limit("cells", size, "`size` is {}", "Lower it")
    require_memory(_BYTES * size, f"a routed town of {size:,}", "Lower `size`.")
