"""The commands that set a scenario against counts: ``fit``, ``forecast`` and ``likelihood``."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import epispace as es
from epispace.cli import arguments
from epispace.cli.arguments import ClusterAddress, Json, Out, Read, ScenarioPath, Set
from epispace.cli.session import begin, finish
from epispace.errors import EpispaceError

_DISTRIBUTION = re.compile(r"\s*\w+\([^()]*\)\s*")

Texts = list[str] | None
Counts = Annotated[Path, Argument(metavar="DATA", help="Counts by time, or a line list.")]
Free = Annotated[
    Texts,
    Option(
        metavar="NAME",
        help="What to fit: `beta`, `beta=0.1:5`, `initial.I`, `reporting`, `dispersion` or "
        "`drift.beta`. Repeatable.",
    ),
]
Observe = Annotated[
    Texts,
    Option(
        metavar="NAME",
        help="What is counted: `I`, `incidence`, `cumulative`, or `COLUMN=I`. Repeatable.",
    ),
]
Likelihood = Annotated[
    Texts,
    Option(
        metavar="NAME",
        help="Of a count: poisson, negative-binomial, binomial or normal; or `COLUMN=NAME`.",
    ),
]
Reporting = Annotated[
    Texts,
    Option(metavar="SHARE", help="The share of what happens that is counted; or `COLUMN=0.3`."),
]
Dispersion = Annotated[
    Texts, Option(metavar="K", help="Adds mean² / K to a count's variance; or `COLUMN=10`.")
]
Delay = Annotated[
    Texts,
    Option(
        metavar="TIME",
        help="From an event to its count: `5`, or `'gamma(mean=5, sd=2)'`; or `COLUMN=5`.",
    ),
]
Weekdays = Annotated[
    Texts,
    Option(
        metavar="FACTORS",
        help="Of the reporting, from Monday on: `1,1,1,1,1,0.5,0.5`, or `auto`; or `COLUMN=auto`.",
    ),
]
Noise = Annotated[
    Texts, Option(metavar="NAME=SIZE", help="Gamma noise on a parameter: `beta=0.1`. Repeatable.")
]
Drift = Annotated[
    Texts,
    Option(metavar="NAME=SIZE", help="A random walk of its logarithm: `beta=0.05`. Repeatable."),
]
Particles = Annotated[
    int | None, Option(help="In each filter; as many as the likelihood needs unless set.")
]
Chains = Annotated[int | None, Option(help="For MCMC; 4 unless set.")]
Start = Annotated[str | None, Option(metavar="DATE", help="The date or day of time 0.")]
Period = Annotated[
    str | None, Option(metavar="TIME", help="Add up new cases over periods so long: `7`, `1w`.")
]
Columns = Annotated[
    str | None, Option(metavar="NAMES", help="Which column is which: `time,I` or `time=when`.")
]


def fit(
    scenario: ScenarioPath,
    counts: Counts,
    free: Free = None,
    algorithm: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="likelihood, mcmc or abc; unless set, the first for equations and the last for "
            "stochastic methods.",
        ),
    ] = None,
    observe: Observe = None,
    likelihood: Likelihood = None,
    reporting: Reporting = None,
    dispersion: Dispersion = None,
    delay: Delay = None,
    weekdays: Weekdays = None,
    noise: Noise = None,
    drift: Drift = None,
    start: Start = None,
    particles: Particles = None,
    chains: Chains = None,
    samples: Annotated[
        int | None,
        Option(help="For MCMC, the draws of each chain. For ABC, those in all; 200 unless set."),
    ] = None,
    budget: Annotated[
        int | None,
        Option(help="For MCMC, the most draws in all. For ABC, the most runs; 20,000 unless set."),
    ] = None,
    columns: Columns = None,
    period: Period = None,
    read: Read = None,
    overrides: Set = None,
    out: Out = None,
    as_json: Json = False,
    cluster: ClusterAddress = None,
) -> None:
    """Estimate parameters from a table of counts. `--out` writes the fitted scenario."""
    shared = _shared(locals())
    shared |= {"chains": chains, "samples": samples, "budget": budget}
    bounds = arguments.free(free or [])
    answer = es.fit(begin(scenario, overrides), free=bounds, algorithm=algorithm, **shared)
    finish(answer, out, as_json)


def forecast(
    scenario: ScenarioPath,
    counts: Counts,
    free: Free = None,
    horizon: Annotated[
        str, Option(metavar="TIME", help="How far ahead: `28` of the model's units, or `4w`.")
    ] = "28d",
    backtest: Annotated[
        int | None,
        Option(metavar="N", help="Also forecast from N earlier dates, and score those forecasts."),
    ] = None,
    observe: Observe = None,
    likelihood: Likelihood = None,
    reporting: Reporting = None,
    dispersion: Dispersion = None,
    delay: Delay = None,
    weekdays: Weekdays = None,
    noise: Noise = None,
    drift: Drift = None,
    start: Start = None,
    particles: Particles = None,
    chains: Chains = None,
    samples: Annotated[
        int | None, Option(help="The draws of each chain; unless set, until they converge.")
    ] = None,
    budget: Annotated[int | None, Option(help="The most draws in all, for each fit.")] = None,
    columns: Columns = None,
    period: Period = None,
    read: Read = None,
    overrides: Set = None,
    out: Out = None,
    as_json: Json = False,
    cluster: ClusterAddress = None,
) -> None:
    """Fit a scenario to counts, and forecast the next ones, under each of its strategies too."""
    shared = _shared(locals())
    shared |= {"chains": chains, "samples": samples, "budget": budget, "backtest": backtest}
    shared |= {"free": arguments.free(free or []), "horizon": arguments.value_of(horizon)}
    finish(es.forecast(begin(scenario, overrides), **shared), out, as_json)


def likelihood(
    scenario: ScenarioPath,
    counts: Counts,
    observe: Observe = None,
    likelihood: Likelihood = None,
    reporting: Reporting = None,
    dispersion: Dispersion = None,
    delay: Delay = None,
    weekdays: Weekdays = None,
    noise: Noise = None,
    drift: Drift = None,
    start: Start = None,
    particles: Annotated[int | None, Option(help="In each filter; 5,000 unless set.")] = None,
    filters: Annotated[
        int | None, Option(help="How many to average, which gives the error; 8 unless set.")
    ] = None,
    columns: Columns = None,
    period: Period = None,
    read: Read = None,
    overrides: Set = None,
    out: Out = None,
    as_json: Json = False,
    cluster: ClusterAddress = None,
) -> None:
    """Find the log likelihood of counts by a particle filter, and the hidden states."""
    shared = _shared(locals())
    finish(es.likelihood(begin(scenario, overrides), filters=filters, **shared), out, as_json)


def _shared(given: dict[str, Any]) -> dict[str, Any]:
    """From a command's arguments, those of its function that all three have."""
    by_column = ("likelihood", "reporting", "dispersion", "delay", "weekdays")
    for key in by_column[2 * ("algorithm" in given) :]:  # of `fit`'s first two, the last holds
        if sum(not _is_for_one(item) for item in given[key] or ()) > 1:
            raise EpispaceError(f"`--{key}` is given twice. Name each column, like `COLUMN=…`.")
    found = {key: _by_column(key, given[key]) for key in by_column if given[key]}
    for key in ("noise", "drift"):
        sizes = arguments.assignments(f"--{key}", given[key], "beta=0.1")
        found[key] = {name: arguments.value_of(text) for name, text in sizes.items()} or None
    return found | {
        "data": arguments.file(given["counts"], given["read"]),
        "observe": arguments.observed(given["observe"]),
        **{key: arguments.value_of(given[key]) for key in ("start", "period") if given[key]},
        "columns": arguments.columns("--columns", given["columns"]),
        "particles": given["particles"],
        "cluster": given["cluster"],
        "checkpoint": given["out"],
        "progress": True,
    }


def _is_for_one(item: str) -> bool:
    return "=" in item and not _DISTRIBUTION.fullmatch(item)


def _by_column(key: str, items: list[str]) -> Any:
    def value(text: str) -> Any:
        return (
            arguments.values_of(key, text)
            if key == "weekdays" and "," in text
            else arguments.value_of(text)
        )

    is_named = list(map(_is_for_one, items))
    if not any(is_named):
        return value(items[-1])
    if not all(is_named):
        raise EpispaceError(f"`--{key}` is given for all columns and for one. Name each column.")
    return {
        name: value(text)
        for name, text in arguments.assignments(f"--{key}", items, "COLUMN=…").items()
    }
