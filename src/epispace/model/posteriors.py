"""A parameter that is drawn from a table of draws, like ``{posterior = "fit/posterior.csv"}``."""

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from epispace._arrays import Floats
from epispace.errors import EpispaceError, listing, located, suggestion

POSTERIOR = "posterior"


class ReadFile(str):
    """The path of a table, which carries the column that was read, so that it is read once."""

    draws: Floats
    digest: str


def checked_posterior(name: str, given: Any) -> ReadFile | list[float]:
    if isinstance(given, ReadFile):
        return given
    with located(f"[parameters] {name}"):
        if isinstance(given, str | os.PathLike):
            return _read(name, Path.cwd() / given)
        try:
            draws = np.asarray(given, float)
        except (TypeError, ValueError):
            draws = np.empty(0)
        if draws.ndim != 1 or not len(draws) or not np.isfinite(draws).all():
            raise EpispaceError(
                "`posterior` must be the path of a table of draws, such as the posterior.csv that "
                "`fit` writes; or a list of numbers."
            )
        return draws.tolist()


def _read(name: str, path: Path) -> ReadFile:
    from epispace.readers.sources import read_table
    from epispace.readers.values import numbers

    path = path / "posterior.csv" if path.is_dir() else path
    if path.suffix == ".nc":
        raise EpispaceError(f"{path} is for ArviZ. Give the posterior.csv that stands beside it.")
    table = read_table(path, what="the posterior", usual_names=[name, "chain", "draw"])
    columns = table.frame.columns
    if name not in columns or not table.frame.height:
        raise EpispaceError(
            f'{table.name} has no draws of "{name}"; its columns are {listing(columns)}.'
            + (suggestion(name, columns) or " Free it in the fit, or give it a number.")
        )
    found = ReadFile(path)
    found.draws = numbers(table, name)
    found.digest = hashlib.sha256(table.frame.write_csv().encode()).hexdigest()
    return found


def draws_of(checked: ReadFile | list[float]) -> tuple[Floats, str]:
    """And their source. Lists of one length are taken for the columns of one table."""
    if isinstance(checked, ReadFile):
        return checked.draws, checked.digest
    return np.array(checked), f"{len(checked)} draws"


def posteriors_from(folder: Path, parameters: Any) -> Any:
    """A [parameters] section whose paths lead from ``folder``."""
    if not isinstance(parameters, Mapping):
        return parameters

    def joined(value: Any) -> Any:
        is_path = isinstance(value, Mapping) and type(value.get(POSTERIOR)) is str
        return {**value, POSTERIOR: folder / value[POSTERIOR]} if is_path else value

    return {name: joined(value) for name, value in parameters.items()}
