"""What the transmission tree says: offspring numbers, and the share of infections by layer."""

import math
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import xarray as xr

from epispace._arrays import Floats, Ints
from epispace.analysis.answer import Export, Table
from epispace.analysis.estimates import LEAST_RUNS, number, percent, share_of, with_error
from epispace.analysis.summaries.tree import has_tree, transmission_tree

_TOP = 0.2
_GENERATIONS_KEPT, _GENERATIONS_SHOWN = 50, 6
_PERIODS = 25
_LAYERS_SHOWN = 30


class Transmission(NamedTuple):
    numbers: dict[str, Any]
    tables: list[Table]
    exports: dict[str, Export]


def transmission_of(result: xr.Dataset) -> Transmission:
    if not has_tree(result):
        return Transmission({}, [], {})
    tree = transmission_tree(result)
    found = tree_numbers(tree, result["run"].size)
    tables = []
    if found["origins"]["infector"]:
        tables.append(_offspring_table(found, result.attrs["time_unit"]))
    if found.get("by_layer") and not has_kinds(result):
        tables.append(_layer_table(found["by_layer"]))
    return Transmission({"transmission": found}, tables, {"transmission_tree": tree})


def has_kinds(result: xr.Dataset) -> bool:
    """Whether its layers are kinds of place, whose infections `sites` shows."""
    return "place_kind" in result.coords


def tree_numbers(tree: pl.DataFrame, runs: int) -> dict[str, Any]:
    """Of the cases of all runs together. Those from before the runs began are only counted."""
    cases = tree.filter(pl.col("time").is_not_null())
    first = cases["transition"].null_count()
    linked = cases["infector_case"].count()
    intervals = cases["generation_interval"].drop_nulls().to_numpy()
    early = cases.filter(pl.col("generation") < _GENERATIONS_KEPT)
    found = {
        "origins": {
            "first": first,
            "infector": linked,
            "other": cases.height - first - linked,
            "earlier": tree.height - cases.height,
        },
        "offspring": {
            **_offspring(cases, runs),
            "distribution": np.bincount(cases["offspring"].to_numpy()) / max(cases.height, 1),
        },
        "generation_interval": {
            "mean": intervals.mean() if len(intervals) else math.nan,
            "sd": intervals.std(ddof=1) if len(intervals) > 1 else math.nan,
        },
        "by_generation": [
            {"generation": k, **_offspring(part, runs)} for k, part in _parts(early, "generation")
        ],
        "by_time": _by_time(cases, runs),
    }
    if "layer" in tree.columns:
        found["by_layer"] = _by_layer(cases, runs)
    return found


def _parts(cases: pl.DataFrame, key: str) -> list[tuple[Any, pl.DataFrame]]:
    parts = cases.select(key, "run", "offspring", "ended").partition_by(key, as_dict=True)
    return [(value, parts[value,]) for (value,) in sorted(parts)]


def _offspring(cases: pl.DataFrame, runs: int) -> dict[str, Any]:
    """k is that of the negative binomial with this mean and variance, if there is one."""
    offspring = cases["offspring"].to_numpy()
    count = len(offspring)
    mean, error = _mean(offspring, cases["run"].to_numpy(), runs)
    variance = float(offspring.var(ddof=1)) if count > 1 else math.nan
    return {
        "cases": count,
        "mean": mean,
        "error": error,
        "variance": variance,
        "k": mean**2 / (variance - mean) if variance > mean * (1 + 1e-9) else math.nan,
        "none": float((offspring == 0).mean()) if count else math.nan,
        "top_20": _share_of_top(offspring),
        "still_infected": cases["ended"].null_count(),
    }


def _mean(values: Ints | Floats, of_runs: Ints, runs: int) -> tuple[float, float]:
    """With its standard error, from the spread between runs: a run's cases are not independent."""
    if not len(values):
        return math.nan, math.nan
    mean = float(values.mean())
    if np.count_nonzero(np.bincount(of_runs)) < LEAST_RUNS:
        return mean, math.nan
    deviations = np.bincount(of_runs, values - mean)
    return mean, math.sqrt(deviations @ deviations * runs / (runs - 1)) / len(values)


