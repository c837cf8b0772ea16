"""Ten million contact rows, beside what Polars needs to parse and sort them."""

import tempfile
from pathlib import Path

import numpy as np
import polars as pl

import epispace as es
from benchmarks.harness import peak_memory, ratio_of, timed, verdict


def write_log(path: Path, rows: int) -> Path:
    """In order of time, among 5,000 people, in contacts of about three windows of 20 s."""
    random = np.random.default_rng(1)
    contact = np.cumsum(random.random(rows) < 1 / 3)
    within = np.arange(rows) - np.searchsorted(contact, contact)
    start, one, gap = (random.integers(1, top, rows)[contact] for top in (rows // 100, 5000, 200))
    log = pl.DataFrame({"t": 20 * (start + within), "i": one, "j": (one + gap) % 5000})
    log.sort("t").write_csv(path)
    return path


def reading() -> None:
    with tempfile.TemporaryDirectory() as folder:
        small, large = (write_log(Path(folder) / f"{n}.csv", n) for n in (10**6, 10**7))
        es.Contacts(small)
        ratio = ratio_of(lambda: es.Contacts(large), lambda: pl.read_csv(large).sort("i", "j", "t"))
        seconds = timed(lambda: es.Contacts(large).size).seconds
        print(
            f"  Polars, by pair and time: {ratio:.3g} × its time ({verdict(ratio <= 3)} at most "
            f"3); {seconds:.3g} s"
        )
        by_time = ratio_of(lambda: es.Contacts(large), lambda: pl.read_csv(large).sort("t"))
        print(f"  Polars, sorting by time alone, as the file already is: {by_time:.3g} × its time")
        growth = ratio_of(lambda: es.Contacts(large), lambda: es.Contacts(small))
        print(f"  ten times the size: {growth:.3g} × the time")
        peak_memory()
