"""de Souza & Tomé (2010): the SIRS lattice gas. Table I and Figs. 1, 4 and 5.

The rates of infection, recovery and waning are b, c and a, with a + b + c = 1. The figures use
p = (b - a) / 2.
"""

from typing import Any

import numpy as np
from scipy.optimize import brentq

import epispace as es
from epispace.papers.reproduction import Chart, Reproduction, Series, with_error

SIRS = es.Model(
    ["S + I -> I + I : 1 - a - c", "I -> R : c", "R -> S : a"], parameters={"a": 0.1, "c": 0.2}
)
LATTICE = es.Lattice((2048, 2048))
MIXED = es.WellMixed(5000)

EXPONENTS = {"beta": "β", "beta_over_nu": "β/ν⊥", "eta": "η", "z": "z", "delta": "δ"}
TABLE_I = {
    0.0: (0.1765, 0.129, 0.096, 0.586, 1.773, 0.094),
    0.025: (0.19640, 0.574, 0.806, 0.22, 1.2, 0.42),
    0.05: (0.21355, 0.56, 0.805, 0.232, 1.163, 0.424),
    0.1: (0.23270, 0.56, 0.83, 0.230, 1.126, 0.435),
    0.2: (0.2377, 0.56, 0.81, 0.227, 1.132, 0.446),
}
DYNAMIC_PERCOLATION = (0.1389, 0.1042, 0.586, 1.771, 0.092)
DIRECTED_PERCOLATION = (0.583, 0.795, 0.2295, 1.1325, 0.4505)
EDGES = Series("", [-0.5, 0, 0.5, -0.5], [0, 1, 0, 0], colour=7)


def reproduce(out: Reproduction) -> None:
    thresholds = table_one(out)
    figure_one(out, thresholds)
    figure_four(out)
    figure_five(out)


def run_length(out: Reproduction, a: float) -> float:
    """Slow waning needs long runs before it shows; SIR's runs are the costliest."""
    if a == 0:
        quick = 512
    elif a < 0.04:
        quick = 2048
    else:
        quick = 1024
    return 4 * quick if out.full else quick


def check_exponents(out: Reproduction, a: float, measured: dict[str, Any]) -> None:
    """Against the universality class: dynamic percolation for SIR, and directed with waning."""
    if a == 0:
        expected_class = "dynamic percolation"
        known = DYNAMIC_PERCOLATION
    else:
        expected_class = "directed percolation"
        known = DIRECTED_PERCOLATION
    in_crossover = a in (0.025, 0.05)
    if not in_crossover:
        for (key, symbol), expected in zip(EXPONENTS.items(), known, strict=True):
            error = measured["errors"][key]
            within = 0.06 if "beta" in key else 0.04
            if not out.full:
                within = 2 * within + 2 * error
            name = f"{symbol} at a = {a}, against its class"
            out.check(name, expected, measured[key], error=error, within=within)
    nearest = measured["universality_class"]
    out.claim(f"Class at a = {a}", expected_class, nearest, nearest == expected_class)


