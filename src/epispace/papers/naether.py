"""Naether, Postnikov & Sokolov (2008): fronts of SIR among patches. Figs. 1 to 9.

The paper gives only κτ for its simulations; κ = 0.75 is our choice. Its 1000 × 1 lattice is read as
periodic across, so that D = κ / 4.
"""

from typing import Any

import numpy as np
import xarray as xr

import epispace as es
from epispace.papers.reproduction import Chart, Reproduction, Series, with_error

KAPPA = 0.75
COLUMN = {"I": {"fraction": 1, "where": "x = 0"}}
SIZES = (20, 200, 2000, 2 * 10**4, 2 * 10**6, 2 * 10**9)
ACROSS = "Distance from the peak"
# The label, line style and colour of each of the wave's closed forms.
CLOSED_FORMS = {
    "eq22": ("front, eq. 22", "-", 3),
    "eq26": ("wake, eq. 26", "-", 6),
    "eq28": ("wake, eq. 28", "-", 6),
    "leading_edge": ("edges", ":", 0),
    "trailing_edge": ("", ":", 0),
}


def sir(tau: float, incidence: str = "saturating") -> es.Model:
    lines = ["S + I -> I + I : kappa", "I -> R : 1 / tau"]
    return es.Model(lines, parameters={"kappa": KAPPA, "tau": tau}, incidence=incidence)


def front(
    out: Reproduction, model: es.Model, space: es.Patches, until: float, runs: int
) -> es.Answer:
    step = model.parameters["tau"] / 200
    return es.front(
        model, space, initial=COLUMN, until=until, step=step, runs=runs, seed=1, **out.running
    )


def line(per_patch: int) -> es.Patches:
    return es.Patches((1000, 1), per_patch=per_patch, periodic=(False, True))


def patch_peak(out: Reproduction, tau: float, per_patch: int, rows: int) -> float:
    """The height of the wave as it passes each patch, which needs no alignment."""
    space = es.Patches((200, rows), per_patch=per_patch, periodic=(False, True))
    options: dict[str, Any] = {
        "until": 400,
        "every": 0.5,
        "step": tau / 200,
        "seed": 1,
        **out.running,
    }
    fields = es.simulate(sir(tau), space, initial=COLUMN, record="fields", **options).fields
    return float(fields.sel(compartment="I", x=slice(80, 180)).max("time").mean()) / per_patch


def distance_from_peak(profile: xr.DataArray) -> np.ndarray:
    """The peak is the centroid of the profile's top tenth, which noise hardly moves."""
    x = profile[profile.dims[0]].values
    height = np.nan_to_num(profile.values)
    level = 0.9 * height.max()
    top = height > level
    return x - np.average(x[top], weights=height[top] - level)


def from_peak(label: str, profile: xr.DataArray, style: str, colour: int) -> Series:
    return Series(label, distance_from_peak(profile), profile, style, colour=colour)


def closed_forms(wave: es.Answer, keys: tuple[str, ...]) -> list[Series]:
    x = distance_from_peak(wave.data["wave"].sel(compartment="I"))
    series = []
    for key in keys:
        label, style, colour = CLOSED_FORMS[key]
        series.append(Series(label, x, wave.data[key], style, colour=colour))
    return series


def reproduce(out: Reproduction) -> None:
    out.assumptions.append(
        "κ = 0.75 in the simulations, for which the paper gives only κτ; the step is τ / 200."
    )
    pictures(out)
    one_dimension(out)
    two_dimensions(out)
    for figure, tau in ((8, 15), (9, 3)):
        travelling_wave(out, figure, tau)
    out.charts.sort(key=lambda chart: chart.name)


def pictures(out: Reproduction) -> None:
    out.begin("Figs. 1 and 4")
    rows = 600 if out.full else 150
    for name, per_patch, shown, until in (
        ("1a", 1, "S", 500),
        ("1b", 5, "S", 500),
        ("4", 200, "I", 200),
    ):
        space = es.Patches((400, rows), per_patch=per_patch, periodic=(False, True))
        options: dict[str, Any] = {
            "until": until,
            "every": until,
            "step": 0.04,
            "record": "fields",
            "seed": 1,
        }
        run = es.simulate(sir(8), space, initial=COLUMN, **options, **out.running)
        share = run.fields[0, -1].sel(compartment=shown) / per_patch
        colours = "Greys_r" if shown == "S" else "Greys"
        image = out.image(f"figure_{name}", share, shown, colours, same_scale=True)
        out.charts.append(
            Chart(
                f"figure_{name}",
                f"Fig. {name}: {shown} at t = {until}, r = {per_patch}",
                "x",
                "y",
                caption="κτ = 6.",
                image=image,
            )
        )


