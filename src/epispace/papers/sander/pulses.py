"""Sander & Topaz (2010): the susceptible flee, and zombies chase. Figs. 1 to 7 and Table I."""

from typing import Any

import numpy as np
import xarray as xr

import epispace as es
from epispace.papers.reproduction import Chart, Reproduction, Series, number

LENGTH, CELLS = 10, 256
RING = es.Continuum(LENGTH, CELLS)
STANDARD = {
    "alpha": 1,
    "beta": 0.1,
    "c": 0.2,
    "F": 0.03,
    "ell": 0.3,
    "D_S": 0.1,
    "D_Z": 0.05,
    "flee": 1,
}
NO_CURE = {"alpha": 0.005, "beta": 0.0095, "c": 0, "F": 0.01, "ell": 0.02}
SZR = es.Model(
    ["S + Z -> Z + Z : beta", "Z + S -> R + S : alpha", "R -> Z : 1", "Z -> S : c"],
    parameters=STANDARD,
    incidence="density",
    infected=["Z"],
    diffusion={"S": "D_S", "Z": "D_Z"},
    forces=[
        {"on": "S", "by": "Z", "strength": "flee", "range": 1},
        {"on": "Z", "by": "S", "strength": "-F", "range": "ell"},
    ],
)
CURES, CHASES = np.linspace(0.01, 0.21, 10), np.linspace(0.01, 0.05, 10)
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


def scattered(susceptible: float, zombies: float) -> dict[str, Any]:
    return {"S": {"count": susceptible, "noise": 1}, "Z": {"count": zombies, "noise": 1}}


def reproduce(out: Reproduction) -> None:
    out.assumptions.append(
        "A random start multiplies each cell by a uniform number from 0 to 2; the paper does not "
        "say how it drew its own."
    )
    velocities(out)
    without_cure(out)
    with_cure(out)
    stability(out)
    attractors(out)
    table_one(out)
    out.charts.sort(key=lambda chart: chart.name)


def kernel(strength: float, reach: float, apart: Any) -> Any:
    """A force's kernel on the ring, summed over its images."""
    x = apart % LENGTH
    return np.where(
        x > 1e-9, strength * np.sinh((LENGTH / 2 - x) / reach) / np.sinh(LENGTH / 2 / reach), 0
    )


def velocities(out: Reproduction) -> None:
    x = np.linspace(0, LENGTH, 400, endpoint=False)
    bumps = np.exp(-2 * (x - 3.5) ** 2) + 0.6 * np.exp(-3 * (x - 6.5) ** 2)
    for name, source, moved, strength, reach in (
        ("a", "S", "Z", -0.03, 0.3),
        ("b", "Z", "S", 1, 1),
    ):
        velocity = kernel(strength, reach, x[:, None] - x) @ bumps
        series = [
            Series(source, x, bumps, colour=1),
            Series(
                f"velocity of {moved}, rescaled", x, velocity / abs(velocity).max(), "--", colour=6
            ),
        ]
        out.charts.append(
            Chart(f"figure_1{name}", f"Fig. 1{name}: how {source} moves {moved}", "x", "", series)
        )


def three_models(
    out: Reproduction, figure: int, model: es.Model, start: tuple[float, float], until: float
) -> dict[str, xr.Dataset]:
    """The full model, diffusion alone, and no space: as the paper has it, and at equal density."""
    options: dict[str, Any] = {"until": until, "every": until / 600, **out.running}
    in_space: dict[str, Any] = {
        "initial": scattered(*start),
        "seed": 1,
        "record": "fields",
        **options,
    }
    mixed: dict[str, Any] = {
        "initial": dict(zip("SZ", start, strict=True)),
        "method": "deterministic",
        **options,
    }
    runs = {
        "full": es.simulate(model, RING, **in_space),
        "diffusion only": es.simulate(model.with_parameters(flee=0, F=0), RING, **in_space),
        "no space, as published": es.simulate(model, es.WellMixed(int(sum(start))), **mixed),
        "no space, at equal density": es.simulate(
            model, es.Continuum(LENGTH, 1, density=sum(start) / LENGTH).coarsen(), **mixed
        ),
    }
    for letter, (label, run) in zip("abcd", runs.items(), strict=True):
        series = [
            Series(name, run.time, run.counts[0].sel(compartment=name), line, colour=colour)
            for name, line, colour in (("S", "-", 1), ("Z", "--", 6), ("R", "-.", 3))
        ]
        out.charts.append(
            Chart(
                f"figure_{figure}{letter}",
                f"Fig. {figure}{letter}: {label}",
                "Time",
                "Individuals",
                series,
            )
        )
    for letters, label in (("abc", "full"), ("def", "diffusion only")):
        space_time(out, figure + 1, letters, runs[label].fields[0], label)
    return runs


