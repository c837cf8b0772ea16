"""The transmission tree of one run, with a row for each case and time across."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import polars as pl
import xarray as xr

from epispace._arrays import Ints
from epispace.analysis.summaries.outcomes import major_above
from epispace.report import style
from epispace.report.names import all_fitted
from epispace.report.style import Panel
from epispace.report.time_axis import show_time

_MOST_CASES, _MOST_ROOTS, _MOST_NAMES = 200, 20, 40
_COLOURS = (style.BLUE, style.ORANGE, style.GREEN, style.PURPLE, style.SKY, style.VERMILION)


def tree_panel(result: xr.Dataset, tree: pl.DataFrame, layers: Sequence[str]) -> Panel:
    """``layers`` are in the order in which they get colours."""
    run, which = _typical(tree, major_above(result))
    whole = tree.filter(pl.col("run") == run, pl.col("offspring").is_not_null())
    cases, cut = _part(whole)
    cases = cases[_top_down(cases)]
    count = cases.height
    rows = np.arange(count)
    row_of = dict(zip(cases["case"], rows, strict=True))
    above = np.array([row_of.get(each, np.nan) for each in cases["infector_case"]], float)
    begins = result["first_case_run"].attrs["time"]
    times = cases["time"].fill_null(begins).to_numpy()
    ends = cases["ended"].fill_null(float(result["time"].max())).to_numpy()

    figure, axes = style.new_axes("", "", height=float(np.clip(1.2 + 0.13 * count, 2.6, 6)))
    width = float(np.clip(60 / count, 0.7, 1.6))
    axes.hlines(rows, times, ends, color="#C4C8CE", linewidth=width)
    key = []
    for name, colour, own in _kinds(cases, layers):
        axes.vlines(times[own], above[own], rows[own], color=colour, linewidth=0.8 * width)
        (dots,) = axes.plot(times[own], rows[own], "o", color=colour, markersize=3 * width)
        key.append((dots, name))
    # A part of a tree ends with its last case, since later offspring are not drawn.
    last = times.max() if cut or cases["ended"].null_count() else ends.max()
    if margin := 0.03 * (last - times.min()):
        axes.set_xlim(times.min() - margin, last + margin)
    axes.set_ylim(count - 0.5 + 0.01 * count, -0.5 - 0.01 * count)
    if count <= _MOST_NAMES:
        names = ["" if each is None else each for each in cases["person"]]
        axes.set_yticks(rows, all_fitted(names, 14, 1), fontsize=8)
    else:
        axes.set_yticks([])
    axes.set_ylabel("Person" if count <= _MOST_NAMES else "Cases")
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="y", visible=False)
    show_time(axes.xaxis, result)
    style.add_key(figure, [dots for dots, _ in key], [name for _, name in key], columns=4)
    size = tree.filter(pl.col("run") == run).height
    caption = (
        f"Run {run}, {which}with {size:,} cases.{cut} A dot is an infection, joined to the row of "
        "its infector. A grey line lasts while the case is infected."
    )
    return Panel(figure, "Who infected whom", caption)


def _typical(tree: pl.DataFrame, major: float) -> tuple[int, str]:
    runs = tree.group_by("run").agg(pl.len(), links=pl.col("infector_case").count())
    spread = runs.filter(pl.col("links") > 0).sort("len", "run")
    majors = spread.filter(pl.col("len") > major)
    among = majors if majors.height else spread
    which = "the median major outbreak, " if majors.height else "the median of those that spread, "
    return among["run"][among.height // 2], which * (runs.height > 1)


def _part(cases: pl.DataFrame) -> tuple[pl.DataFrame, str]:
    """As much as can be told apart, and a sentence that says so."""
    if cases.height <= _MOST_CASES:
        return cases, ""
    roots = cases.filter(pl.col("infector_case").is_null())["case"].to_numpy()
    if len(roots) <= _MOST_ROOTS:
        return cases.head(_MOST_CASES), f" Only the first {_MOST_CASES} are drawn."
    # The earliest cases alone might all be roots, and so show no chain.
    kept = set(roots[np.linspace(0, len(roots) - 1, _MOST_ROOTS).astype(int)].tolist())
    shown = []
    for case, parent in cases.select("case", "infector_case").iter_rows():
        if case in kept or parent in kept:
            kept.add(case)
            shown.append(case)
            if len(shown) == _MOST_CASES:
                break
    return cases.filter(pl.col("case").is_in(shown)), (
        f" Only {len(shown)} are drawn: the first in the chains from {_MOST_ROOTS} of the "
        f"{len(roots):,} cases without an infector."
    )


def _top_down(cases: pl.DataFrame) -> Ints:
    """Depth first, with the latest offspring next to their infector, so that no lines cross."""
    offspring = defaultdict(list)
    for row, parent in enumerate(cases["infector_case"]):
        offspring[parent].append(row)
    waiting = offspring[None][::-1]
    order = []
    while waiting:
        order.append(row := waiting.pop())
        waiting += offspring[cases["case"][row]]
    return np.array(order)


def _kinds(cases: pl.DataFrame, layers: Sequence[str]) -> list[tuple[str, str, np.ndarray]]:
    """The name, the colour and the members of each kind of dot that there is."""
    is_linked = cases["infector_case"].is_not_null().to_numpy()
    kinds = [("No infector", style.INK, ~is_linked)]
    rest = is_linked
    for layer, colour in zip(layers, _COLOURS, strict=False):
        own = rest & cases["layer"].eq_missing(layer).to_numpy()
        kinds.append((layer, colour, own))
        rest = rest & ~own
    kinds.append(("Other layers", style.GREY, rest) if layers else ("Infected", style.BLUE, rest))
    return [kind for kind in kinds if kind[2].any()]