def table_one(out: Reproduction) -> dict[float, es.Answer]:
    thresholds = {}
    rows = []
    threshold_runs = 12_000 if out.full else 3000
    exponent_runs = 32_000 if out.full else 6000
    sizes = [16, 24, 40, 64] if out.full else [12, 20, 32]
    for a, (published, *printed) in TABLE_I.items():
        out.begin(f"Table I, a = {a}")
        model = SIRS.with_parameters(a=a)
        options = {"until": run_length(out, a), "seed": 1, **out.running}
        found = es.threshold(
            model, LATTICE, vary={"c": (0.1, 0.45)}, runs=threshold_runs, **options
        )
        thresholds[a] = found
        within = 0.001 if out.full else max(0.001, 3 * found.error)
        out.check(
            f"Critical c at a = {a}", published, found.critical, error=found.error, within=within
        )

        critical = model.with_parameters(c=found.critical)
        exponents = es.exponents(critical, LATTICE, sizes=sizes, runs=exponent_runs, **options)
        measured = exponents.summary
        check_exponents(out, a, measured)
        cells = [with_error(measured[key], measured["errors"][key]) for key in EXPONENTS]
        rows.append([f"a = {a}, published", f"{published:g}", *(f"{value:g}" for value in printed)])
        rows.append([f"a = {a}, measured", with_error(found.critical, found.error), *cells])
    rows.append(["Dynamic percolation", "", *map(str, DYNAMIC_PERCOLATION)])
    rows.append(["Directed percolation", "", *map(str, DIRECTED_PERCOLATION)])
    caption = (
        "Exponents are measured at the measured threshold. With slow waning (a = 0.025 and 0.05) "
        "short runs and small lattices still behave partly as SIR, so only the class is checked."
    )
    out.table("Table I", ["", "c", *EXPONENTS.values()], rows, caption)
    return thresholds


def figure_one(out: Reproduction, thresholds: dict[float, es.Answer]) -> None:
    out.begin("Fig. 1")
    for a in (0.35, 0.5, 0.7, 0.9):
        model = SIRS.with_parameters(a=a, c=0.01)
        vary = {"c": (0.2 * (1 - a), 0.6 * (1 - a))}
        thresholds[a] = es.threshold(
            model, LATTICE, vary=vary, until=300 / (1 - a), runs=2000, seed=1, **out.running
        )
    waning = np.array(list(thresholds))
    series = [EDGES]
    curves = [
        ("critical", "simulation", "o-"),
        ("pair", "pair", "--"),
        ("mean_field", "mean field", ":"),
    ]
    for colour, (key, label, line) in enumerate(curves):
        c = np.array([each.summary[key] for each in thresholds.values()])
        series.append(Series(label, (1 - c) / 2 - waning, c, line, colour=colour))
    waning = np.array(list(TABLE_I))
    c = np.array([row[0] for row in TABLE_I.values()])
    series.append(Series("published", (1 - c) / 2 - waning, c, "x", colour=6))
    labels = [(0, 0.6, "dies out"), (0.05, 0.1, "spreads")]
    caption = "The right edge of the triangle is SIR, and its left corner the contact process."
    out.charts.append(
        Chart(
            "figure_1",
            "Fig. 1: the lattice's phase diagram",
            "p",
            "c",
            series,
            caption,
            labels=labels,
        )
    )

    pair = thresholds[0.1].pair
    out.check(
        "Pair threshold at a = 0.1: b against 4c(a + c)/(2c + 3a)",
        4 * pair * (0.1 + pair) / (2 * pair + 0.3),
        0.9 - pair,
        within=1e-5,
    )
    fast = es.Model(["S + I -> I + I : b", "I -> R : 1", "R -> S : 1000"], parameters={"b": 1})
    until = 512 if out.full else 256
    runs = 12_000 if out.full else 4000
    limit = es.threshold(
        fast, LATTICE, vary={"b": (1.2, 3)}, seed=1, until=until, runs=runs, **out.running
    )
    out.check(
        "Contact-process limit, b/c at a = 1000c",
        1.6488,
        limit.critical,
        error=limit.error,
        within=0.01 if out.full else 0.025,
    )


