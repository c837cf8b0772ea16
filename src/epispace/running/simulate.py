"""Runs one scenario."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import xarray as xr

from epispace.model.model import Model
from epispace.model.units import Duration
from epispace.running.planning.jobs import plan
from epispace.running.planning.support import choose_method
from epispace.running.results.batches import with_batches
from epispace.running.results.breakdown import with_breakdown
from epispace.running.results.dataset import to_dataset
from epispace.running.results.sites import with_sites
from epispace.running.results.snapshots import snapshots
from epispace.running.resuming import Path, holding, open_store, seeded_for, stored_notices
from epispace.running.room import require_room
from epispace.running.workers.ensemble import Runner
from epispace.scenario.initial import Initial
from epispace.scenario.interventions import Interventions
from epispace.scenario.scenario import Scenario, as_scenario
from epispace.scenario.spec import ScenarioSpec
from epispace.spaces.space import Space

Subject = Model | Scenario | Path


def simulate(
    model: Subject,
    space: Space | None = None,
    *,
    initial: Initial | xr.Dataset | Path | None = None,
    interventions: Interventions | None = None,
    until: Duration | dt.date | None = None,
    start: dt.date | str | None = None,
    runs: int | None = None,
    seed: int | None = None,
    method: str | None = None,
    every: Duration | None = None,
    step: Duration | None = None,
    record: str | Sequence[str] | None = None,
    keep: Literal["curves", "summaries"] | None = None,
    major: float | None = None,
    threads: int | None = None,
    cluster: Any = None,
    checkpoint: Path | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Run a model on a space. Run k depends on the scenario, the seed and k alone.

    Args:
        model: A `Model`; or a scenario or its path, whose keys the other arguments override.
        space: Who meets whom.
        initial: Who starts where, such as ``{"I": 1}`` or
            ``{"I": {"fraction": 0.1, "where": "age < 12"}}``. Or an earlier result, or its path:
            run k then goes on from its run k, with the clock running.
        interventions: What is done, to whom and when, each like ``{"action": "move", "from": "S",
            "to": "R", "fraction": 0.3, "at": 10}``.
        until: When the runs end.
        start: The date of time 0. With it, any time may be a date, and the result has dates.
        runs: How many to make; 1 unless given.
        seed: Drawn, and kept in the result's attributes, unless given.
        method: Stochastic: ``"exact"`` (Gillespie, or event-driven), ``"binomial"`` (chain
            binomial) or ``"langevin"``. Or ODEs and PDEs: ``"deterministic"`` or ``"pair"``. The
            space's first method unless given.
        every: The spacing of the result's times; a round number that gives up to 500 unless given.
        step: The time step of a method that has one.
        record: ``"fields"`` adds the state in space, ``"events"`` who infected whom, and
            ``"snapshots"`` the state in space of one typical run, for the report's pictures.
        keep: ``"summaries"`` keeps outcomes, means and quantile bands in place of every curve.
        major: The attack rate (cases / population) that a major outbreak passes; 0.1 unless given.
        threads: How many to use; unless given, as many as the CPU quota and the memory allow.
        cluster: A Dask client, or a scheduler's address, to run on in place of threads.
        checkpoint: A folder that keeps finished runs, so that the same call can carry on.
        progress: Show a progress bar, if there is a terminal.

    Returns:
        ``counts(run, time, compartment)``, the cumulative ``flows(run, time, transition)``, and
        for each run ``final``, ``cases``, ``peak`` and ``peak_time``.
    """
    given: dict[str, Any] = {
        "initial": initial,
        "interventions": interventions,
        "until": until,
        "start": start,
        "runs": runs,
        "seed": seed,
        "method": method,
    }
    given |= {"every": every, "step": step, "record": record, "keep": keep, "major": major}
    with holding(checkpoint) as folder:
        scenario = seeded_for(as_scenario(model, space, {**given, "threads": threads}), folder)
        job = with_batches(with_breakdown(with_sites(plan(scenario))))
        require_room([job])
        store = open_store(folder, scenario, [job], command="run")
        with Runner(scenario.options.threads, cluster, progress) as runner:
            arrays = runner.all([job], "Running", store)[0].arrays
            if "snapshots" in scenario.options.recorded:
                arrays |= snapshots(job, arrays, runner)
    return to_dataset(replace(job, notices=(*stored_notices(store), *job.notices)), arrays)


def summaries_only(scenario: ScenarioSpec, default_runs: int) -> tuple[ScenarioSpec, list[str]]:
    """For ensembles that are set side by side; with a notice if the scenario asked for more."""
    options = scenario.options
    noticed = []
    if options.recorded or options.keep == "curves":
        noticed.append(
            "Only summaries are kept here; `run.record` and `run.keep` are for the command `run`, "
            'and `sweep` takes `run.keep` and `record = "fields"`.'
        )
    runs = options.runs if "runs" in options.model_fields_set else default_runs
    runs = runs if choose_method(scenario.with_options(record=[])).stochastic else options.runs
    return scenario.with_options(keep="summaries", record=[], runs=runs), noticed
