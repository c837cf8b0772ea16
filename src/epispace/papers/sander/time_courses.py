"""Figs. 2 to 5: the full model beside diffusion alone and the well-mixed ODEs."""

from typing import Any

import numpy as np
import xarray as xr

import epispace as es
from epispace.papers.reproduction import Chart, Reproduction, Series
from epispace.papers.sander.charts import space_time
from epispace.papers.sander.model import (
    CELLS,
    LENGTH,
    NO_CURE,
    RING,
    STANDARD,
    SZR,
    random_start,
    steady_states,
)

FULL = "full"
DIFFUSION = "diffusion only"
MIXED_AS_PUBLISHED = "no space, as published"
MIXED_AT_EQUAL_DENSITY = "no space, at equal density"


def without_cure(out: Reproduction) -> None:
    out.begin("Figs. 2 and 3")
    model = SZR.with_parameters(**NO_CURE)
    runs = _run_variants(out, model, susceptible=500, zombies=3, until=50)
    _draw(out, 2, runs)
    zombies = runs[FULL].final.sel(compartment="Z").item()
    out.check("Doomsday, eq. 16: all 503 end as zombies", 503, zombies, within=0.01)

    states = steady_states(model, es.Continuum(LENGTH, CELLS, density=50.3))
    mass = states["all-S"]["values"]["S"] * LENGTH
    out.check("Eq. 15: the mass of S in the susceptible state", 503, mass, within=1e-6)
    verdicts = ["stable" if states[name]["stable"] else "unstable" for name in ("all-S", "all-Z")]
    out.claim(
        "Without a cure: the susceptible state, and doomsday",
        "unstable, stable",
        ", ".join(verdicts),
        verdicts == ["unstable", "stable"],
    )

    halved_at = {label: _time_below(run, 250) for label, run in runs.items()}
    published_delay = halved_at[FULL] / halved_at[MIXED_AS_PUBLISHED]
    fair_delay = halved_at[FULL] / halved_at[MIXED_AT_EQUAL_DENSITY]
    out.claim(
        "Fig. 2: space delays the fall of S, as published",
        "much slower",
        f"{published_delay:.1f} times",
        published_delay > 3,
    )
    out.notices.append(
        "The paper's runs without space use totals where those in space use densities, so their "
        f"contact rate is ten times higher. S then falls {published_delay:.1f} times later in "
        f"space; at equal density, {fair_delay:.2f} times."
    )


def with_cure(out: Reproduction) -> None:
    out.begin("Figs. 4 and 5")
    runs = _run_variants(out, SZR, susceptible=50, zombies=50, until=240)
    _draw(out, 4, runs)
    for label, equation, length in ((DIFFUSION, 26, LENGTH), (MIXED_AS_PUBLISHED, 29, 1)):
        for name, mass in _endemic_masses(length).items():
            measured = runs[label].final.sel(compartment=name).item()
            title = f"Eq. {equation}: the mass of {name}, {label}"
            out.check(title, mass, measured, within=1e-3 * mass)
    survivors = [
        float(runs[label].counts[0, 300:].sel(compartment="S").mean())
        for label in (FULL, DIFFUSION, MIXED_AS_PUBLISHED)
    ]
    out.claim(
        "Fig. 4: survivors with forces, with diffusion only, without space",
        "falling",
        ", ".join(f"{s:.1f}" for s in survivors),
        survivors == sorted(survivors, reverse=True),
    )


def _run_variants(
    out: Reproduction, model: es.Model, susceptible: int, zombies: int, until: float
) -> dict[str, xr.Dataset]:
    """The full model, diffusion alone, and no space: as the paper has it, and at equal density."""
    options: dict[str, Any] = {"until": until, "every": until / 600, **out.running}
    start = random_start(susceptible, zombies)
    in_space: dict[str, Any] = {"initial": start, "seed": 1, "record": "fields", **options}
    totals = {"S": susceptible, "Z": zombies}
    mixed: dict[str, Any] = {"initial": totals, "method": "deterministic", **options}
    population = susceptible + zombies
    equal_density = es.Continuum(LENGTH, 1, density=population / LENGTH).coarsen()
    return {
        FULL: es.simulate(model, RING, **in_space),
        DIFFUSION: es.simulate(model.with_parameters(flee=0, F=0), RING, **in_space),
        MIXED_AS_PUBLISHED: es.simulate(model, es.WellMixed(population), **mixed),
        MIXED_AT_EQUAL_DENSITY: es.simulate(model, equal_density, **mixed),
    }


def _draw(out: Reproduction, figure: int, runs: dict[str, xr.Dataset]) -> None:
    """The totals in this figure, and the fields in the next."""
    for letter, (label, run) in zip("abcd", runs.items(), strict=True):
        series = [
            Series(name, run.time, run.counts[0].sel(compartment=name), line, colour=colour)
            for name, line, colour in (("S", "-", 1), ("Z", "--", 6), ("R", "-.", 3))
        ]
        title = f"Fig. {figure}{letter}: {label}"
        out.charts.append(Chart(f"figure_{figure}{letter}", title, "Time", "Individuals", series))
    for letters, label in (("abc", FULL), ("def", DIFFUSION)):
        space_time(out, figure + 1, letters, runs[label].fields[0], label)


def _time_below(run: xr.Dataset, level: float) -> float:
    """When S first falls below the level."""
    susceptible = run.counts[0].sel(compartment="S").values
    return float(run.time[np.argmax(susceptible < level)])


def _endemic_masses(length: float) -> dict[str, float]:
    """Of 100 individuals, spread evenly over this length."""
    alpha = STANDARD["alpha"]
    beta = STANDARD["beta"]
    cure = STANDARD["c"]
    zombies = (100 * beta - length * cure) / (beta + alpha * cure)
    return {"S": cure * length / beta, "Z": zombies, "R": alpha * cure / beta * zombies}
