"""A country's ages and a state's commuters: the public ones if they are here, or made up."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

# They are not ours to bundle. See docs/groups.md and docs/travel.md for where they come from.
DATA = Path(__file__).parents[2] / "shared/data"
UK = DATA / "age/United_Kingdom"
NEW_YORK = DATA / "commuting"
AGES = 16


class Ages(NamedTuple):
    name: str
    sizes: np.ndarray
    contact: np.ndarray


class Region(NamedTuple):
    name: str
    sizes: np.ndarray
    commuters: np.ndarray  # [home, destination]


def ages() -> Ages:
    if UK.exists():
        years = pl.read_csv(UK / "age_distribution.csv", infer_schema_length=None)["value"]
        contact = np.loadtxt(UK / "prem_2017/contacts_matrix_all.csv", delimiter=",")
        return Ages("the UK", np.add.reduceat(years.to_numpy(), 5 * np.arange(AGES)), contact)
    band = np.arange(AGES)
    activity = 0.4 + np.exp(-(((band - 4) / 6) ** 2))
    contact = np.outer(activity, activity) * (0.3 + 3 * np.exp(-abs(band[:, None] - band)))
    return Ages("made-up ages", np.full(AGES, 4_300_000), contact)


def region() -> Region:
    if NEW_YORK.exists():
        counties = pl.read_csv(NEW_YORK / "NY_counties_2011.csv").sort("county")
        flows = pl.read_csv(NEW_YORK / "NY_commuting_flows_2011.csv")
        ends = (np.searchsorted(counties["county"], flows[e]) for e in ("origin", "destination"))
        commuters = np.zeros((counties.height,) * 2)
        commuters[tuple(ends)] = flows["flow"]
        np.fill_diagonal(commuters, 0)
        return Region("New York", counties["population"].to_numpy(), commuters)
    random = np.random.default_rng(1)
    sizes = random.lognormal(11.7, 1.3, 62).round().astype(int)
    at = random.uniform(0, 400, (62, 2))
    pull = sizes**0.7 / (10 + np.linalg.norm(at[:, None] - at, axis=2)) ** 3 * (1 - np.eye(62))
    commuters = np.floor(0.15 * sizes[:, None] * pull / pull.sum(axis=1, keepdims=True))
    return Region("a made-up region", sizes, commuters * (commuters >= np.median(commuters)))
