"""How much of the variance of an outbreak's outcomes is due to each uncertain input."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.stats import qmc

from epispace._arrays import Floats
from epispace._memory import require_memory
from epispace.analysis.answer import Answer, Table
from epispace.analysis.charts import Bars, Chart, Series
from epispace.analysis.estimates import NONE, percent
from epispace.analysis.inference.priors import at_medians
from epispace.analysis.inference.unknowns import checked_bounds
from epispace.analysis.sensitivity.indices import Indices, indices_of
from epispace.analysis.sensitivity.points import Points
from epispace.analysis.setting import attributes, random_for, refuse_unused, was_given
from epispace.analysis.stored import make_answer
from epispace.analysis.summaries.outcomes import MEASURES
from epispace.errors import EpispaceError, counted, listing, located, whole_number
from epispace.model.uncertain import Uncertain, between
from epispace.running.planning.jobs import Job, plan
from epispace.running.planning.support import choose_method
from epispace.running.results.assumptions import assumptions
from epispace.running.resuming import Path, holding, open_store, seeded_for, stored_notices
from epispace.running.simulate import Subject
from epispace.running.workers.ensemble import Runner
from epispace.scenario.scenario import as_scenario
from epispace.scenario.sections import full_key
from epispace.scenario.spec import ScenarioSpec
from epispace.spaces.space import Space

_SAMPLES, _RUNS = 1024, 8
_ERRANDS = 32
_MOST_DOTS = 600


def sensitivity(
    model: Subject,
    space: Space | None = None,
    *,
    vary: Mapping[str, Sequence[float]] | None = None,
    samples: int | None = None,
    cluster: Any = None,
    checkpoint: Path | None = None,
    progress: bool = False,
    **options: Any,
) -> Answer:
    """Find the Sobol indices of the cases, the peak and its time.

    Args:
        vary: A low and a high value for parameters or other keys, like ``{"beta": (0.2, 0.6)}``,
            between which each is uniform. The scenario's uncertain parameters vary too.
        samples: The rows of each matrix of the design, a power of two; 1,024 unless given. There
            are two matrices more than inputs.
        options: As for `simulate`. ``runs`` are those at each point: 8 unless given here.

    Returns:
        An answer with the ``indices`` of the cases: for each input ``first`` and ``total``, with
        ``first_low``, ``first_high`` and so on. They are shares of the variance of the mean
        outcome. ``noise`` is the share of a single run's variance that is chance. ``outcomes``
        has the same for each outcome.
    """
    with holding(checkpoint) as folder:
        scenario = seeded_for(as_scenario(model, space, options), folder)
        refuse_unused("sensitivity", ("every", "record", "keep", "major"), options, scenario)
        with located(scenario.place):
            inputs = _inputs(vary, scenario)
            rows = whole_number(
                "samples", _SAMPLES if samples is None else samples, least=16, most=2**24
            )
            if rows & (rows - 1):
                raise EpispaceError(
                    f"`samples` is {rows}, but a Sobol sequence needs a power of two, such as "
                    f"{2 ** math.ceil(math.log2(rows))}."
                )
            job, noticed = _planned(at_medians(scenario), was_given("runs", options, scenario))
            size = rows * (len(inputs) + 2)
            require_memory(
                100.0 * size * (job.runs + len(inputs)), f"{size:,} points", "Lower `samples`."
            )
            design = _design(inputs, rows, scenario)
            work = {"vary": {key: each.words for key, each in inputs.items()}, "samples": rows}
            store = open_store(
                folder, job.scenario, [], command="sensitivity", each=job.runs, **work
            )
            count = min(_ERRANDS, rows)
            errand = Points(job.scenario, list(inputs), design, rows // count, job.runs)
            with Runner(scenario.options.threads, cluster, progress) as runner:
                made = runner.errands(store).run(
                    errand, count, rows // count, f"Running {size:,} points"
                )
    outcomes = np.concatenate([each["outcomes"] for each in made], axis=2)
    if unfinished := sum(float(each["unfinished"]) for each in made):
        noticed.append(
            f"{percent(unfinished / size / job.runs)} of the runs still had infections at the end, "
            "so the indices are of the outbreak so far."
        )
    return _answer(_Study(scenario, job, inputs, design, outcomes), noticed + stored_notices(store))


def _inputs(vary: Any, scenario: ScenarioSpec) -> dict[str, Uncertain]:
    if not isinstance(vary, Mapping | None):
        raise EpispaceError('`vary` must give each key its range, like {"beta": (0.2, 0.6)}.')
    found, paths = {}, []
    for key, ends in (vary or {}).items():
        paths.append(path := full_key(key, scenario.sections()))
        if path[0] in ("run", "compare", "strategies") or paths.count(path) > 1:
            raise EpispaceError(
                f"`{key}` cannot be varied here. Name each once: a parameter, or a number under "
                "`initial`, `interventions` or `space`."
            )
        found[key] = between(*checked_bounds(key, ends))
    for name, each in scenario.model.uncertain.items():
        if ["parameters", name] in (path[:2] for path in paths):
            continue
        if each.draws is not None:
            raise EpispaceError(
                f"{name} comes from a posterior, whose values go together, and Sobol indices are "
                f"for independent ones. Give it a range, like `--vary {name}=LOW:HIGH`."
            )
        found[name] = each
    if not found:
        raise EpispaceError("nothing varies. Give ranges, like `--vary beta=0.2:0.6`.")
    return found


def _planned(scenario: ScenarioSpec, has_runs: bool) -> tuple[Job, list[str]]:
    if not scenario.model.infected:
        raise EpispaceError("no compartment counts as infected. Set `infected` in the model.")
    noticed = ["The scenario's strategies are not applied here."] * bool(scenario.strategies)
    runs = scenario.options.runs if has_runs else _RUNS
    if not choose_method(scenario.with_options(record=[])).stochastic:
        noticed += ["Equations make one run at each point."] * (has_runs and runs > 1)
        runs = 1
    elif runs % 2:
        noticed.append(f"The runs at each point are in two halves, so there are {runs + 1}.")
        runs += 1
    whole = scenario.until - scenario.begins
    lean = replace(scenario, strategies={}).with_options(
        runs=runs, every=whole, record=[], keep=None
    )
    return plan(lean), noticed


def _design(inputs: Mapping[str, Uncertain], rows: int, scenario: ScenarioSpec) -> Floats:
    """[matrix, row, input]."""
    size = len(inputs)
    shares = qmc.Sobol(2 * size, bits=52, rng=random_for(scenario)).random(rows).clip(1e-15, None)
    one, other = shares[:, :size], shares[:, size:]
    shares = np.stack(
        [one, other, *(np.where(np.arange(size) == k, other, one) for k in range(size))]
    )
    return np.stack([each.at(shares[..., k]) for k, each in enumerate(inputs.values())], axis=2)


@dataclass(frozen=True)
class _Study:
    scenario: ScenarioSpec
    job: Job
    inputs: Mapping[str, Uncertain]
    design: Floats
    outcomes: Floats  # [outcome, matrix, row, run]


def _answer(study: _Study, noticed: list[str]) -> Answer:
    names, job, random = list(study.inputs), study.job, random_for(study.scenario)
    found = {
        key: indices_of(each, random) for key, each in zip(MEASURES, study.outcomes, strict=True)
    }
    numbers = {key: _numbers(names, each) for key, each in found.items()}
    cases, is_noisy = found["cases"], job.task.method.stochastic
    if np.isnan(cases.total[0]).any():
        verdict = "The mean cases are not shown to depend on any of these."
    else:
        most = int(cases.total[0].argmax())
        verdict = (
            f"{names[most]} matters most: it explains {percent(max(cases.first[0, most], 0))} of "
            f"the variance of the {'mean ' * is_noisy}cases alone, and "
            f"{percent(cases.total[0, most])} with the others."
        )
        if (width := np.max([np.diff(each[1:], axis=0) for each in cases[:2]])) > 0.3:
            cure = "`samples`" + " or `run.runs`" * is_noisy
            noticed.append(f"An interval is {width:.2g} wide. Increase {cure}.")
    if is_noisy:
        verdict += f" Chance makes {percent(cases.noise[0])} of the variance among single runs."
    ranges = listing(f"{name} {each.words}" for name, each in study.inputs.items())
    assumed = [f"The inputs are independent: {ranges}.", *assumptions(job)]
    ends = ("outcome", "end", "input")
    data = xr.Dataset(
        {
            key: (ends, np.array([getattr(e, key) for e in found.values()]))
            for key in ("first", "total")
        }
        | {"noise": (ends[:2], np.array([each.noise for each in found.values()]))}
        | {"design": (("point", "input"), study.design.reshape(-1, len(names)))}
        | {
            key: ("point", each.mean(axis=2).ravel())
            for key, each in zip(MEASURES, study.outcomes, strict=True)
        },
        {"outcome": list(MEASURES), "end": ["value", "low", "high"], "input": np.array(names)},
        attributes("sensitivity", study.scenario, assumed, [*job.notices, *noticed]),
    )
    points = data.sizes["point"]
    return make_answer(
        data,
        verdict,
        {
            **numbers["cases"],
            "outcomes": numbers,
            "samples": study.design.shape[1],
            "runs": job.runs,
        },
        tables=[_table(key, names, each, is_noisy) for key, each in found.items()],
        charts=_charts(study, cases),
        lead=f"{counted(job.runs, 'run')} at each of {points:,} points, by the "
        f"{job.task.method.name} method.",
    )


def _numbers(names: list[str], found: Indices) -> dict[str, Any]:
    def ends(key: str, values: Floats) -> dict[str, float]:
        return dict(zip((key, f"{key}_low", f"{key}_high"), values, strict=True))

    indices = {
        name: ends("first", found.first[:, k]) | ends("total", found.total[:, k])
        for k, name in enumerate(names)
    }
    return {"indices": indices, **ends("noise", found.noise), "variance": found.variance}


def _table(outcome: str, names: list[str], found: Indices, is_noisy: bool) -> Table:
    def cell(values: Floats) -> str:
        return (
            NONE
            if np.isnan(values[0])
            else "{:.3f} ({:.3f} to {:.3f})".format(*values.round(3) + 0)
        )

    order = np.argsort(-found.total[0], kind="stable")
    rows = [[names[k], cell(found.first[:, k]), cell(found.total[:, k])] for k in order]
    caption = (
        f"Apart from these, chance makes {cell(found.noise)} of a single run's variance." * is_noisy
    )
    if outcome == "cases":
        caption = (
            "Shares of the variance, with 95% intervals: of each input alone, and with all that it "
            f"does together with others. {caption}"
        )
    return Table(MEASURES[outcome], ["", "First order", "Total"], rows, caption.strip())


def _charts(study: _Study, cases: Indices) -> list[Chart]:
    names, charts = list(study.inputs), []
    order = np.argsort(-cases.total[0], kind="stable")
    titles = {"total": "Total indices of the cases", "first": "First-order indices of the cases"}
    for key, title in titles.items() if np.isfinite(cases.total).all() else ():
        bars = Bars([names[k] for k in order], *getattr(cases, key)[:, order].tolist())
        caption = "The lines are 95% intervals."
        charts.append(Chart(key, title, "Share of the variance", "", caption=caption, bars=bars))
    for k in order[:4]:
        means = study.outcomes[0, 0, :_MOST_DOTS].mean(axis=1)
        dots = Series("", study.design[0, :_MOST_DOTS, k], means, "o", colour=0)
        caption = "Each dot is a point at which the other inputs vary too."
        charts.append(
            Chart(f"cases_{k + 1}", f"Cases against {names[k]}", names[k], "Cases", [dots], caption)
        )
    return charts
