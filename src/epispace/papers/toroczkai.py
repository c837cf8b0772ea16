"""Toroczkai & Guclu (2007): proximity networks. Fig. 3, and Fig. 2's measurement on a town.

The paper prints no parameters for Fig. 3, so ours are a choice and only its shapes can be compared.
"""

from typing import Any

import numpy as np
from scipy import stats

import epispace as es
from epispace.papers.reproduction import Chart, Reproduction, Series, number

SIZE = 10_000
RHO = 1e-5
STEPS = (30, 300, 3000)
PANELS: dict[str, tuple[str, dict[str, Any]]] = {
    "a": ("constant g", {"g": "constant"}),
    "b": ("exponential g", {"g": "exponential"}),
    "c": ("g with a density g⁻³", {"g": "power", "exponent": 3}),
    "d": ("g with a density g⁻²", {"g": "power", "exponent": 2, "rho": RHO / 10}),
}


def reproduce(out: Reproduction) -> None:
    out.notices.append(
        "The town is synthetic, and is not Portland. Its figure repeats "
        "the paper's measurement, not its numbers."
    )
    out.assumptions.append(
        f"Fig. 3 has {SIZE:,} people, as in the paper; ρ = {RHO:g} ({RHO / 10:g} in d) and T are "
        f"ours."
    )
    town(out)
    for panel, (label, options) in PANELS.items():
        out.begin(f"Fig. 3{panel}")
        gregarious(out, panel, label, {"rho": RHO, "seed": 1, **options})
    saturation(out)


def degree_distribution(label: str, answer: es.Answer, style: str = "o-") -> Series:
    lowest = np.array(answer.degree_distribution["lowest_degree"])
    share = np.array(answer.degree_distribution["share"])
    highest = np.append(lowest[1:] - 1, answer.max_degree)
    middle = np.sqrt(lowest * highest)
    return Series(label, middle[share > 0], share[share > 0], style)


def gregarious(out: Reproduction, panel: str, label: str, options: dict[str, Any]) -> None:
    spaces = [es.Gregarious(SIZE, steps=steps, **options) for steps in STEPS]
    series = [
        degree_distribution(f"T = {steps:,}", es.network(space.integrate()))
        for steps, space in zip(STEPS, spaces, strict=True)
    ]
    out.charts.append(
        Chart(
            f"figure_3{panel}",
            f"Fig. 3{panel}: {label}",
            "Degree",
            "Share of people",
            series,
            log="xy",
        )
    )
    degree = spaces[1].degrees()
    expected = spaces[1].expected_degrees()
    error = np.sqrt(2 * expected.sum()) / SIZE
    out.check(
        f"Fig. 3{panel}: mean degree at T = 300, against eq. 5",
        expected.mean(),
        degree.mean(),
        error=error,
        within=4 * error,
    )
    if panel == "a":
        error = np.sqrt(2 / SIZE)
        out.check(
            "Fig. 3a is Poisson: variance / mean",
            1,
            degree.var() / degree.mean(),
            error=error,
            within=4 * error,
        )
    elif panel == "b":
        error = np.sqrt(1 / SIZE)
        out.check(
            "Fig. 3b: sd / mean is that of a Poisson mixture over eq. 5",
            np.sqrt(expected.var() + expected.mean()) / expected.mean(),
            degree.std() / degree.mean(),
            error=error,
            within=4 * error,
        )
    else:
        # Hubs soon have met each other, which makes the tail steeper than that of g.
        error = (hill(expected) - 1) / np.sqrt(300)
        name = f"Fig. 3{panel}: the tail's exponent, against eq. 5"
        out.check(name, hill(expected), hill(degree), error=error, within=4 * error)


def hill(values: np.ndarray, count: int = 300) -> float:
    """Hill's estimate of a power law's exponent, from the ``count`` largest values."""
    top = np.sort(values)[-count - 1 :]
    return float(1 + 1 / np.log(top[1:] / top[0]).mean())


