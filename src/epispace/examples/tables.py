"""The examples' data. A file that is made up says so in its first line."""

import datetime as dt
import json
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


def ages() -> dict[str, bytes]:
    """A million people by year of age, and reciprocal contacts in four settings.

    Like meets like everywhere, and at home also those who are a generation apart.
    """
    age = np.arange(91)
    weight = 1 / (1 + np.exp((age - 78) / 7))
    size = np.diff((1e6 * weight.cumsum() / weight.sum()).round(), prepend=0).astype(int)
    fatality = (2e-5 * np.exp(age / 11)).round(6)
    people = pl.DataFrame({"age": age, "size": size, "fatality": fatality})
    files = {"ages-synthetic-population.csv": _csv(people)}
    gap = abs(age[:, None] - age)
    settings = {  # who takes part, whom they prefer, and their mean contacts
        "home": (age >= 0, np.exp(-gap / 4) + 0.5 * np.exp(-abs(gap - 30) / 5), 3),
        "school": ((age >= 5) & (age < 18), np.exp(-gap / 1.5), 7),
        "work": ((age >= 18) & (age < 65), np.exp(-gap / 30), 5),
        "community": (age >= 0, np.exp(-gap / 20), 3.5),
    }
    labels = ["0-4", "5-11", "12-17", "18-29", "30-44", "45-64", "65-79", "80+"]
    band = np.eye(len(labels))[np.digitize(age, [5, 12, 18, 30, 45, 65, 80])]
    for name, (takes_part, affinity, mean) in settings.items():
        present = size * takes_part
        meetings = band.T @ (np.outer(present, present) * affinity) @ band
        matrix = meetings * mean * present.sum() / meetings.sum() / (size @ band)[:, None]
        table = pl.DataFrame({"age": labels} | dict(zip(labels, matrix.T.round(3), strict=True)))
        files[f"ages-synthetic-{name}.csv"] = _csv(table)
    return files


def commuting() -> dict[str, bytes]:
    """30 districts with a city and a town, out in the ocean. Commuters like the large and near."""
    random = np.random.default_rng(2011)
    lattice = np.stack(np.meshgrid(np.arange(7), np.arange(6), indexing="ij"), axis=-1)
    corners = (0.2 * (lattice + random.uniform(-0.3, 0.3, lattice.shape))).round(4)
    column, row = np.divmod(np.arange(30), 5)
    names = np.array([f"{'ABCDEF'[c]}{r + 1}" for c, r in zip(column, row, strict=True)])
    rings = corners[column[:, None] + [0, 1, 1, 0, 0], row[:, None] + [0, 0, 1, 1, 0]]
    centres = rings[:, :4].mean(axis=1)
    km = 111 * np.linalg.norm(centres[:, None] - centres, axis=-1)
    size = 8000 * random.lognormal(0, 0.5, 30)
    size += 400_000 * np.exp(-km[names == "B2"][0] / 10) + 90_000 * (names == "E4")
    pull = size**0.8 * np.exp(-km / 12) * (km > 0)
    flows = random.poisson(
        size[:, None] * pull / (pull.sum(axis=1) + size**0.8 + 5000)[:, None] / 2
    )
    origin, destination = np.nonzero(flows)
    rows = {"origin": names[origin], "destination": names[destination], "count": flows[flows > 0]}
    features = [
        {
            "type": "Feature",
            "properties": {"name": name, "population": round(people)},
            "geometry": {"type": "Polygon", "coordinates": [ring]},
        }
        for name, people, ring in zip(names.tolist(), size.tolist(), rings.tolist(), strict=True)
    ]
    region = {"type": "FeatureCollection", "name": _LABEL.strip("# \n"), "features": features}
    return {
        "commuting-synthetic-districts.geojson": json.dumps(region).encode(),
        "commuting-synthetic-flows.csv": _csv(pl.DataFrame(rows)),
    }


def _csv(frame: pl.DataFrame) -> bytes:
    return (_LABEL + frame.write_csv()).encode()


DATA: dict[str, Callable[[], dict[str, bytes]]] = {
    "ages": ages,
    "commuting": commuting,
    "office": office,
    "refit": office,
    "village": village,
    "school": school,
    "covid": covid,
    "superspreading": office,
}
