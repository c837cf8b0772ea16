"""The critical exponents of a lattice model at its threshold, and their universality class."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from epispace._arrays import Floats
from epispace.analysis import setting
from epispace.analysis.answer import Answer, Table
from epispace.analysis.charts import Chart, Series
from epispace.analysis.critical.finite_size import finite_size_scaling
from epispace.analysis.critical.room import require_runs, require_sides
from epispace.analysis.critical.seeding import Seeding, geometric_times, recurs, value_and_error
from epispace.analysis.critical.spreading import Spreading, spread
from epispace.analysis.critical.universality import CLASSES, match_class
from epispace.analysis.estimates import number, with_error
from epispace.analysis.stored import make_answer
from epispace.errors import EpispaceError, counted, listing, located, whole_number
from epispace.running.simulate import Subject
from epispace.running.workers.ensemble import Runner
from epispace.spaces.individuals.lattice import Lattice
from epispace.spaces.space import Space

SYMBOLS = {"delta": "δ", "eta": "η", "z": "z", "beta": "β", "beta_over_nu": "β/ν⊥"}

_PER_DOUBLING, _FITTED = 4, 13  # the fit covers the last factor of 8 in time


def exponents(
    model: Subject,
    space: Space | None = None,
    *,
    sizes: Sequence[int] | None = None,
    cluster: Any = None,
    progress: bool = False,
    **options: Any,
) -> Answer:
    """Measure critical exponents on a lattice. The model's parameters must be at the threshold.

    Args:
        sizes: Three or more sides of periodic lattices. With them, β and β/ν⊥ are measured too.
        options: ``until`` and ``runs`` (4,000 unless given) of the spreading runs; and
            ``initial``, ``seed`` and ``threads``, as for `simulate`.

    Returns:
        An answer with ``delta``, ``eta`` and ``z``, on request ``beta`` and ``beta_over_nu``, their
        ``errors``, and the nearest ``universality_class``.
    """
    scenario, noticed = setting.scenario_for(
        "exponents",
        model,
        space,
        options,
        kinds=("lattice",),
        takes=("until", "runs", "seed", "threads"),
        defaults={"initial": {}},
    )
    lattice = scenario.space
    random = setting.random_for(scenario)
    assert isinstance(lattice, Lattice)
    with located(scenario.place), Runner(scenario.options.threads, cluster, progress) as runner:
        sides = _checked_sizes(sizes)
        runs = setting.runs_of(scenario, 4000, 200, noticed)
        require_runs("exponents", runs)
        require_sides(scenario, runner, sides)
        until = scenario.until
        seeding = Seeding(scenario, runner, "Spreading")
        times = geometric_times(until, 10, _PER_DOUBLING)
        [curve] = spread(seeding, [scenario.model], lattice, times, runs, random)
        if curve.survival[0, -1] * runs < 5:
            cure = " ".join(seeding.notices()) or (
                "Set the parameters to what `analyze threshold` finds, lower `run.until`, or "
                "increase `run.runs`."
            )
            raise EpispaceError(f"fewer than 5 of {runs:,} runs last until {until:g}. {cure}")
        scaling = (
            finite_size_scaling(seeding, sides, max(runs // 32, 300), random) if sides else None
        )

    with np.errstate(all="ignore"):
        powers = {
            "delta": 1 / curve.survival,
            "eta": curve.infected,
            "z": curve.squares / curve.infected,
        }
        samples = {
            name: _slope(curve.times[-_FITTED:], y[:, -_FITTED:]) for name, y in powers.items()
        }
    data = xr.Dataset(
        {
            "survival": ("time", curve.survival[0]),
            "infected": ("time", curve.infected[0]),
            "square_radius": ("time", powers["z"][0]),
        },
        {"time": curve.times},
    )
    assumed = [
        seeding.describe(),
        f"δ, η and z are fitted from time {until / 8:g} to {until:g}, over {runs:,} runs.",
    ]
    if scaling:
        samples["beta"] = _slope(sides, 1 / scaling.order) / _slope(sides, scaling.derivative)
        samples["beta_over_nu"] = _slope(sides, 1 / scaling.order)
        data = data.assign(
            order=("side", scaling.order[0]), derivative=("side", scaling.derivative[0])
        ).assign_coords(side=sides)
        how = "quasi-stationary densities" if recurs(scenario.model) else "cluster sizes"
        assumed.append(f"β and β/ν⊥ come from {how} on periodic lattices of side {listing(sides)}.")
    found = {name: value_and_error(each) for name, each in samples.items()}
    classes = CLASSES[max(sum(length > 2 for length in lattice.shape), 1)]
    nearest, fits_none, verdict = match_class(list(samples.values()), classes)
    noticed += [*seeding.notices(), *_doubts(curve, fits_none)]
    data.attrs = setting.attributes("exponents", scenario, assumed, noticed)
    rows = [
        [SYMBOLS[name], with_error(*pair), *(number(values[k], 4) for values in classes.values())]
        for k, (name, pair) in enumerate(found.items())
    ]
    charts = [
        _local_slopes(name, curve.times, y, nearest, classes[nearest][k])
        for k, (name, y) in enumerate(powers.items())
    ]
    if scaling:
        lines = [
            Series(label, sides, y[0], "o-", y[1:].std(axis=0))
            for label, y in (("ρ", scaling.order), ("d ln ρ / d ln rate", scaling.derivative))
        ]
        charts.append(
            Chart(
                "finite_size",
                "Finite-size scaling",
                "Side of the lattice",
                "",
                lines,
                "The slopes are −β/ν⊥ and 1/ν⊥.",
                log="xy",
            )
        )
    return make_answer(
        data,
        verdict,
        {name: value for name, (value, _) in found.items()}
        | {
            "errors": {name: error for name, (_, error) in found.items()},
            "universality_class": nearest,
        },
        tables=[
            Table(
                "Exponents",
                ["", "Measured", *(name.capitalize() for name in classes)],
                rows,
                "± is the sampling error, by bootstrap over runs. Finite times and sizes add a "
                "bias, which the local slopes show.",
            )
        ],
        charts=charts,
    )


def _checked_sizes(sizes: Sequence[int] | None) -> list[int]:
    if sizes is None:
        return []
    given = sizes if isinstance(sizes, list | tuple | np.ndarray) else [sizes]
    sides = sorted({whole_number("a side in `sizes`", side, least=4) for side in given})
    if len(sides) < 3:
        raise EpispaceError(f"`sizes` is {sizes!r}. Give three or more sides, like 16, 32, 64.")
    return sides


def _slope(x: Any, y: Floats) -> Floats:
    """Of ln y against ln x, for each sample."""
    centred = np.log(x) - np.log(x).mean()
    with np.errstate(all="ignore"):
        return np.log(y) @ centred / (centred @ centred)


def _doubts(curve: Spreading, fits_none: bool) -> list[str]:
    found = []
    if curve.at_edge:
        found.append(
            f"{counted(curve.at_edge, 'run')} reached the lattice's edge, which bends the slopes. "
            "Use a larger lattice; it costs no time."
        )
    early, late = (
        _slope(curve.times[part], curve.infected[:, part])
        for part in (slice(-17, -8), slice(-9, None))
    )
    bend, error = value_and_error(late - early)
    if abs(bend) > max(3 * error, 0.05) or fits_none:
        found.append(
            "These may not be critical exponents: the slopes bend, or fit no class. Set the "
            "parameters to what `analyze threshold` finds, or increase `run.until`."
        )
    return found


def _local_slopes(name: str, times: Floats, power: Floats, nearest: str, known: float) -> Chart:
    span = 2 * _PER_DOUBLING
    with np.errstate(all="ignore"):
        slopes = np.log(power[:, span:] / power[:, :-span]) / math.log(4)
        error = slopes[1:].std(axis=0)
    series = [
        Series("measured", times[span:], slopes[0], "o-", error, colour=1),
        Series(nearest, times[[span, -1]], [known, known], "--", colour=0),
    ]
    symbol = SYMBOLS[name]
    return Chart(
        name, f"Local slope of {symbol}", "Time t", symbol, series, "Between t/4 and t.", log="x"
    )
