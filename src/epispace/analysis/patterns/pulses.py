"""What pattern do populations that chase and flee settle into?"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from epispace.analysis import setting
from epispace.analysis.answer import Answer, Table
from epispace.analysis.charts import Chart, Image, Series
from epispace.analysis.estimates import number
from epispace.analysis.patterns.pulse_shapes import KINDS, centres, classify, outruns
from epispace.analysis.stored import make_answer
from epispace.engines.common.problem import Arrays, Problem
from epispace.errors import EpispaceError, counted, listing, located
from epispace.running.planning import grids
from epispace.running.planning.jobs import Job, plan
from epispace.running.results.assumptions import assumptions
from epispace.running.results.notices import resolution_notices
from epispace.running.simulate import Subject
from epispace.running.workers.ensemble import Runner
from epispace.spaces.places.continuum import Domain
from epispace.spaces.space import Space

_TIMES = 1200
_GLANCE = 1 / 64  # of the time between two: one more look, just before the end
_MARKS = dict(zip(KINDS, ("U", "T", "", " P", "HC"), strict=True))


def pulses(
    model: Subject,
    space: Space | None = None,
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    cluster: Any = None,
    progress: bool = False,
    **options: Any,
) -> Answer:
    """Classify the later half of a run on a periodic line, and measure its velocity.

    Args:
        vary: Values to go over, as for `sweep`. Vary ``"run.seed"`` to find attractors that
            coexist.
        options: ``initial``, ``until``, ``seed``, ``step`` and ``threads``, as for `simulate`.

    Returns:
        An answer with the ``kind`` (uniform, transient, steady pulse, oscillating pulse, or
        splitting and merging), the ``velocity``, the number of ``pulses``, and each compartment's
        mean ``mass`` and last ``centre``. With ``vary``, ``points`` holds these.
    """
    scenario, noticed = setting.scenario_for(
        "pulses",
        model,
        space,
        options,
        kinds=("continuum",),
        takes=("until", "seed", "step", "threads", "method"),
    )
    with located(scenario.place):
        every = scenario.until / _TIMES
        chosen = replace(
            scenario.with_options(every=every, record="fields", keep=None, runs=1), path=None
        )
        grid = grids.checked_grid(vary, chosen) if vary is not None else {}
        planned, failures = (
            grids.plan_points(chosen, grid, stacked=False) if grid else ([plan(chosen)], {})
        )
        jobs = [job and _classified(job, keep_fields=not grid) for job in planned]
        found: dict[int, Arrays] = {}
        with Runner(scenario.options.threads, cluster, progress) as runner:
            for k, outcome in runner.each(jobs, "Solving"):
                if not isinstance(outcome, Exception):
                    found[k] = outcome.arrays
                elif grid:
                    failures[k] = grids.cause_of(outcome, chosen)
                else:
                    raise outcome
    names = scenario.model.compartments
    points = grids.points_of(grid)
    notices = {k: _doubts(job, found[k]) for k, job in enumerate(jobs) if job and k in found}
    noticed += grids.gathered_notices(grid, notices, failures) if grid else notices[0]
    assumed = assumptions(next(job for job in jobs if job))
    assumed = [line for line in assumed if not (grid and line.startswith("At time 0"))]
    attrs = setting.attributes(
        "pulses",
        scenario,
        [*assumed, "The first half of a run is left out as a transient."],
        noticed,
    )
    if grid:
        described = [
            {
                "parameters": point,
                **(_numbers(found[k], names) if k in found else {"kind": None, "velocity": None}),
                "failure": failures.get(k),
            }
            for k, point in enumerate(points)
        ]
        return _over_grid(grid, described, attrs)
    assert jobs[0] is not None
    return _single(jobs[0], found[0], attrs)


def _classified(job: Job, keep_fields: bool) -> Job:
    assert isinstance(job.geometry, Domain)
    grid = job.geometry.grid
    if len(grid.shape) > 1 or not grid.periodic[0]:
        raise EpispaceError(
            "pulses are measured on a periodic line. Give one `length`, and `periodic = true`."
        )
    reduce = partial(_reduce, grid.shape[0] * grid.steps[0], keep_fields)
    times = job.task.problem.times
    glance = times[-1] - _GLANCE * (times[-1] - times[-2])
    problem = replace(job.task.problem, times=np.insert(times, -1, glance))
    return replace(job, task=job.task._replace(problem=problem, reduce=reduce))


def _reduce(length: float, keep_fields: bool, arrays: Arrays, problem: Problem) -> Arrays:
    last_two = arrays["fields"][0, -2:].copy()
    fields = arrays["fields"][0, :-1]
    fields[-1] = last_two[1]  # in place of the glance, without a copy of all
    counts = np.delete(arrays["counts"], -2, axis=1)
    pattern = classify(np.delete(problem.times, -2), fields, length)
    found = {name: np.array([value]) for name, value in pattern._asdict().items()}
    found["outruns"] = np.array([outruns(last_two, _GLANCE, pattern.pulses)])
    found |= {
        "mass": counts[:, len(fields) // 2 :].mean(axis=1),
        "centre": centres(fields[-1:], length),
    }
    kept = (
        {"film": fields[None], "counts": counts, "centres": centres(fields, length)[None]}
        if keep_fields
        else {}
    )
    return found | kept | {"refinement": arrays["refinement"]}


def _doubts(job: Job, arrays: Arrays) -> list[str]:
    found = [*job.notices, *resolution_notices(job, arrays)]
    if arrays["outruns"][0]:
        found.append(
            f"The pulses move too far between the {_TIMES:,} times at which they are seen, so "
            "their kind and velocity may be wrong. Lower `run.until`."
        )
    if not arrays["settled"][0]:
        found.append(
            "The pattern is still changing, so its kind and velocity may not be final. Increase "
            "`run.until`."
        )
    return found


def _numbers(arrays: Arrays, names: tuple[str, ...]) -> dict[str, Any]:
    found = {name: arrays[name][0] for name in ("velocity", "pulses", "wobble", "settled")}
    each = {name: dict(zip(names, arrays[name][0], strict=True)) for name in ("mass", "centre")}
    return {"kind": KINDS[arrays["kind"][0]], **found, **each}


def _single(job: Job, arrays: Arrays, attrs: dict[str, Any]) -> Answer:
    names = job.scenario.model.compartments
    times = np.delete(job.task.problem.times, -2)
    numbers = _numbers(arrays, names)
    when = f"Time ({attrs['time_unit']}s)"
    data = xr.Dataset(
        {
            name: (("time", "compartment"), arrays[key][0])
            for name, key in (("mass", "counts"), ("centre", "centres"))
        }
        | {
            f"density_{name}": (("x", "time"), arrays["film"][0, :, k].T)
            for k, name in enumerate(names)
        },
        {"time": times, "compartment": np.array(names), **job.scenario.structure.axes},
        attrs,
    )
    kind = numbers["kind"]
    count = int(numbers["pulses"])
    verdict = {
        "uniform": "The populations become uniform, and no pulses form.",
        "transient": "Pulses form, and then fade: they are transient.",
        "splitting and merging": "Pulses keep splitting and merging, at no one velocity.",
    }.get(
        kind
    ) or f"The populations form {counted(count, kind)}, moving at {number(numbers['velocity'])}."
    rows = [
        [name, number(numbers["mass"][name], 4), number(numbers["centre"][name])] for name in names
    ]
    charts = [
        Chart(
            f"density_{n}",
            f"{n} in space and time",
            "x",
            when,
            image=Image(f"density_{n}", "Density", "Greys"),
        )
        for n in names
    ]
    masses = [Series(name, times, data["mass"][:, k], colour=name) for k, name in enumerate(names)]
    charts.append(Chart("mass", "The mass of each compartment", when, "Individuals", masses))
    table = Table("Compartments", ["", "Mean mass", "Centre of mass at the end"], rows)
    return make_answer(data, verdict, numbers, tables=[table], charts=charts)


def _label(point: dict[str, Any], *, signed: bool) -> str:
    if point["kind"] is None:
        return "failed"
    velocity = point["velocity"] if signed else abs(point["velocity"])
    return ("" if math.isnan(velocity) else f"{velocity:.2f}") + _MARKS[point["kind"]]


def _over_grid(grid: grids.Grid, points: list[dict[str, Any]], attrs: dict[str, Any]) -> Answer:
    keys = [key for key in grid if key != "run.seed"]
    cells = defaultdict(list)
    for point in points:
        cells[tuple(str(point["parameters"][key]) for key in keys)].append(point)
    # Runs share an attractor when they are of one kind, with as many pulses.
    attractors = {
        at: {(p["kind"], p.get("pulses")): p for p in group if p["kind"]}
        for at, group in cells.items()
    }
    coexisting = [
        dict(zip(keys, at, strict=True)) for at, found in attractors.items() if len(found) > 1
    ]
    text = {
        at: " / ".join(sorted(_label(p, signed=len(cells[at]) == 1) for p in found.values()))
        or "failed"
        for at, found in attractors.items()
    }
    caption = (
        "A number is a pulse's velocity, and P marks one that oscillates. HC: splitting and "
        "merging. T: transient. U: uniform."
    )
    if len(keys) == 2:
        rows = [
            [
                f"{a:.4g}" if isinstance(a, float) else str(a),
                *(text[str(a), str(b)] for b in grid[keys[1]]),
            ]
            for a in grid[keys[0]]
        ]
        columns = [
            " \\ ".join(keys),
            *(f"{b:.4g}" if isinstance(b, float) else str(b) for b in grid[keys[1]]),
        ]
        slash = " A slash parts attractors that coexist." if coexisting else ""
        table = Table("Patterns", columns, rows, caption + slash)
    else:
        rows = [
            [
                grids.describe_point(p["parameters"]),
                p["kind"] or "failed",
                str(p.get("pulses", "")),
                number(p["velocity"] or math.nan),
            ]
            for p in points
        ]
        table = Table("Patterns", ["Point", "Kind", "Pulses", "Velocity"], rows)
    shape = [len(values) for values in grid.values()]
    velocity = np.array([p["velocity"] for p in points], float).reshape(shape)
    data = xr.Dataset(
        {
            "kind": (list(grid), np.array([p["kind"] or "" for p in points]).reshape(shape)),
            "velocity": (list(grid), velocity),
        },
        {key: grids.coordinate(values) for key, values in grid.items()},
        attrs,
    )
    charts = []
    if len(keys) == 2 and all(data[key].dtype.kind in "if" for key in keys):
        speeds = abs(data["velocity"])
        data["speed"] = (
            speeds.sum("run.seed") / speeds.count("run.seed") if "run.seed" in grid else speeds
        ).transpose(*keys)
        charts.append(
            Chart(
                "speed",
                "Speed of the pulses",
                keys[0],
                keys[1],
                caption="Blank where there is no one velocity.",
                image=Image("speed", "Speed"),
            )
        )
    elif data[first := (keys or list(grid))[0]].dtype.kind in "if":
        of_kind = {kind: [p for p in points if p["kind"] == kind] for kind in KINDS[2:4]}
        series = [
            Series(
                kind,
                [p["parameters"][first] for p in these],
                [abs(p["velocity"]) for p in these],
                "o",
                colour=k + 1,
            )
            for k, (kind, these) in enumerate(of_kind.items())
            if these
        ]
        charts.append(Chart("speed", "Speed of the pulses", first, "Speed", series))
    tally = listing(
        f"{count} {kind or 'failed'}"
        for kind, count in Counter(p["kind"] for p in points).most_common()
    )
    where = f" at {counted(len(coexisting), 'point')}" if keys else ""
    rivals = [p for found in attractors.values() if len(found) > 1 for p in found.values()]
    verb = "coexist" if all(p["settled"] for p in rivals) else "may coexist"
    together = f"; attractors {verb}{where}" if coexisting else ""
    numbers = {
        "points": points,
        "coexisting": coexisting,
        "failed": sum(p["kind"] is None for p in points),
    }
    return make_answer(
        data,
        f"Of {counted(len(points), 'run')}: {tally}{together}.",
        numbers,
        tables=[table],
        charts=charts,
    )