def _share_of_top(offspring: Ints) -> float:
    """Of all offspring. A case on the line counts in part."""
    if not offspring.any():
        return math.nan
    cases = np.bincount(offspring)[::-1]
    among_top = np.clip(_TOP * len(offspring) - (np.cumsum(cases) - cases), 0, cases)
    return float(among_top @ np.arange(len(cases))[::-1] / offspring.sum())


def _by_time(cases: pl.DataFrame, runs: int) -> list[dict[str, Any]]:
    """The case reproduction number, in periods of a round length that have any cases."""
    if cases.is_empty():
        return []
    times = cases["time"].to_numpy()
    least = float(np.ptp(times)) / _PERIODS or 1.0
    power = 10.0 ** math.floor(math.log10(least))
    length = next(step * power for step in (1, 2, 5, 10) if step * power >= least)
    found = []
    periods = np.floor(times / length + 1e-9)  # 0.6 / 0.2 is below 3
    for k, part in _parts(cases.with_columns(period=periods), "period"):
        mean, error = _mean(part["offspring"].to_numpy(), part["run"].to_numpy(), runs)
        begin, end = (float(f"{edge * length:.12g}") for edge in (k, k + 1))
        span = {"from": begin, "to": end, "cases": part.height}
        unfinished = part["ended"].null_count()
        found.append({**span, "mean": mean, "error": error, "still_infected": unfinished})
    return found


def _by_layer(cases: pl.DataFrame, runs: int) -> list[dict[str, Any]]:
    met = cases.select("run", "layer").drop_nulls()
    layers = met.group_by("layer").len().sort("len", "layer", descending=[True, False])
    of_runs = met["run"].to_numpy()
    found = []
    for layer, count in layers.iter_rows():
        share, error = _mean((met["layer"] == layer).to_numpy(), of_runs, runs)
        found.append({"layer": layer, "cases": count / runs, "share": share, "error": error})
    return found


def censoring(offspring: dict[str, Any]) -> str:
    """A sentence to add to a caption, or none."""
    if not (unfinished := offspring["still_infected"]):
        return ""
    return (
        f" When the runs ended, {share_of(unfinished, offspring['cases'])} of the cases were still "
        "infected. They count with their offspring so far, which may be too few."
    )


def _offspring_table(found: dict[str, Any], unit: str) -> Table:
    everybody = found["offspring"]
    groups = [(str(each["generation"]), each) for each in found["by_generation"]]
    is_censored = everybody["still_infected"] > 0
    columns = ["Generation", "Cases", "Mean", "Variance", "k", "Infect nobody", "Top 20% cause"]
    rows = [
        [
            label,
            f"{each['cases']:,}",
            number(each["mean"]) if each is everybody else with_error(each["mean"], each["error"]),
            number(each["variance"]),
            number(each["k"]),
            percent(each["none"]),
            percent(each["top_20"]),
            *[percent(each["still_infected"] / each["cases"])] * is_censored,
        ]
        for label, each in [*groups[:_GENERATIONS_SHOWN], ("All", everybody)]
    ]
    caption = (
        "Cases of all runs together. Generation 0 has no infector. Each other case has one, so the "
        "mean over all is at most 1, however fast the spread: read the early generations. The "
        "smaller the dispersion k, the more cases differ; there is none unless the variance passes "
        f"the mean.{censoring(everybody)}"
    )
    if earlier := found["origins"]["earlier"]:
        caption += f" Cases from before these runs began ({earlier:,}) are left out."
    if math.isfinite(interval := found["generation_interval"]["mean"]):
        caption += f" The mean generation interval is {number(interval)} {unit}s."
    return Table("Offspring of a case", columns + ["Still infected"] * is_censored, rows, caption)


def _layer_table(layers: list[dict[str, Any]]) -> Table:
    rows = [
        [
            each["layer"],
            number(each["cases"]),
            with_error(100 * each["share"], 100 * each["error"]) + "%",
        ]
        for each in layers[:_LAYERS_SHOWN]
    ]
    caption = "Means over all runs, of the cases that came by contact."
    return Table("Infections by layer", ["Layer", "Infections", "Share"], rows, caption)
