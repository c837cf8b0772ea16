"""Travelling pulses: their kinds (Fig. 6), their mass balance, and their speeds (Table I)."""

from typing import Any

import numpy as np

import epispace as es
from epispace.papers.reproduction import Reproduction, number
from epispace.papers.sander.charts import space_time
from epispace.papers.sander.model import CELLS, LENGTH, PULSING, RING, STANDARD, SZR, random_start

CURES = np.linspace(0.01, 0.21, 10)
CHASES = np.linspace(0.01, 0.05, 10)
# Table I from its second row on, without signs; 0 where pulses split and merge.
TABLE_I = np.array(
    [
        [2.43, 2.41, 2.26, 2.30, 2.15, 2.13, 2.10, 2.12, 2.04, 1.97],
        [2.72, 2.30, 2.75, 2.13, 2.08, 2.57, 1.99, 1.94, 1.89, 1.87],
        [3.13, 3.07, 3.09, 2.28, 2.35, 2.19, 2.41, 2.08, 2.14, 2.07],
        [3.84, 2.80, 2.47, 2.62, 3.60, 2.41, 3.19, 2.72, 2.37, 2.41],
        [3.23, 3.10, 3.09, 2.76, 3.14, 2.85, 2.71, 2.83, 2.71, 0],
        [4.76, 3.73, 0, 4.04, 3.71, 3.76, 3.76, 3.15, 3.21, 3.38],
        [4.36, 0, 4.75, 4.01, 4.06, 4.05, 4.04, 4.39, 4.36, 4.25],
        [5.02, 0, 0, 0, 4.58, 5.02, 4.48, 4.82, 4.77, 4.19],
        [5.17, 0, 0, 4.92, 0, 5.80, 5.48, 5.38, 0, 0],
    ]
)
MARKS = {
    "uniform": "U",
    "transient": "T",
    "steady pulse": "",
    "oscillating pulse": " P",
    "splitting and merging": "HC",
}


def attractors(out: Reproduction) -> None:
    out.begin("Fig. 6, the mass balance and the centre of mass")
    _figure_six(out)
    _coexisting_attractors(out)
    _mass_balance(out)


def _options(out: Reproduction, until: float = 120) -> dict[str, Any]:
    return {"initial": random_start(50, 50), "until": until, **out.running}


def _figure_six(out: Reproduction) -> None:
    panels = (("abc", 0.054, 0.032), ("def", 0.054, 0.037), ("ghi", 0.21, 0.046))
    for letters, cure, chase in panels:
        model = SZR.with_parameters(c=cure, F=chase)
        run = es.simulate(model, RING, every=0.1, record="fields", seed=1, **_options(out))
        later_half = run.fields[0].sel(time=slice(60, None))
        kind = es.pulses(model, RING, seed=1, **_options(out)).kind
        space_time(out, 6, letters, later_half, f"c = {cure}, F = {chase}: {kind}")


def _coexisting_attractors(out: Reproduction) -> None:
    answer = es.pulses(PULSING, RING, vary={"run.seed": range(1, 11)}, seed=1, **_options(out))
    rows = [
        [
            str(point["parameters"]["run.seed"]),
            point["kind"],
            str(point["pulses"]),
            number(point["velocity"] or np.nan),
            f"{point['mass']['S']:.2f}",
            number(point["wobble"] or np.nan, 2),
        ]
        for point in answer.points
    ]
    out.table(
        "c = 0.121 and F = 0.0322, from ten random starts",
        ["Seed", "Kind", "Pulses", "Velocity", "Mass of S", "Wobble"],
        rows,
    )


def _mass_balance(out: Reproduction) -> None:
    beta = STANDARD["beta"]
    cure = 0.054
    model = SZR.with_parameters(c=cure, F=0.037)
    run = es.simulate(model, RING, every=1, record="fields", seed=1, **_options(out, until=1200))
    s, z, r = run.fields[0, 600:].transpose("compartment", ...).values
    overlap = LENGTH * (s * z).mean()
    z_over_r = beta / cure
    balance = {"S": 100 - (z_over_r + 1) * overlap, "Z": z_over_r * overlap, "R": overlap}
    for (name, mass), density in zip(balance.items(), (s, z, r), strict=True):
        title = f"Eq. 21: the mean mass of {name} among pulses"
        out.check(title, mass, LENGTH * density.mean(), within=0.01 * mass)
    out.check("Eq. 22: the ratio of Z to R", z_over_r, z.sum() / r.sum(), within=0.01 * beta / cure)


def table_one(out: Reproduction) -> None:
    out.begin("Table I")
    seeds = range(1, 6) if out.full else range(1, 2)
    cells = 2 * CELLS if out.full else CELLS
    vary: dict[str, Any] = {"c": CURES, "F": CHASES, "run.seed": seeds}
    data = es.pulses(SZR, es.Continuum(LENGTH, cells), vary=vary, **_options(out)).data
    speeds = abs(data["velocity"].values)
    _check_speeds(out, speeds[1:])
    _tabulate(out, speeds[..., 0], data["kind"].values[..., 0])


def _check_speeds(out: Reproduction, speeds: np.ndarray) -> None:
    """``speeds[c, F, seed]`` has the rows of `TABLE_I`."""
    printed = np.where(TABLE_I, TABLE_I, np.nan)
    ratios = 1 / speeds / printed[..., None]
    out.check("Table I: the median of (1 / speed) / printed", 1, np.nanmedian(ratios), within=0.1)
    by_cure = np.array([np.nanmedian(row) for row in speeds if np.isfinite(row).any()])
    slope = np.polyfit(np.arange(len(by_cure)), by_cure, 1)[0]
    out.claim(
        "Table I: as c grows the pulses slow down, so the printed values grow",
        "printed values grow",
        f"speed {by_cure[0]:.2f} to {by_cure[-1]:.2f}",
        slope < 0,
    )
    slow, fast = np.nanpercentile(speeds, [2, 98])
    out.notices.append(
        f"Table I appears to list 1 / speed: pulses move at {slow:.2f} to {fast:.2f}. Cell by cell "
        "the match is loose, and Fig. 6's kinds need not recur, because attractors coexist."
    )


def _tabulate(out: Reproduction, speeds: np.ndarray, kinds: np.ndarray) -> None:
    printed = [["T"] * len(CHASES)]
    printed += [[f"{value:.2f}" if value else "HC" for value in row] for row in TABLE_I]
    rows = []
    for k, cure in enumerate(CURES):
        rows.append([f"{cure:.3f}, printed", *printed[k]])
        rows.append([f"{cure:.3f}, 1 / speed", *map(_cell, speeds[k], kinds[k])])
    out.table(
        "Table I",
        ["c \\ F", *(f"{chase:.3f}" for chase in CHASES)],
        rows,
        "From the first seed. P: oscillating. HC: splitting and merging. T: transient. U: uniform.",
    )


def _cell(speed: float, kind: str) -> str:
    if np.isnan(speed):
        return MARKS[kind]
    return f"{1 / speed:.2f}{MARKS[kind]}"