def one_dimension(out: Reproduction) -> None:
    out.begin("Figs. 2 and 3, and the open question")
    runs = 200 if out.full else 24
    wave = es.wave(sir(5 / KAPPA), line(1))
    fronts = {
        how: [front(out, sir(5 / KAPPA, how), line(r), 1000, runs) for r in SIZES]
        for how in ("saturating", "frequency")
    }
    figure_two(out, wave, fronts["saturating"][SIZES.index(2000)])
    figure_three(out, wave, fronts["saturating"])
    limiting_speed(out, wave, fronts)


def figure_two(out: Reproduction, wave: es.Answer, simulated: es.Answer) -> None:
    profile = simulated.data["profile"].sel(averaging="global")
    series = [
        from_peak("r = 2000", profile, "o", 1),
        *closed_forms(wave, ("eq22", "eq28", "leading_edge", "trailing_edge")),
    ]
    out.charts.append(
        Chart(
            "figure_2",
            "Fig. 2: the wave in one dimension",
            ACROSS,
            "Share infected",
            series,
            f"κτ = 5. Averaging about the foremost case, which jitters, flattens the peak to "
            f"{float(profile.max()):.3f}; the PDE has {wave.peak:.3f}.",
            x_range=(-35, 12),
        )
    )
    out.check(
        "Fig. 2: a patch's peak at r = 2000, against the PDE's",
        wave.peak,
        patch_peak(out, 5 / KAPPA, 2000, rows=1),
        within=0.02,
    )


def speeds_and_errors(fronts: list[es.Answer]) -> tuple[np.ndarray, np.ndarray]:
    speeds = np.array([each.speed for each in fronts], float)
    errors = np.array([each.error for each in fronts], float)
    return speeds, errors


def figure_three(out: Reproduction, wave: es.Answer, fronts: list[es.Answer]) -> None:
    speeds, errors = speeds_and_errors(fronts)
    series = [
        Series("eq. 7", SIZES, speeds, "o-", errors, 1),
        Series("PDE", SIZES, [wave.speed] * len(SIZES), "--", colour=0),
    ]
    title = "Fig. 3: speed against r"
    out.charts.append(
        Chart("figure_3a", title, "Individuals in a patch, r", "Speed", series, log="x")
    )
    rises = (np.diff(speeds) > 0).all()
    out.claim("Fig. 3: the speed rises with r", "yes", "yes" if rises else "no", rises)


def limiting_speed(out: Reproduction, wave: es.Answer, fronts: dict[str, list[es.Answer]]) -> None:
    """The paper's open question: the speed as r → ∞, which is approached as 1 / ln² r."""
    x = 1 / np.log(SIZES) ** 2
    predicted = {how: each[-1].predicted for how, each in fronts.items()}
    extrapolated = {}
    series = []
    for how, label, colour in (("saturating", "eq. 7", 1), ("frequency", "linear hazard", 2)):
        speeds, errors = speeds_and_errors(fronts[how])
        extrapolated[how] = np.polyfit(x[-3:], speeds[-3:], 1)[1]
        brunet_derrida = [each.corrected for each in fronts[how][:0:-1]]
        series.append(Series(label, x, speeds, "o", errors, colour))
        series.append(
            Series("", [0, *x[:0:-1]], [predicted[how], *brunet_derrida], "-", colour=colour)
        )
    series.append(Series("PDE", [0, x[0]], [wave.speed] * 2, "--", colour=0))
    caption = (
        "Lines: marginal stability on the lattice, with Brunet and Derrida's correction. They "
        "start from the true limits."
    )
    out.charts.append(
        Chart("figure_3b", "Fig. 3 and the open question", "1 / ln² r", "Speed", series, caption)
    )
    for how, label in (("saturating", "eq. 7"), ("frequency", "a linear hazard")):
        out.check(
            f"Speed as r → ∞, with {label}",
            wave.speed,
            extrapolated[how],
            corrected=predicted[how],
            within=0.005,
        )
    out.notices.append(
        f"The paper asks why its speed extrapolates to more than the PDE's {wave.speed:.3f}. A "
        "lattice disperses as cosh λ, not 1 + λ²/2, which with the time step raises it to "
        f"{predicted['frequency']:.3f}; and eq. 7 has the slope −4 ln(1 − κ/4), not κ, which "
        f"raises it to {predicted['saturating']:.3f}. The runs reach both limits."
    )
    rows = [
        [
            label,
            *(with_error(each.speed, each.error) for each in fronts[how]),
            f"{predicted[how]:.3f}",
        ]
        for how, label in (("saturating", "Eq. 7"), ("frequency", "Linear hazard"))
    ]
    out.table(
        "Speed on 1000 × 1 patches, κτ = 5",
        ["r", *(f"{r:.0e}" if r > 2000 else str(r) for r in SIZES), "Limit"],
        rows,
    )


