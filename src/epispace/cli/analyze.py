"""The ``analyze`` commands. Each is a thin layer over the Python function of the same name."""

from typing import Annotated

from typer import Option

import epispace as es
from epispace.cli import arguments
from epispace.cli.arguments import ClusterAddress, Json, Out, ScenarioPath, Set
from epispace.cli.session import begin, finish


def threshold(
    scenario: ScenarioPath,
    vary: Annotated[
        list[str], Option(metavar="NAME=LOW:HIGH", help="The parameter, and where to search.")
    ],
    over: Annotated[
        str | None,
        Option(metavar="NAME=VALUES", help="A second parameter, for a phase diagram: a=0:0.2:5."),
    ] = None,
    overrides: Set = None,
    out: Out = None,
    as_json: Json = False,
    cluster: ClusterAddress = None,
) -> None:
    """Find the value of a parameter at which the disease begins to spread."""
    ranges, second = arguments.search_range(vary), arguments.grid([over]) if over else None
    chosen = begin(scenario, overrides, out)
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
    chosen = begin(scenario, overrides, out)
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
        es.oscillations(begin(scenario, overrides, out), cluster=cluster, progress=True),
        out,
        as_json,
    )


def stability(
    scenario: ScenarioPath, overrides: Set = None, out: Out = None, as_json: Json = False
) -> None:
    """Find the steady states, and whether they are stable."""
    finish(es.stability(begin(scenario, overrides, out)), out, as_json)


def distribution(
    scenario: ScenarioPath,
    equation: Annotated[str, Option(metavar="NAME", help="master or fokker-planck.")] = "master",
    quasi_stationary: Annotated[
        bool, Option("--quasi-stationary", help="In the long run, given that infection survives.")
    ] = False,
    overrides: Set = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Solve for the probability of every state of a well-mixed model."""
    chosen = begin(scenario, overrides, out)
    finish(
        es.distribution(chosen, equation=equation, quasi_stationary=quasi_stationary), out, as_json
    )


COMMANDS = (threshold, exponents, oscillations, stability, distribution)