def space_time(
    out: Reproduction, figure: int, letters: str, fields: xr.DataArray, label: str
) -> None:
    for letter, name in zip(letters, "SZR", strict=True):
        image = out.image(
            f"figure_{figure}{letter}",
            fields.sel(compartment=name).transpose("x", "time"),
            "Density",
        )
        out.charts.append(
            Chart(
                f"figure_{figure}{letter}",
                f"Fig. {figure}{letter}: {name}, {label}",
                "x",
                "Time",
                image=image,
            )
        )


def state(model: es.Model, space: Any, name: str) -> dict[str, Any]:
    return next(each for each in es.stability(model, space).states if each["name"] == name)


def without_cure(out: Reproduction) -> None:
    out.begin("Figs. 2 and 3")
    model = SZR.with_parameters(**NO_CURE)
    runs = three_models(out, 2, model, (500, 3), 50)
    out.check(
        "Doomsday, eq. 16: all 503 end as zombies",
        503,
        runs["full"].final.sel(compartment="Z").item(),
        within=0.01,
    )
    ring = es.Continuum(LENGTH, CELLS, density=50.3)
    healthy, doomed = state(model, ring, "all-S"), state(model, ring, "all-Z")
    out.check(
        "Eq. 15: the mass of S in the susceptible state",
        503,
        healthy["values"]["S"] * LENGTH,
        within=1e-6,
    )
    verdicts = ["stable" if each["stable"] else "unstable" for each in (healthy, doomed)]
    out.claim(
        "Without a cure: the susceptible state, and doomsday",
        "unstable, stable",
        ", ".join(verdicts),
        verdicts == ["unstable", "stable"],
    )
    halved = {
        label: float(run.time[np.argmax(run.counts.values[0, :, 0] < 250)])
        for label, run in runs.items()
    }
    ratios = [
        halved["full"] / halved[f"no space, {how}"] for how in ("as published", "at equal density")
    ]
    out.claim(
        "Fig. 2: space delays the fall of S, as published",
        "much slower",
        f"{ratios[0]:.1f} times",
        ratios[0] > 3,
    )
    out.notices.append(
        "The paper's runs without space use totals where those in space use densities, so their "
        "contact rate is ten times higher. "
        f"S then falls {ratios[0]:.1f} times later in space; at equal density, {ratios[1]:.2f} "
        "times."
    )


def with_cure(out: Reproduction) -> None:
    out.begin("Figs. 4 and 5")
    runs = three_models(out, 4, SZR, (50, 50), 240)
    alpha, beta, c = (STANDARD[key] for key in ("alpha", "beta", "c"))
    for label, equation, length in (
        ("diffusion only", 26, LENGTH),
        ("no space, as published", 29, 1),
    ):
        zombies = (100 * beta - length * c) / (beta + alpha * c)
        for name, mass in zip(
            "SZR", (c * length / beta, zombies, alpha * c / beta * zombies), strict=True
        ):
            out.check(
                f"Eq. {equation}: the mass of {name}, {label}",
                mass,
                runs[label].final.sel(compartment=name).item(),
                within=1e-3 * mass,
            )
    survivors = [
        float(runs[label].counts[0, 300:].sel(compartment="S").mean()) for label in list(runs)[:3]
    ]
    out.claim(
        "Fig. 4: survivors with forces, with diffusion only, without space",
        "falling",
        ", ".join(f"{s:.1f}" for s in survivors),
        survivors == sorted(survivors)[::-1],
    )


