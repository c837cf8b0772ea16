"""How fast will it come?"""

import math
from typing import Any

import numpy as np
import xarray as xr

from epispace._arrays import Floats
from epispace.analysis import setting
from epispace.analysis.answer import Answer, Table
from epispace.analysis.charts import Chart, Series
from epispace.analysis.estimates import number, with_error
from epispace.analysis.fronts import tracking
from epispace.analysis.fronts.following import followed
from epispace.analysis.fronts.marginal import predict
from epispace.analysis.fronts.speed import Speed, measure_speed
from epispace.analysis.stored import make_answer
from epispace.engines.common.problem import Arrays
from epispace.errors import EpispaceError, counted, located
from epispace.running.planning.jobs import Job
from epispace.running.results.assumptions import assumptions
from epispace.running.results.notices import resolution_notices
from epispace.running.simulate import Subject
from epispace.running.workers.ensemble import Runner
from epispace.spaces.space import Space


def front(
    model: Subject,
    space: Space | None = None,
    *,
    cluster: Any = None,
    progress: bool = False,
    **options: Any,
) -> Answer:
    """Measure the front that spreads from first cases in one place: a line, or a point.

    Args:
        options: As for `simulate`, but ``runs`` is 8 unless given.

    Returns:
        An answer with the ``speed`` (None if the front dies) and its ``error``; the ``predicted``
        speed of marginal stability, and that ``corrected`` for a finite number in each patch; and
        the ``roughness``. Its data hold the ``position`` in time and the two ``profile``s.
    """
    scenario, noticed = setting.scenario_for(
        "front",
        model,
        space,
        options,
        kinds=("lattice", "patches", "continuum"),
        takes=("until", "runs", "seed", "method", "step", "threads"),
    )
    unit = scenario.model.time_unit
    with located(scenario.place):
        if not scenario.model.infected:
            raise EpispaceError("no compartment counts as infected. Set `infected` in the model.")
        runs = setting.runs_of(scenario, 8, 1, noticed)
        with Runner(scenario.options.threads, cluster, progress) as runner:
            job, arrays = followed(scenario.with_options(runs=runs), runner)
        if (arrays["fate"] == tracking.SCATTERED).all():
            raise EpispaceError(
                "a front needs first cases in one place, and these are scattered. Place them with "
                '`where`, like `I = {fraction = 1, where = "x < 1"}`.'
            )
    times = tracking.frame_times(job)
    speed = measure_speed(times, arrays, job.task.method.stochastic)
    predicted = predict(job)
    noticed += [
        *job.notices,
        *resolution_notices(job, arrays),
        *_fates(arrays, times, speed),
    ]
    if job.task.method.stochastic and np.isfinite(speed.of_runs).sum() == 1:
        noticed.append(
            "The speed is that of one run, so its error leaves out how runs differ. Increase "
            "`run.runs`."
        )
    if predicted.remark:
        noticed.append(predicted.remark)
    used = np.isfinite(speed.of_runs) | math.isnan(speed.value)
    planar = bool(arrays["planar"][used].all())
    assumed = assumptions(job)
    assumed.append(
        f"The front is {'straight' if planar else 'round'}. Its position is the mean, over "
        f"{'rows' if planar else 'directions'}, of the farthest point at 30% of the wave's height."
    )
    assumed.append(
        "The speed is fitted to the later half of its course, allowing for the logarithmic lag "
        "where there is one."
    )
    data = xr.Dataset(
        {name: ("time", arrays[name][used].mean(axis=0)) for name in ("position", "roughness")}
        | {"speed": ("run", speed.of_runs)},
        {"time": times, "run": np.arange(job.runs)},
        setting.attributes("front", scenario, assumed, noticed),
    )
    course = Series("", times, data["position"], colour=1)
    charts = [
        Chart(
            "position",
            "The front's position",
            f"Time ({unit}s)",
            "Distance from the seed",
            [course],
        )
    ]
    if planar and math.isfinite(speed.value):
        data["profile"] = _profile(arrays["profiles"][used], float(arrays["cell"][used][0]))
        lines = [
            Series(
                f"{name} averaging",
                data["distance"],
                data["profile"].sel(averaging=name),
                line,
                colour=k,
            )
            for k, (name, line) in enumerate([("global", "-"), ("local", "--")])
        ]
        caption = (
            "Global: rows are averaged as they lie. Local: each row is first shifted to its own "
            "front."
        )
        charts.append(
            Chart(
                "profile",
                "The wave",
                "Distance ahead of the front",
                "Share infected",
                lines,
                caption,
            )
        )
    widths = data["roughness"].dropna("time").values
    roughness = float(widths[len(widths) // 2 :].mean()) if len(widths) else math.nan
    if roughness > 1e-6:
        width = Series("", times, data["roughness"], colour=1)
        charts.append(
            Chart(
                "roughness",
                "Roughness",
                f"Time ({unit}s)",
                "Spread of the position",
                [width],
                "The standard deviation along the front.",
            )
        )
    rows = [
        ["Measured", with_error(speed.value, speed.error)],
        ["Marginal stability", number(predicted.speed, 5)],
    ]
    if math.isfinite(predicted.corrected):
        is_small = predicted.corrected > 0.75 * predicted.speed
        corrected = number(predicted.corrected, 4) if is_small else "too few in a patch for it"
        rows.append(["With Brunet and Derrida's correction", corrected])
    places = tracking.terrain_of(scenario.space, True).places
    if places and places[2]:
        distance = "km"
    elif scenario.structure.family == "lattice":
        distance = "sites"
    else:
        distance = "units of length"
    verdict = f"The front moves at {with_error(speed.value, speed.error)} {distance} per {unit}."
    if math.isnan(speed.value):
        verdict = _without_a_speed(job, arrays)
    numbers = {
        "speed": speed.value,
        "error": speed.error,
        "predicted": predicted.speed,
        "corrected": predicted.corrected,
    }
    numbers |= {"steepness": predicted.steepness, "roughness": roughness}
    numbers |= {
        name: int((arrays["fate"] == fate).sum())
        for name, fate in (("died", tracking.DIED), ("reached_edge", tracking.AT_EDGE))
    }
    return make_answer(
        data,
        verdict,
        numbers,
        tables=[Table("Speed", ["", f"{distance} per {unit}"], rows)],
        charts=charts,
    )


def _without_a_speed(job: Job, arrays: Arrays) -> str:
    if (arrays["fate"] == tracking.AT_EDGE).any():
        return "The front reaches the edge too soon to be timed."
    left = arrays["final"] @ job.task.problem.tables.infected
    is_alive = left > 0 if job.task.method.whole else left >= 0.5 * arrays["peak"]
    if is_alive.any():
        until = job.task.problem.times[-1]
        return f"No front is advancing at time {until:g}, though infection remains."
    return "The front dies out."


def _fates(arrays: Arrays, times: Floats, speed: Speed) -> list[str]:
    found = []
    fates = arrays["fate"]

    def among(count: int) -> str:
        return f" in {count:,} of {counted(len(fates), 'run')}" if len(fates) > 1 else ""

    if died := int((fates == tracking.DIED).sum()):
        others = " The others are measured." if died < len(fates) else ""
        found.append(f"The front died{among(died)}.{others}")
    if at_edge := int((fates == tracking.AT_EDGE).sum()):
        when = times[np.isfinite(arrays["position"][fates == tracking.AT_EDGE]).sum(axis=1).min()]
        found.append(
            f"The front reached the edge or met itself{among(at_edge)}, from time {when:.4g}. "
            "Only its course before that is used; a longer space or a shorter `run.until` would "
            "use all."
        )
    if speed.acceleration > 0.2 and speed.acceleration * speed.value > speed.error:
        found.append(
            f"The front is still speeding up, by {speed.acceleration:.0%} across the fit, so the "
            "speed is not its final one."
        )
    return found


def _profile(profiles: Floats, cell: float) -> xr.DataArray:
    """The mean over runs, cut to where the wave is."""
    counts = np.isfinite(profiles).sum(axis=0)
    mean = np.nansum(profiles, axis=0) / np.where(counts, counts, np.nan)
    distance = cell * (np.arange(mean.shape[1]) - tracking.front_place(mean.shape[1]))
    shown = np.flatnonzero(np.nan_to_num(mean).max(axis=0) > 1e-3 * np.nan_to_num(mean).max())
    part = slice(max(shown.min(initial=mean.shape[1]) - 3, 0), shown.max(initial=0) + 4)
    return xr.DataArray(
        mean[:, part], {"averaging": np.array(["global", "local"]), "distance": distance[part]}
    )