def saturation(out: Reproduction) -> None:
    size = 400
    rho = 0.002
    steps = np.unique(np.geomspace(5, 2000, 12).astype(int))
    space = es.Gregarious(size, rho=rho, steps=int(steps[-1]), seed=1)
    measured = np.array([space.degrees(int(each)).mean() for each in steps])
    chance = 1 - (1 - rho) ** steps
    series = [
        Series("measured", steps, measured, "o", colour=1),
        Series("eq. 5", steps, (size - 1) * chance, colour=0),
    ]
    out.charts.append(
        Chart(
            "growth",
            "The mean degree at constant g",
            "T",
            "Mean degree",
            series,
            f"{size} people, ρ = {rho}.",
            "xy",
        )
    )
    pairs = size * (size - 1) // 2
    low, high = (2 * each / size for each in stats.binom.interval(0.9999, pairs, chance))
    early_exponent = np.polyfit(np.log(steps[:4]), np.log(measured[:4]), 1)[0]
    out.claim(
        "Corrected: the mean degree grows linearly and saturates",
        "exponentially",
        f"as T^{early_exponent:.2f} at first",
        ((low <= measured) & (measured <= high)).all(),
    )


def town(out: Reproduction) -> None:
    out.begin("Fig. 2")
    size = 1_600_000 if out.full else 40_000
    places = 181_000 if out.full else 4525
    space = es.Town(size, places=places, seed=1)
    out.assumptions += space.assumptions
    asked: dict[str, dict[str, Any]] = {
        "a day, 1 h together": {"min_contact": "1h"},
        "a day, any contact": {},
        "1 h from noon": {"window": "1h", "start": "12h"},
        "1 min from noon": {"window": "1min", "start": "12h"},
    }
    found = {label: es.network(space, windows=[], **options) for label, options in asked.items()}
    figure, *windows = (degree_distribution(label, answer) for label, answer in found.items())
    caption = f"A synthetic town of {size:,} people and {places:,} places; not Portland."
    axes = "Degree", "Share of people"
    out.charts.append(
        Chart(
            "figure_2",
            "Fig. 2: partners for an hour or more in a day",
            *axes,
            [figure._replace(label="")],
            caption,
            "xy",
        )
    )
    out.charts.append(
        Chart("windows", "Short and long windows", *axes, windows[::-1], caption, "xy")
    )
    day = found["a day, 1 h together"]
    peak = float(figure.x[np.argmax(figure.y)])
    out.claim(
        "Fig. 2 has a peak", "yes", f"at degree {peak:.0f}", figure.x[0] < peak < figure.x[-1]
    )
    # Each large place is a spike in the last bins, so the tail is judged from people, not bins.
    exponent = hill(day.data["degree"].values, size // 100)
    out.claim(
        "Fig. 2 ends in a cut-off: its top 1% fall faster than degree⁻³",
        "near 700",
        f"exponent {exponent:.1f}, up to {day.max_degree:,}",
        exponent > 3,
    )
    moment = es.network(es.Town(size // 20, seed=1).at("12h"))
    out.check("Eq. 2: at an instant the clustering is 1", 1, moment.clustering, within=1e-12)
    growing_windows = ("1 min from noon", "1 h from noon", "a day, any contact")
    means = [found[label].mean_degree for label in growing_windows]
    out.claim(
        "The degree grows with the window",
        "yes",
        ", ".join(map(number, means)),
        (np.diff(means) > 0).all(),
    )
    limited = es.Town(size // 20, seed=1, capacity=10).at("12h").degrees().max()
    out.check("Eq. 3: the largest degree in rooms of K = 10", 10, limited, corrected=9, within=0)
    rows = [
        [label, number(each.mean_degree), f"{each.max_degree:,}", number(each.clustering)]
        for label, each in found.items()
    ]
    out.table("The town's networks", ["Window", "Mean degree", "Most", "Clustering"], rows)