def stability(out: Reproduction) -> None:
    out.begin("Fig. 7")
    ring = es.Continuum(LENGTH, CELLS, density=7)
    for cure, threshold in ((0.69, "below"), (0.71, "above")):
        states = {
            each["name"]: each for each in es.stability(SZR.with_parameters(c=cure), ring).states
        }
        seen = (
            f"{'an' if 'endemic' in states else 'no'} endemic state; all-S "
            f"{'stable' if states['all-S']['stable'] else 'unstable'}"
        )
        expected = (
            "an endemic state; all-S unstable"
            if threshold == "below"
            else "no endemic state; all-S stable"
        )
        out.claim(f"Eqs. 24 and 30: c/β just {threshold} N/L", expected, seen, seen == expected)
    random, stable = np.random.default_rng(1), 0
    for _ in range(20):
        alpha, cure, chase = random.uniform(0.05, 1, 3)
        beta = alpha * random.uniform(1.01, 3) + cure / 6
        zombies = (7 * beta - cure) / (beta + alpha * cure)
        edge = {"D_S": 2.02 * zombies * chase * 0.3**2, "D_Z": 2.02 * cure / beta}
        stable += state(
            SZR.with_parameters(alpha=alpha, beta=beta, c=cure, F=chase, **edge), ring, "endemic"
        )["stable"]
    out.claim(
        "Eq. 31: random parameters that just meet it are stable",
        "20 of 20",
        f"{stable} of 20",
        stable == 20,
    )

    answer = es.stability(SZR.with_parameters(F=0.3), ring)
    endemic, modes = answer.states[-1], answer.data.sel(state="endemic").isel(k=slice(13))
    for name, density in zip("SZR", (2, 5 / 3, 10 / 3), strict=True):
        out.check(
            f"Eq. 23: the endemic density of {name}", density, endemic["values"][name], within=1e-6
        )
    out.claim(
        "Eq. 32: the endemic state's instability",
        "oscillatory",
        endemic["instability"],
        endemic["instability"] == "oscillatory",
    )
    x = (np.arange(CELLS) + 0.5) * LENGTH / CELLS
    ripple = {
        name: value + 1e-6 * np.cos(endemic["wavenumber"] * x) * (name == "S")
        for name, value in endemic["values"].items()
    }
    fields = es.simulate(
        SZR.with_parameters(F=0.3), RING, initial=ripple, until=20, every=0.5, record="fields"
    ).fields[0]
    amplitudes = np.fft.rfft(fields.values)[10:, :, endemic["mode"]].real
    rate = (
        np.log(
            np.linalg.eigvals(np.linalg.lstsq(amplitudes[:-1], amplitudes[1:])[0]).astype(complex)
        ).real.max()
        / 0.5
    )
    out.check(
        "Fig. 7: a ripple grows at the rate of its eigenvalue",
        endemic["growth_rate"],
        rate,
        within=1e-3,
    )
    for letter, key, label in (("a", "mode_growth_rate", "Re λ"), ("b", "mode_frequency", "Im λ")):
        series = [
            Series("", modes["k"], modes[key], "o-", colour=1),
            Series("", modes["k"][[0, -1]], [0, 0], colour=7),
        ]
        out.charts.append(
            Chart(
                f"figure_7{letter}",
                f"Fig. 7{letter}: {label} of the endemic state",
                "Wavenumber",
                label,
                series,
                "The parameters of eq. 32.",
            )
        )


def attractors(out: Reproduction) -> None:
    out.begin("Fig. 6, the mass balance and the centre of mass")
    options: dict[str, Any] = {"initial": scattered(50, 50), "until": 120, "seed": 1, **out.running}
    for letters, cure, chase in (
        ("abc", 0.054, 0.032),
        ("def", 0.054, 0.037),
        ("ghi", 0.21, 0.046),
    ):
        model = SZR.with_parameters(c=cure, F=chase)
        fields = (
            es.simulate(model, RING, every=0.1, record="fields", **options)
            .fields[0]
            .sel(time=slice(60, None))
        )
        space_time(
            out,
            6,
            letters,
            fields,
            f"c = {cure}, F = {chase}: {es.pulses(model, RING, **options).kind}",
        )

    model = SZR.with_parameters(c=0.121, F=0.0322)
    seeds = es.pulses(model, RING, vary={"run.seed": range(1, 11)}, **options).points
    rows = [
        [
            str(p["parameters"]["run.seed"]),
            p["kind"],
            str(p["pulses"]),
            number(p["velocity"] or np.nan),
            f"{p['mass']['S']:.2f}",
            number(p["wobble"] or np.nan, 2),
        ]
        for p in seeds
    ]
    out.table(
        "c = 0.121 and F = 0.0322, from ten random starts",
        ["Seed", "Kind", "Pulses", "Velocity", "Mass of S", "Wobble"],
        rows,
    )
    cure, lasting = 0.054, {**options, "until": 1200, "every": 1, "record": "fields"}
    fields = es.simulate(SZR.with_parameters(c=cure, F=0.037), RING, **lasting).fields[0, 600:]
    s, z, r = fields.transpose("compartment", ...).values
    overlap = LENGTH * (s * z).mean()
    balance = {"S": 100 - (0.1 / cure + 1) * overlap, "Z": 0.1 / cure * overlap, "R": overlap}
    for (name, mass), values in zip(balance.items(), (s, z, r), strict=True):
        out.check(
            f"Eq. 21: the mean mass of {name} among pulses",
            mass,
            LENGTH * values.mean(),
            within=0.01 * mass,
        )
    out.check(
        "Eq. 22: the ratio of Z to R", 0.1 / cure, z.sum() / r.sum(), within=0.01 * 0.1 / cure
    )
    centre_of_mass(out, model)


