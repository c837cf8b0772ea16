"""Will it come in waves? Correlations and the spectrum from runs, beside linear-noise theory.

Around a stable steady state with Jacobian J and noise matrix D, the covariance C solves
J C + C Jᵀ + D = 0, correlations decay as exp(J t) C, and the spectrum is
(J + iω)⁻¹ D (J + iω)⁻ᴴ (Alonso, McKane & Pascual, 2007).
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.linalg import expm, solve_continuous_lyapunov
from scipy.ndimage import gaussian_filter1d
from scipy.signal import fftconvolve, periodogram

from epispace._arrays import Floats
from epispace._memory import require_memory
from epispace.analysis import setting
from epispace.analysis.answer import Answer, Table
from epispace.analysis.charts import Chart, Series
from epispace.analysis.critical.seeding import resampled_means, value_and_error
from epispace.analysis.estimates import number, with_error
from epispace.analysis.patterns.stability import rate_equations
from epispace.analysis.patterns.steady_states import RateEquations
from epispace.analysis.periods import infectious_time
from epispace.analysis.stored import make_answer
from epispace.errors import EpispaceError, counted, listing, located
from epispace.running.planning.first_cases import why_no_outbreak
from epispace.running.planning.jobs import plan
from epispace.running.results.assumptions import assumptions
from epispace.running.simulate import Subject
from epispace.running.workers.ensemble import Runner
from epispace.spaces.space import Space

_SAMPLES, _MOST_SAMPLES = 2560, 2**16
_TRANSIENT = 0.2  # the share of each run that is left out
_LEAST_RECORDS = 16


class Theory(NamedTuple):
    values: Floats
    sd: float
    correlations: Floats  # [lag, compartment]
    spectrum: Floats
    period: float  # at the peak of the spectrum
    eigenvalue_period: float


def oscillations(
    model: Subject,
    space: Space | None = None,
    *,
    cluster: Any = None,
    progress: bool = False,
    **options: Any,
) -> Answer:
    """Measure the waves of an endemic disease, over the runs in which it survives.

    Args:
        options: As for `simulate`, but ``runs`` is 64 unless given. ``until`` should span dozens
            of periods. The times of the samples are chosen here, whatever ``every`` is.

    Returns:
        An answer with the ``period`` at the peak of the spectrum of the infected (None if there is
        no peak) and its ``error``, their ``mean`` and ``sd``, and the ``predicted`` period, with
        the rest of that theory in ``linear_noise``.
    """
    takes = ("until", "runs", "seed", "method", "every", "step", "threads")
    scenario, noticed = setting.scenario_for("oscillations", model, space, options, takes=takes)
    with located(scenario.place):
        names = scenario.model.compartments
        given = scenario.options
        infected = np.isin(names, scenario.model.infected)
        if not infected.any():
            raise EpispaceError("no compartment counts as infected. Set `infected` in the model.")
        until = scenario.until
        runs = setting.runs_of(scenario, 64, 1, noticed)
        every = _spacing(until, infectious_time(scenario.model))
        if given.every is not None:
            noticed.append(
                f"`oscillations` has no use for `every` in [run]: it samples every {every:.4g}."
            )
        job = plan(
            replace(scenario.with_options(runs=runs, every=every, record=[], keep=None), path=None)
        )
        if not job.task.method.stochastic:
            raise EpispaceError(
                f"the {job.task.method.name} method has no noise to drive waves. Use a stochastic "
                "method, or `analyze stability` for the ODEs."
            )
        samples = len(job.task.problem.times)
        require_memory(
            8 * runs * samples * (3 * len(names) + len(job.task.problem.tables.source) + 4),
            f"the spectra of {counted(runs, 'run')} of {samples:,} times",
            "Make fewer runs.",
        )
        with Runner(given.threads, cluster, progress) as runner:
            counts = runner.all([job], "Running")[0].arrays["counts"]
        times = job.task.problem.times
        survived = counts[:, -1] @ infected > 0
        if not survived.any() and (causes := why_no_outbreak(job.scenario, job.start)):
            raise EpispaceError(f"there are no waves to measure. {' '.join(causes)}")
        records = _records(counts[survived, int(_TRANSIENT * len(times)) : -1].astype(float), runs)
    spacing = float(times[1])
    signal = records @ infected
    mean, sd = float(signal.mean()), float(signal.std())
    frequency, powers = periodogram(signal - mean, 1 / spacing, window="hann", detrend=False)
    spectrum = resampled_means(powers[:, 1:], setting.random_for(scenario))
    frequency = frequency[1:]
    period, error = value_and_error(1 / _peak(frequency, spectrum))
    lags, correlations = _correlations(records, infected, spacing, period)
    try:
        theory = _linear_noise(rate_equations(scenario), lags, frequency)
    except EpispaceError:
        theory = None
    if theory is None:
        noticed.append("The ODEs have no stable endemic state, so there is no prediction.")
    elif strata := scenario.structure.strata:
        lost = ["the contact matrix"] * (strata.contact is not None)
        lost += ["ageing"] * (strata.ageing is not None) + setting.travel_of(strata)
        noticed.append(f"The runs have {listing(lost)}, but the prediction is well mixed.")
    elif scenario.structure.is_directed:
        noticed.append("The runs have directed links, but the prediction is well mixed.")
    if not survived.all():
        noticed.append(
            f"{counted(int((~survived).sum()), 'run')} of {runs:,} died out; the rest are used."
        )
    if period > signal.shape[1] * spacing / 8:
        noticed.append("The runs hold few periods, so the period is rough. Increase `run.until`.")
    if period < 6 * spacing or spacing > 1.01 * infectious_time(scenario.model):
        noticed.append(
            f"The samples are {spacing:.4g} apart, so they miss waves of under {6 * spacing:.3g} "
            "or mistake their period. Lower `run.until`, and make more runs."
        )
    assumed = assumptions(job)
    assumed.append(f"The first {_TRANSIENT:.0%} of each run is left out as a transient.")
    assumed.append("The period is that of the peak of the spectrum of the infected.")
    assumed.append(f"The runs are sampled every {spacing:.4g}.")
    if scenario.structure.family != "well-mixed":
        assumed.append("The prediction is for a well-mixed population with the same mean contacts.")
    data = xr.Dataset(
        {
            "correlation": (("lag", "compartment"), correlations),
            "spectrum": ("frequency", spectrum[0]),
        },
        {"lag": lags, "compartment": np.array(names), "frequency": frequency},
        setting.attributes("oscillations", scenario, assumed, [*noticed, *job.notices]),
    )
    predicted = dict.fromkeys(("period", "eigenvalue_period", "mean", "sd"), math.nan)
    if theory:
        data["predicted_correlation"] = ("lag", "compartment"), theory.correlations
        data["predicted_spectrum"] = "frequency", theory.spectrum
        predicted = {"period": theory.period, "eigenvalue_period": theory.eigenvalue_period}
        predicted |= {"mean": float(theory.values @ infected), "sd": theory.sd}
    unit = scenario.model.time_unit
    rows = [
        ["Period, at the spectrum's peak", with_error(period, error), number(predicted["period"])],
        ["Period, from the eigenvalues", number(math.nan), number(predicted["eigenvalue_period"])],
        ["Mean number infected", number(mean, 4), number(predicted["mean"], 4)],
        ["Its standard deviation", number(sd), number(predicted["sd"])],
    ]
    verdict = "The runs show no regular waves: the spectrum of the infected has no clear peak."
    if not math.isnan(period):
        verdict = f"The disease comes in waves, every {with_error(period, error)} {unit}s."
    sample = Series("", times, counts[survived][0] @ infected, colour=scenario.model.infected[-1])
    shown = (
        _TRANSIENT * until,
        min(_TRANSIENT * until + 12 * period, until) if period > 0 else until,
    )
    return make_answer(
        data,
        verdict,
        {
            "period": period,
            "error": error,
            "mean": mean,
            "sd": sd,
            "predicted": predicted["period"],
            "linear_noise": predicted,
            "survivors": survived.sum(),
        },
        tables=[Table("Waves", ["", "Runs", "Linear noise"], rows, f"Times are in {unit}s.")],
        charts=[
            Chart("run", "One run", f"Time ({unit}s)", "Infected", [sample], x_range=shown),
            *_charts(data, period, unit),
        ],
    )


def _spacing(until: float, generation: float) -> float:
    """A wave lasts several generations of infection, so a sample in each resolves it."""
    return max(min(until / _SAMPLES, generation), until / _MOST_SAMPLES)


def _records(counts: Floats, runs: int) -> Floats:
    """[record, time, compartment]. A few long runs are cut up, so that errors can be estimated."""
    if not len(counts):
        raise EpispaceError(
            f"the infection died out in all {counted(runs, 'run')}, so there are no waves to "
            "measure. Use a larger population, start near the endemic state, or lower `run.until`."
        )
    parts = -(-_LEAST_RECORDS // len(counts))
    length = counts.shape[1] // parts
    return counts[:, : parts * length].reshape(-1, length, counts.shape[2])


def _peak(frequency: Floats, spectra: Floats) -> Floats:
    """For each sample, the top of a quartic through the logarithm of the peak; NaN without one."""
    width = max(1.0, gaussian_filter1d(spectra[0], 1.0, mode="nearest").argmax() / 12)
    smooth, *resampled = gaussian_filter1d(spectra, width, mode="reflect")
    top = int(smooth.argmax())
    trough = int(smooth[: top + 1].argmin())
    noise = np.std([each[top] - each[trough] for each in resampled])
    if smooth[top] - smooth[trough] <= max(4 * noise, 0.1 * smooth[top]):
        return np.full(len(spectra), np.nan)
    outside = np.flatnonzero(smooth < 0.45 * smooth[top])
    low = max(outside[outside < top].max(initial=0), top // 3)
    high = outside[outside > top].min(initial=len(smooth) - 1)
    near = slice(low, high + 1)
    degree = 4 if high - low > 8 else 2
    x = frequency[near] / frequency[top] - 1
    fitted = np.polyfit(x, np.log(spectra[:, near].T + 1e-300), degree)
    fine = np.linspace(x[0], x[-1], 2001)
    return frequency[top] * (1 + fine[(np.vander(fine, degree + 1) @ fitted).argmax(axis=0)])


def _correlations(
    records: Floats, infected: Any, spacing: float, period: float
) -> tuple[Floats, Floats]:
    """Of each compartment at a later time with the infected now."""
    length = records.shape[1]
    count = int(min(length // 2, 4 * period / spacing) if period > 0 else length // 16) + 1
    centred = records - records.mean(axis=(0, 1))
    signal = centred @ infected
    sums = sum(
        fftconvolve(record, own[::-1, None], axes=0)[length - 1 : length - 1 + count]
        for record, own in zip(centred, signal, strict=True)
    )
    covariance = sums / (len(records) * (length - np.arange(count)))[:, None]
    with np.errstate(all="ignore"):
        return spacing * np.arange(count), covariance / (signal.std() * centred.std(axis=(0, 1)))


def _linear_noise(equations: RateEquations, lags: Floats, frequency: Floats) -> Theory | None:
    infected = equations.tables.infected
    free = equations.free
    stable = [
        steady.values
        for steady in equations.steady_states()
        if steady.values @ infected > 0 and (equations.eigenvalues(steady.values).real < 0).all()
    ]
    if not stable:
        return None
    values = stable[-1]
    jacobian, noise = (
        free.T @ m @ free for m in (equations.jacobian(values), equations.noise(values))
    )
    covariance = solve_continuous_lyapunov(jacobian, -noise)
    watched = infected @ free
    sd = math.sqrt(watched @ covariance @ watched)

    def in_parts(values: Floats) -> list[Floats]:
        """Each value takes a matrix."""
        return np.array_split(values[:, None, None], 1 + len(values) * jacobian.size // 10**6)

    lagged = np.concatenate(
        [free @ expm(part * jacobian) @ covariance @ watched for part in in_parts(lags)]
    )
    with np.errstate(all="ignore"):
        correlations = lagged / (sd * np.sqrt(np.diag(free @ covariance @ free.T)))

    def spectrum(cycles: Floats) -> Floats:
        """One-sided, per unit of frequency in cycles."""
        turn = 2j * np.pi * np.eye(len(noise))
        response = np.concatenate(
            [watched @ np.linalg.inv(jacobian + part * turn) for part in in_parts(cycles)]
        )
        return 2 * np.einsum("fi,ij,fj->f", response, noise, response.conj()).real

    eigenvalues = equations.eigenvalues(values)
    turning = [each.imag for each in eigenvalues if each.imag > 0]
    fine = np.linspace(0, 2 * max(turning, default=1) / (2 * np.pi), 20_001)
    top = fine[spectrum(fine).argmax()]
    periods = (1 / top if top else math.nan, 2 * math.pi / turning[0] if turning else math.nan)
    return Theory(values, sd, correlations, spectrum(frequency), *periods)


def _charts(data: xr.Dataset, period: float, unit: str) -> list[Chart]:
    lines = []
    spectra = [Series("runs", data["frequency"], data["spectrum"], colour=1)]
    for name in data["compartment"].values.tolist():
        here = data.sel(compartment=name)
        lines.append(Series(name, data["lag"], here["correlation"], colour=name))
        if "predicted_correlation" in data:
            lines.append(Series("", data["lag"], here["predicted_correlation"], ":", colour=name))
    if "predicted_spectrum" in data:
        spectra.append(
            Series("linear noise", data["frequency"], data["predicted_spectrum"], ":", colour=0)
        )
    caption = "Of each compartment with the infected, that much earlier. Dotted: linear noise."
    return [
        Chart(
            "correlations",
            "Auto- and cross-correlations",
            f"Lag ({unit}s)",
            "Correlation",
            lines,
            caption,
        ),
        Chart(
            "spectrum",
            "Spectrum of the infected",
            f"Frequency (cycles per {unit})",
            "Power",
            spectra,
            x_range=(0, 3.5 / period) if period > 0 else (None, None),
            log="" if period > 0 else "xy",
        ),
    ]