def figure_four(out: Reproduction) -> None:
    out.begin("Fig. 4")
    model = SIRS.with_parameters(a=0.05, c=0.4)
    start = {"S": 3636, "I": 152, "R": "rest"}
    options = {
        "initial": start,
        "until": 5000,
        "runs": 2048 if out.full else 512,
        "seed": 1,
        **out.running,
    }
    exact = es.oscillations(model, MIXED, **options)
    predicted = exact.linear_noise
    out.check(
        "Period of the waves, at the spectrum's peak",
        72,
        exact.period,
        error=exact.error,
        corrected=predicted["period"],
        within=3,
    )
    state = es.stability(model, MIXED).states[-1]
    undamped = 2 * np.pi / np.hypot(state["growth_rate"], state["frequency"])
    out.check("The undamped period, 2π/√det J", 72, undamped, within=3)
    out.notices.append(
        f"The printed period, 72(3), is that of the undamped oscillation ({undamped:.1f}). The "
        f"spectrum peaks at {predicted['period']:.1f} by linear-noise theory, and the eigenvalues "
        f"give {predicted['eigenvalue_period']:.1f}."
    )
    langevin = es.oscillations(model, MIXED, method="langevin", **options)
    rows = [
        [name, f"{each.mean:.1f}", f"{each.sd:.1f}"]
        for name, each in (("Exact runs", exact), ("Langevin runs", langevin))
    ]
    equations = ["master", "fokker-planck"] if out.full else ["fokker-planck"]
    for equation in equations:
        solved = es.distribution(model, MIXED, equation=equation, quasi_stationary=True)
        rows.append(
            [f"{equation.title()} equation", f"{solved.mean['I']:.1f}", f"{solved.sd['I']:.1f}"]
        )
    spread = np.ptp([[float(cell) for cell in row[1:]] for row in rows], axis=0).max()
    out.claim(
        "Birth–death, Langevin and Fokker–Planck agree on I",
        "within 1",
        f"within {spread:.1f}",
        spread <= 1,
    )
    rows.append(["Linear noise", f"{predicted['mean']:.1f}", f"{predicted['sd']:.1f}"])
    out.table(
        "The number infected while it survives, N = 5000", ["", "Mean", "Standard deviation"], rows
    )

    data = exact.data
    series = []
    for colour, name, label in ((6, "I", "infected–infected"), (3, "R", "infected–removed")):
        here = data.sel(compartment=name)
        series.append(Series(label, data["lag"], here["correlation"], colour=colour))
        series.append(Series("", data["lag"], here["predicted_correlation"], ":", colour=0))
    caption = "The birth–death process at p = 0.25, c = 0.4. Dotted: linear-noise theory."
    out.charts.append(
        Chart("figure_4", "Fig. 4: correlations", "Lag", "Correlation", series, caption)
    )


def discriminant(c: float, p: float) -> float:
    """Of the endemic state's eigenvalues: negative for a focus."""
    model = SIRS.with_parameters(a=(1 - c) / 2 - p, c=c)
    endemic = es.stability(model, MIXED).states[-1]
    first, second = (complex(each["real"], each["imag"]) for each in endemic["eigenvalues"])
    return ((first - second) ** 2).real


def focus_boundary(c: float) -> float:
    """The p above which the endemic state is a focus. It meets the threshold at c = 1/2."""
    at_threshold = (3 * c - 1) / 2
    without_waning = (1 - c) / 2
    return brentq(
        lambda p: discriminant(c, p), at_threshold + 1e-4, without_waning - 1e-5, xtol=1e-4
    )


def figure_five(out: Reproduction) -> None:
    out.begin("Fig. 5")
    out.check(
        "Focus turns to node at p = 0: c",
        0.236068,
        brentq(discriminant, 0.1, 0.3, (0,), 1e-8),
        within=1e-5,
    )
    out.check(
        "Focus turns to node at p = 1/4: c",
        0.049038,
        brentq(discriminant, 0.01, 0.3, (0.25,), 1e-8),
        within=1e-5,
    )
    cs = np.linspace(0.01, 0.48, 16)
    ps = [focus_boundary(c) for c in cs]
    series = [
        EDGES,
        Series("threshold, b = c", [-0.5, 0.25], [0, 0.5], colour=0),
        Series("focus to node", ps, cs, "--", colour=1),
    ]
    labels = [(-0.03, 0.6, "dies out"), (-0.22, 0.06, "no waves"), (0.24, 0.24, "waves")]
    out.charts.append(
        Chart("figure_5", "Fig. 5: the well-mixed phase diagram", "p", "c", series, labels=labels)
    )