def centre_of_mass(out: Reproduction, model: es.Model) -> None:
    """Two tight crowds side by side, far from the ring's seam, for a moment."""
    chase, cells = 0.9, 4000
    x = (np.arange(cells) + 0.5) * LENGTH / cells
    s, z = (
        np.exp(-0.5 * ((x - at) / 0.02) ** 2) / (0.02 * np.sqrt(2 * np.pi)) for at in (5.05, 4.95)
    )
    options: dict[str, Any] = {
        "initial": {"S": s, "Z": z},
        "until": 1e-5,
        "every": 1e-5,
        "record": "fields",
    }
    people = (
        es.simulate(
            model.with_parameters(F=chase, ell=0.95), es.Continuum(LENGTH, cells), **options
        )
        .fields[0]
        .sum("compartment")
        .values
    )
    measured = np.diff(people @ x / people.sum(axis=1)).item() / 1e-5
    fleeing, chasing = (
        s @ kernel(strength, reach, x[:, None] - x) @ z * (LENGTH / cells) ** 2 / 2
        for strength, reach in ((1, 1), (-chase, 0.95))
    )
    out.check(
        "Eq. C1: the centre of mass moves by K_S − K_Z, not K_S + K_Z",
        fleeing + chasing,
        measured,
        corrected=fleeing - chasing,
        within=1e-3,
    )
    printed = kernel(1, 1, x[1:200]) + kernel(-chase, 0.95, x[1:200])
    bounds = abs(printed).max() / 2, (1 + chase) / 2
    out.claim(
        "Eq. C3: its speed passes the printed bound, and not (1 + F) N / 4",
        f"below {bounds[0]:.3f}",
        f"{measured:.3f}, below {bounds[1]:.2f}",
        bounds[0] < measured < bounds[1],
    )


def table_one(out: Reproduction) -> None:
    out.begin("Table I")
    seeds, ring = range(1, 6 if out.full else 2), es.Continuum(LENGTH, CELLS * (1 + out.full))
    vary = {"c": CURES, "F": CHASES, "run.seed": seeds}
    data = es.pulses(SZR, ring, vary=vary, initial=scattered(50, 50), until=120, **out.running).data  # type: ignore[arg-type]
    speeds, kinds = abs(data["velocity"].values), data["kind"].values
    ratios = (1 / speeds[1:] / np.where(TABLE_I, TABLE_I, np.nan)[..., None]).ravel()
    out.check("Table I: the median of (1 / speed) / printed", 1, np.nanmedian(ratios), within=0.1)
    by_cure = np.array([np.nanmedian(row) for row in speeds[1:] if np.isfinite(row).any()])
    slope = np.polyfit(np.arange(len(by_cure)), by_cure, 1)[0]
    out.claim(
        "Table I: as c grows the pulses slow down, so the printed values grow",
        "printed values grow",
        f"speed {by_cure[0]:.2f} to {by_cure[-1]:.2f}",
        slope < 0,
    )
    out.notices.append(
        f"Table I appears to list 1 / speed: pulses move at {np.nanpercentile(speeds[1:], 2):.2f} "
        f"to {np.nanpercentile(speeds[1:], 98):.2f}. "
        "Cell by cell the match is loose, and Fig. 6's kinds need not recur, because attractors "
        "coexist."
    )
    columns, rows = ["c \\ F", *(f"{chase:.3f}" for chase in CHASES)], []
    for k, cure in enumerate(CURES):
        printed = (
            [f"{value:.2f}" if value else "HC" for value in TABLE_I[k - 1]] if k else ["T"] * 10
        )
        measured = [
            ("" if np.isnan(v) else f"{1 / v:.2f}") + MARKS[kind]
            for v, kind in zip(speeds[k, :, 0], kinds[k, :, 0], strict=True)
        ]
        rows += [[f"{cure:.3f}, printed", *printed], [f"{cure:.3f}, 1 / speed", *measured]]
    out.table(
        "Table I",
        columns,
        rows,
        "From the first seed. P: oscillating. HC: splitting and merging. T: transient. U: uniform.",
    )
