"""The commands. Each is a thin layer over one Python function."""

import json
import math
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import epispace as es
from epispace.cli import arguments, city, counts, data
from epispace.cli.arguments import ClusterAddress, Json, Out, ScenarioPath, Set
from epispace.cli.population import population
from epispace.cli.session import announce_compiling, begin, finish
from epispace.errors import located

POINTS_FAILED = 1
_MOST_PICTURED = 2e7


def run(
    scenario: ScenarioPath,
    overrides: Set = None,
    out: Out = None,
    as_json: Json = False,
    cluster: ClusterAddress = None,
) -> None:
    """Run a scenario, and say how large the outbreak is likely to be."""
    chosen = _pictured(_lean(begin(scenario, overrides), out), out)
    finish(es.simulate(chosen, cluster=cluster, checkpoint=out, progress=True), out, as_json)


def compare(
    scenario: ScenarioPath,
    match: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="Refit each level to the finest's mean `cases`, the `size` of its major "
            "outbreaks, its early `growth` rate or its `r0`.",
        ),
    ] = None,
    free: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="The parameter to refit: `beta`, or `beta=0.1:5`."),
    ] = None,
    budget: Annotated[
        int | None,
        Option(help="The most runs of each level; 20,000 unless set, or 4,000 in a large space."),
    ] = None,
    tolerance: Annotated[
        float | None, Option(help="How far from the finest level still agrees; 0.1 unless set.")
    ] = None,
    by: Annotated[
        list[str] | None,
        Option(metavar="COLUMN", help="Add a level of groups by this attribute. Repeatable."),
    ] = None,
    overrides: Set = None,
    out: Out = None,
    as_json: Json = False,
    cluster: ClusterAddress = None,
) -> None:
    """Test whether a cheaper space or method gives the same answer, and makes the same decision."""
    chosen = begin(scenario, overrides)
    columns = by[0] if by and len(by) == 1 else by or None
    answer = es.compare(
        chosen,
        match=match,
        free=arguments.free(free) if free else None,
        tolerance=tolerance,
        budget=budget,
        by=columns,
        cluster=cluster,
        checkpoint=out,
        progress=True,
    )
    finish(answer, out, as_json)


def sweep(
    scenario: ScenarioPath,
    vary: Annotated[
        list[str],
        Option(
            metavar="KEY=VALUES",
            help="A key and its values: `beta=0.1:1:10`, `beta=0.01:10:4:log` or `beta=1,2,5`. "
            "Repeatable.",
        ),
    ],
    overrides: Set = None,
    out: Out = None,
    as_json: Json = False,
    cluster: ClusterAddress = None,
) -> None:
    """Run a scenario over a grid of values. With `--out`, an interrupted sweep carries on."""
    grid = arguments.grid(vary)
    chosen = _lean(begin(scenario, overrides), out)
    result = es.sweep(chosen, vary=grid, cluster=cluster, checkpoint=out, progress=True)
    if finish(result, out, as_json, keep_pieces=True).failed:
        raise typer.Exit(POINTS_FAILED)


def strategies(
    scenario: ScenarioPath,
    overrides: Set = None,
    out: Out = None,
    as_json: Json = False,
    cluster: ClusterAddress = None,
) -> None:
    """Run a scenario's strategies side by side, and rank them by cases averted."""
    chosen = begin(scenario, overrides)
    finish(es.strategies(chosen, cluster=cluster, checkpoint=out, progress=True), out, as_json)


def reproduce(
    paper: Annotated[str, Argument(metavar="PAPER", help="desouza, naether, sander or toroczkai.")],
    full: Annotated[
        bool, Option("--full", help="Go toward the paper's precision: up to an hour.")
    ] = False,
    out: Out = None,
    as_json: Json = False,
    cluster: ClusterAddress = None,
) -> None:
    """Make a paper's figures and tables again, beside the published values."""
    announce_compiling()
    finish(es.reproduce(paper, full=full, cluster=cluster, progress=True), out, as_json)


def example(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="The example to copy.")] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Copy it here, not to this folder.")
    ] = None,
    as_json: Json = False,
) -> None:
    """List the bundled scenarios, or copy one out to edit."""
    from epispace.examples.catalogue import catalogue

    if name is not None:
        path = es.example(name, out or ".")
        words = path.read_text("utf-8").splitlines()[1].lstrip("# ").split()
        command = " ".join(
            str(path.parent / w) if (path.parent / w).is_file() else w for w in words
        )
        print(
            json.dumps({"scenario": str(path)}) if as_json else f"Wrote {path}. Try:\n  {command}"
        )
    elif out is not None:
        raise es.EpispaceError(
            "`--out` needs an example to copy, like `epispace example office --out DIR`."
        )
    elif as_json:
        print(json.dumps({"examples": [{"name": k, "about": v} for k, v in catalogue().items()]}))
    else:
        width = max(map(len, catalogue())) + 2
        print(*(f"{key:<{width}}{about}" for key, about in catalogue().items()), sep="\n")
        print("\nCopy one to this folder with: epispace example NAME")


COMMANDS = (
    run,
    compare,
    sweep,
    strategies,
    counts.fit,
    counts.forecast,
    data.inspect,
    data.network,
    population,
    city.traffic,
    city.town,
    reproduce,
    example,
)


def _lean(scenario: "es.Scenario", out: Path | None) -> "es.Scenario":
    """Curves that would be neither shown nor stored need not be kept."""
    from epispace.scenario.scenario import scenario_spec

    options = scenario_spec(scenario).options
    if out is None and options.keep is None and not options.recorded:
        return scenario.replace({"run.keep": "summaries"})
    return scenario


def _pictured(scenario: "es.Scenario", out: Path | None) -> "es.Scenario":
    """A report shows the outbreak in space, wherever there is a space to show."""
    from epispace.running.planning.methods import Feature
    from epispace.running.planning.support import choose_method
    from epispace.scenario.scenario import scenario_spec

    spec = scenario_spec(scenario)
    with located(spec.place):
        can_film = Feature.SNAPSHOTS in choose_method(spec).features
    if out is None or not can_film:
        return scenario
    if spec.structure.cells and "x" not in spec.structure.axes | spec.structure.map_coordinates:
        return scenario
    if math.prod(map(len, spec.structure.axes.values())) > _MOST_PICTURED:
        return scenario
    return scenario.replace({"run.record": sorted({*spec.options.recorded, "snapshots"})})
