"""The ``analyze`` commands. Each is a thin layer over the Python function of the same name."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import epispace as es
from epispace.cli import arguments, counts
from epispace.cli.arguments import ClusterAddress, Json, Out, Read, ScenarioPath, Set
from epispace.cli.commands import POINTS_FAILED
from epispace.cli.session import announce_compiling, begin, finish


def reproduction(
    scenario: ScenarioPath,
    overrides: Set = None,
    out: Out = None,
    as_json: Json = False,
    cluster: ClusterAddress = None,
) -> None:
    """Find R₀, the early growth rate and the generation time."""
    chosen = begin(scenario, overrides)
    finish(es.reproduction(chosen, cluster=cluster, progress=True), out, as_json)


def threshold(
    scenario: ScenarioPath,
    vary: Annotated[
        list[str], Option(metavar="NAME=LOW:HIGH", help="The parameter, and where to search.")
    ],
    over: Annotated[
        str | None,
        Option(metavar="NAME=VALUES", help="A second parameter, for a phase diagram: `a=0:0.2:5`."),
    ] = None,
    overrides: Set = None,
    out: Out = None,
    as_json: Json = False,
    cluster: ClusterAddress = None,
) -> None:
    """Find the value of a parameter at which the disease begins to spread."""
    ranges = arguments.search_range(vary)
    second = arguments.grid([over]) if over else None
    chosen = begin(scenario, overrides)
    finish(
        es.threshold(chosen, vary=ranges, over=second, cluster=cluster, progress=True), out, as_json
    )


def exponents(
    scenario: ScenarioPath,
    sizes: Annotated[
        str | None,
        Option(metavar="SIDES", help="Also measure β and β/ν⊥ on these lattices: 16,32,64."),
    ] = None,
    overrides: Set = None,
    out: Out = None,
    as_json: Json = False,
    cluster: ClusterAddress = None,
) -> None:
    """Measure critical exponents on a lattice, at the threshold."""
    sides = None if sizes is None else arguments.values_of("sizes", sizes)
    chosen = begin(scenario, overrides)
    finish(es.exponents(chosen, sizes=sides, cluster=cluster, progress=True), out, as_json)


def oscillations(
    scenario: ScenarioPath,
    overrides: Set = None,
    out: Out = None,
    as_json: Json = False,
    cluster: ClusterAddress = None,
) -> None:
    """Measure the period of recurring waves, beside linear-noise theory."""
    finish(
        es.oscillations(begin(scenario, overrides), cluster=cluster, progress=True),
        out,
        as_json,
    )


def stability(
    scenario: ScenarioPath, overrides: Set = None, out: Out = None, as_json: Json = False
) -> None:
    """Find the steady states, and whether they are stable."""
    finish(es.stability(begin(scenario, overrides)), out, as_json)


def distribution(
    scenario: ScenarioPath,
    equation: Annotated[
        str, Option(metavar="NAME", help="Which equation to solve: master or fokker-planck.")
    ] = "master",
    quasi_stationary: Annotated[
        bool,
        Option(
            "--quasi-stationary",
            help="Give the distribution in the long run, given that infection survives.",
        ),
    ] = False,
    overrides: Set = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Solve for the probability of every state of a well-mixed model."""
    chosen = begin(scenario, overrides)
    finish(
        es.distribution(chosen, equation=equation, quasi_stationary=quasi_stationary), out, as_json
    )


def front(
    scenario: ScenarioPath,
    overrides: Set = None,
    out: Out = None,
    as_json: Json = False,
    cluster: ClusterAddress = None,
) -> None:
    """Measure a front's speed and shape, beside the predicted speed."""
    finish(es.front(begin(scenario, overrides), cluster=cluster, progress=True), out, as_json)


def wave(
    scenario: ScenarioPath, overrides: Set = None, out: Out = None, as_json: Json = False
) -> None:
    """Solve for the travelling wave of SIR, beside its closed forms."""
    finish(es.wave(begin(scenario, overrides)), out, as_json)


def arrivals(
    file: Annotated[
        Path, Argument(metavar="FILE", help="Places, and the times of their first cases.")
    ],
    columns: Annotated[
        str | None,
        Option(metavar="NAMES", help="Which column is which: `x,y,time` or `time=when`."),
    ] = None,
    time_unit: Annotated[
        str | None, Option(metavar="UNIT", help="The unit of numeric times: day, week, month ...")
    ] = None,
    read: Read = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Fit the speed and direction of a front to observed first cases."""
    announce_compiling()
    finish(
        es.arrivals(
            arguments.file(file, read),
            columns=arguments.columns("--columns", columns),
            time_unit=time_unit,
        ),
        out,
        as_json,
    )


def pulses(
    scenario: ScenarioPath,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=VALUES",
            help="As for `sweep`: `c=0.01:0.2:10`, `run.seed=1:5:5`. Repeatable.",
        ),
    ] = None,
    overrides: Set = None,
    out: Out = None,
    as_json: Json = False,
    cluster: ClusterAddress = None,
) -> None:
    """Classify the pattern on a periodic line, and measure its velocity."""
    chosen = begin(scenario, overrides)
    grid = arguments.grid(vary) or None
    if finish(
        es.pulses(chosen, vary=grid, cluster=cluster, progress=True), out, as_json
    ).summary.get("failed"):
        raise Exit(POINTS_FAILED)


def sensitivity(
    scenario: ScenarioPath,
    vary: Annotated[
        list[str] | None,
        Option(metavar="KEY=LOW:HIGH", help="An input and its range: `beta=0.2:0.6`. Repeatable."),
    ] = None,
    samples: Annotated[
        int | None, Option(help="The rows of the design, a power of two; 1,024 unless set.")
    ] = None,
    overrides: Set = None,
    out: Out = None,
    as_json: Json = False,
    cluster: ClusterAddress = None,
) -> None:
    """Find which inputs decide the cases and the peak, as Sobol indices."""
    ranges = arguments.ranges(vary)
    chosen = begin(scenario, overrides)
    answer = es.sensitivity(
        chosen, vary=ranges, samples=samples, cluster=cluster, checkpoint=out, progress=True
    )
    finish(answer, out, as_json)


COMMANDS = (
    reproduction,
    threshold,
    exponents,
    oscillations,
    stability,
    distribution,
    front,
    wave,
    arrivals,
    pulses,
    counts.likelihood,
    sensitivity,
)
