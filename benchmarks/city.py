"""A town of Portland's size, beside a DuckDB self-join and one sort a day."""

from collections.abc import Callable
from functools import cache

import numpy as np
import polars as pl

import epispace as es
from benchmarks.harness import (
    Rival,
    against,
    first_call,
    peak_memory,
    ratio_of,
    require,
    skippable,
    timed,
    two_threads,
    verdict,
)

SIZE, PLACES, DAYS = 1_600_000, 181_000, 100
JOIN = """
    SELECT sum(degree) FROM (
        SELECT a.person, count(DISTINCT b.person) AS degree
        FROM visits a JOIN visits b
        ON a.place = b.place AND a.person <> b.person AND a.start < b.finish AND b.start < a.finish
        GROUP BY a.person
    )
"""


@cache
def town(part: int) -> es.Town:
    return es.Town(SIZE // part, places=PLACES // part, seed=1)


def city_graph() -> None:
    """From the table of visits to everybody's degree."""
    first_call(lambda: es.Town(100).degrees())
    tables = {part: town(part).person_place() for part in (1, 10)}
    town.cache_clear()

    def degrees(part: int) -> float:
        return es.Visits(tables[part], source_time_unit="day").degrees().sum()

    whole, tenth = timed(lambda: degrees(1)), timed(lambda: degrees(10))
    print(f"  the whole town: {whole.seconds:.3g} s for {whole.outcome / 2:,.0f} pairs")
    print(f"  ten times the size: {whole.seconds / tenth.seconds:.3g} × the time")
    peak_memory(4000)
    del tables[1]
    with skippable("DuckDB"):
        join = _self_join(tables[10])
        rival = Rival("DuckDB, on a tenth", lambda: timed(join), 0.1, rounds=1)
        against(lambda: timed(lambda: degrees(10)), rival)


def _self_join(visits: pl.DataFrame) -> Callable[[], object]:
    require("duckdb")
    import duckdb

    database = duckdb.connect(config={"threads": 1})
    columns = visits.rename({"end": "finish"}).to_dict()
    database.register("given", {name: column.to_numpy() for name, column in columns.items()})
    database.execute("CREATE TABLE visits AS FROM given")
    return lambda: database.sql(JOIN).fetchall()[0]


def city_epidemic() -> None:
    model = es.Model(
        ["S + I -> E + I : 0.25", "E -> I : 1 / 2", "I -> R : 1 / 4"], incidence="density"
    )

    def run(space: es.Town, runs: int = 1, threads: int = 1) -> float:
        options = {"until": DAYS, "every": 1, "runs": runs, "seed": 1, "threads": threads}
        first = {"I": 1 + space.size // 16_000}
        return float(es.simulate(model, space, initial=first, **options).cases.mean()) / space.size

    first_call(lambda: run(es.Town(100)))
    whole, starts = town(1), town(1).person_place()["start"].to_numpy()
    print(f"  {len(starts):,} visits a day; {run(whole):.0%} of the people are infected")
    ratio = ratio_of(lambda: run(whole), lambda: np.argsort(starts), 3) / DAYS
    print(
        f"  one argsort a day: {ratio:.3g} × its time ({verdict(ratio <= 1)} at most 1); "
        f"{timed(lambda: run(whole)).seconds:.3g} s a run"
    )
    peak_memory(4000)
    tenth = town(10)
    print(
        f"  ten times the size: {ratio_of(lambda: run(whole), lambda: run(tenth), 3):.3g} × the "
        f"time"
    )
    two_threads(lambda threads: run(tenth, 8, threads))
