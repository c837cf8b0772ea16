"""The examples' data. A file that is made up says so in its first line."""

import datetime as dt
from collections.abc import Callable

import numpy as np
import polars as pl

_LABEL = "# Synthetic data, made by epispace. These are not real people.\n"
_TEAMS = ("admin", "design", "finance", "lab", "legal", "sales", "support", "workshop")


def office() -> dict[str, bytes]:
    """Two working weeks of face-to-face contacts among 160 people, in 20-second windows.

    People differ in how sociable they are, most ties are within a team, a few ties carry most of
    the contacts, and the lengths of contacts have a heavy tail, as in measured offices.
    """
    random = np.random.default_rng(2010)
    size = 160
    team = np.arange(size) * len(_TEAMS) // size
    sociable = random.lognormal(0, 0.5, size)
    one, other = np.triu_indices(size, 1)
    affinity = sociable[one] * sociable[other] * np.where(team[one] == team[other], 40, 1)
    affinity *= random.lognormal(0, 1.2, len(one))
    pair = random.choice(len(one), 22_000, p=affinity / affinity.sum())
    day = random.choice([0, 1, 2, 3, 4, 7, 8, 9, 10, 11], len(pair))
    at_lunch = random.random(len(pair)) < 0.25
    hour = np.where(
        at_lunch, random.normal(12.6, 0.4, len(pair)), random.uniform(8.5, 17.5, len(pair))
    )
    windows = np.minimum(random.zipf(2.1, len(pair)), 90)
    first = np.repeat(((24 * day + hour) * 180).astype(int), windows)
    within = np.arange(windows.sum()) - np.repeat(windows.cumsum() - windows, windows)
    rows = {
        "t": 20 * (first + within),
        "i": np.repeat(one[pair], windows) + 1,
        "j": np.repeat(other[pair], windows) + 1,
    }
    people = {"id": np.arange(size) + 1, "team": np.array(_TEAMS)[team]}
    return {
        "office-synthetic-contacts.csv": _csv(pl.DataFrame(rows).unique().sort("t", "i", "j")),
        "office-synthetic-people.csv": _csv(pl.DataFrame(people)),
    }


def village() -> dict[str, bytes]:
    """500 households of 1 to 6, linked strongly inside and by a few weaker friendships."""
    random = np.random.default_rng(2008)
    household = np.repeat(np.arange(500), random.integers(1, 7, 500))
    one, other = np.triu_indices(len(household), 1)
    at_home = household[one] == household[other]
    linked = at_home | (random.random(len(one)) < 4 / len(household))
    links = {"i": one[linked], "j": other[linked], "weight": np.where(at_home, 1, 0.3)[linked]}
    return {"village-synthetic-links.csv": _csv(pl.DataFrame(links))}


def school() -> dict[str, bytes]:
    """The one real table: boys in bed with influenza, as de Vries et al. (2006) tabulate them."""
    in_bed = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]
    credit = (
        "# Influenza in a boarding school: British Medical Journal (1978); de Vries et al. (2006)\n"
    )
    table = pl.DataFrame({"day": range(1, 15), "I": in_bed})
    return {"school-cases.csv": (credit + table.write_csv()).encode()}


def covid() -> dict[str, bytes]:
    """Travel as a share of the usual: a lockdown in March, a slow return, and quiet weekends."""
    dates = pl.date_range(dt.date(2020, 2, 15), dt.date(2020, 12, 31), eager=True)
    day = np.arange(len(dates))
    level = np.interp(day, [0, 36, 46, 90, 170, 320], [1, 1, 0.33, 0.33, 0.55, 0.55])
    weekly = np.where(dates.dt.weekday().to_numpy() > 5, 0.85, 1.06)
    noise = np.random.default_rng(2020).normal(1, 0.02, len(day))
    table = pl.DataFrame({"date": dates, "transit": (level * weekly * noise).round(3)})
    return {"covid-synthetic-mobility.csv": _csv(table)}


def _csv(frame: pl.DataFrame) -> bytes:
    return (_LABEL + frame.write_csv()).encode()


DATA: dict[str, Callable[[], dict[str, bytes]]] = {
    "office": office,
    "village": village,
    "school": school,
    "covid": covid,
    "superspreading": office,
}