def two_dimensions(out: Reproduction) -> None:
    out.begin("Figs. 5 to 7")
    rows = 600 if out.full else 150
    runs = 8 if out.full else 2
    wave = es.wave(sir(8), line(1))
    profiles = {}
    for r in (1, 5, 10, 200):
        space = es.Patches((400, rows), per_patch=r, periodic=(False, True))
        profiles[r] = front(out, sir(8), space, 400, runs).data["profile"]
    theory = from_peak("PDE", wave.data["wave"].sel(compartment="I"), "-", 0)
    for figure, averaging, sizes in (
        (5, "global", (1, 5, 10, 200)),
        (6, "local", (1, 5, 10)),
        (7, "local", (200,)),
    ):
        series = [
            from_peak(f"r = {r}", profiles[r].sel(averaging=averaging), "o", k + 1)
            for k, r in enumerate(profiles)
            if r in sizes
        ]
        series += closed_forms(wave, ("eq22", "eq28")) if figure == 7 else [theory]
        chart = Chart(
            f"figure_{figure}",
            f"Fig. {figure}: {averaging} averaging",
            ACROSS,
            "Share infected",
            series,
            "κτ = 6.",
            x_range=(-35, 20),
        )
        out.charts.append(chart)
    peaks = [float(each.sel(averaging="global").max()) for each in profiles.values()]
    holds = (np.diff([*peaks, wave.peak]) > 0).all()
    out.claim(
        "Fig. 5: the peak rises with r, and stays below the PDE's",
        "yes",
        ", ".join(f"{p:.2f}" for p in peaks),
        holds,
    )
    out.check(
        "Fig. 7: a patch's peak at r = 200, against the PDE's",
        wave.peak,
        patch_peak(out, 8, 200, rows=20),
        within=0.02,
    )


def travelling_wave(out: Reproduction, figure: int, tau: float) -> None:
    out.begin(f"Fig. {figure}")
    model = sir(tau, "frequency")
    space = es.Continuum(700, 2800, periodic=False, contact={"kernel": "kendall", "range": 1})
    options: dict[str, Any] = {
        "initial": {"I": {"fraction": 0.1, "where": "x < 5"}},
        "until": 400,
        **out.running,
    }
    wave = es.wave(model, space)
    measured = es.front(model, space, **options)
    fields = es.simulate(model, space, every=400, record="fields", **options).fields[0, -1]
    s, i, r = (fields.sel(compartment=name).values for name in "SIR")
    cell_width = 0.25
    interior = slice(80, -80)
    curvature = np.gradient(np.gradient(r, cell_width), cell_width)
    invariant = np.log(s[interior]) + KAPPA * tau * (r + curvature)[interior]
    behind_peak = np.arange(len(i)) < i.argmax()
    wake = np.flatnonzero(behind_peak & (i > 1e-4 * i.max()) & (i < 1e-2 * i.max()))
    wake_rate = np.polyfit(wake * cell_width, np.log(i[wake]), 1)[0]
    out.check(
        f"τ = {tau}: speed, against 2√(D(κ − 1/τ))",
        wave.speed,
        measured.speed,
        error=measured.error,
        within=0.003 * wave.speed,
    )
    out.check(
        f"τ = {tau}: S behind the wave, against eq. 24",
        wave.spared,
        s[400],
        within=0.01 * wave.spared,
    )
    out.check(
        f"τ = {tau}: peak of I, against the wave of eq. 18",
        wave.peak,
        i.max(),
        within=0.005 * wave.peak,
    )
    out.check(
        f"τ = {tau}: the wake's rate, against eq. 26",
        wave.wake_rate,
        wake_rate,
        within=0.02 * wave.wake_rate,
    )
    out.check(
        f"τ = {tau}: eq. 17's invariant, at its largest", 0, abs(invariant).max(), within=1e-3
    )
    infected = from_peak("I", fields.sel(compartment="I"), "-", 7)
    x = distance_from_peak(wave.data["wave"].sel(compartment="I"))
    series = [
        Series("S", infected.x, s, colour=5),
        infected,
        Series("eq. 21", x, wave.data["eq21"], "--", colour=1),
    ]
    wake_form = "eq28" if tau > 5 else "eq26"
    forms = closed_forms(wave, ("eq22", wake_form, "leading_edge", "trailing_edge"))
    series += [each._replace(style=each.style.replace("-", "--")) for each in forms]
    caption = f"D = κ = 0.75, τ = {tau}. Solid: the solution in time, at t = 400."
    out.charts.append(
        Chart(
            f"figure_{figure}",
            f"Fig. {figure}: the wave and its closed forms",
            ACROSS,
            "Share",
            series,
            caption,
            x_range=(-25 - 3 * tau, 20),
            y_range=(0, 1.03),
        )
    )
    out.table(
        f"Largest errors of the closed forms, τ = {tau}",
        list(wave.misfit),
        [[f"{error:.2g}" for error in wave.misfit.values()]],
    )
