"""Fits chosen values of a scenario to a table of counts."""

from collections.abc import Mapping, Sequence
from typing import Any

from epispace.analysis.answer import Answer
from epispace.analysis.inference.counts import read_counts
from epispace.analysis.inference.observations import Observations
from epispace.analysis.inference.plain_fits import plain_fit, require_counts
from epispace.analysis.inference.priors import at_medians, free_with_priors
from epispace.analysis.inference.summary import fit_answer
from epispace.analysis.inference.unknowns import WHAT_TO_FREE
from epispace.errors import EpispaceError, is_number, located, one_of
from epispace.model.units import Duration
from epispace.readers.columns import Columns
from epispace.running.planning.support import choose_method
from epispace.running.resuming import Path, holding, open_store, stored_notices
from epispace.running.simulate import Subject
from epispace.running.workers.ensemble import Runner
from epispace.scenario.spec import ScenarioSpec
from epispace.spaces.space import Space
from epispace.storage.folder import Folder

ALGORITHMS = "likelihood", "mcmc", "abc"
_OF_LIKELIHOODS = "dispersion", "delay", "weekdays", "noise", "drift"
_UNUSED = {
    "likelihood": ("samples", "budget", "chains"),
    "mcmc": (),
    "abc": ("likelihood", *_OF_LIKELIHOODS, "particles", "chains"),
}


def fit(
    model: Subject,
    space: Space | None = None,
    *,
    data: Any,
    free: Sequence[str] | Mapping[str, tuple[float, float] | None] | None = None,
    observe: str | Mapping[str, str] | None = None,
    algorithm: str | None = None,
    reporting: float | Mapping[str, float] = 1.0,
    start: Any = None,
    columns: Columns | None = None,
    period: Duration | None = None,
    likelihood: str | Mapping[str, str] | None = None,
    dispersion: float | Mapping[str, float] | None = None,
    delay: float | str | Mapping[str, float | str] | None = None,
    weekdays: str | Sequence[float] | Mapping[str, Any] | None = None,
    noise: Mapping[str, float] | None = None,
    drift: Mapping[str, float] | None = None,
    particles: int | None = None,
    chains: int | None = None,
    samples: int | None = None,
    budget: int | None = None,
    cluster: Any = None,
    checkpoint: Path | None = None,
    progress: bool = False,
    **options: Any,
) -> Answer:
    """Estimate parameters from counts.

    Args:
        data: A path or a table: times or dates with counts, long or wide; or a line list.
            On groups or patches, the counts may be by group, by place, or by both.
        free: What to fit, alone or with bounds: parameters, keys such as ``"initial.I"``,
            ``"reporting"``, ``"dispersion"``, ``"noise.beta"`` or ``"drift.beta"``. The scenario's
            values are the first guess. Its uncertain parameters are free too, with their priors.
        observe: What is counted, where the header does not name it: a compartment, a transition,
            ``"prevalence"``, ``"incidence"`` or ``"cumulative"``; or one of these for each column.
        algorithm: ``"likelihood"`` finds its maximum, for a stochastic model by iterated
            filtering. ``"mcmc"`` samples the posterior, for a stochastic model by particle MCMC.
            ``"abc"`` is approximate Bayesian computation, on any space. Unless given, equations
            are fitted by the first, and stochastic methods by the last.
        reporting: The share of what happens that is counted.
        start: The date, or the number in the time column, that is time 0; ``run.start`` unless
            given. Rows before it are left out.
        columns: Which column is the ``time``, ``group`` or ``place``, where no header tells.
        period: A length of time over which to add up new cases, like ``"1w"``.
        likelihood: As for `likelihood`, as are ``dispersion``, ``delay``, ``weekdays``, ``noise``
            and ``drift``. A dispersion that is needed and not given is fitted. Equations without
            those options may also be fitted by ``"least-squares"``.
        particles: In each filter; as many as the likelihood needs unless given.
        chains: For MCMC; 4 unless given.
        samples: For MCMC, the draws of each chain; unless given, chains grow until they converge.
            For ABC, how many to draw from the posterior; 200 unless given.
        budget: For MCMC, the most draws in all. For ABC, the most runs; 20,000 unless given.
        options: As for `simulate`. Runs end with the data, so ``until`` may be left out.

    Returns:
        An answer with ``estimates``, each with a ``value`` and a 95% interval from ``low`` to
        ``high``; and the ``changes`` that `Scenario.replace` takes to give the fitted scenario.
        MCMC adds ``converged``, the largest ``r_hat``, the fewest ``effective_samples``, and in
        its data the ``posterior``.
    """
    given: dict[str, Any] = {"likelihood": likelihood, "reporting": reporting}
    if is_number(reporting) and reporting == 1:  # which is no guess at one that is free
        given["reporting"] = None
    given |= {"dispersion": dispersion, "delay": delay, "weekdays": weekdays}
    given |= {"noise": noise, "drift": drift, "particles": particles, "chains": chains}
    given |= {"samples": samples, "budget": budget}
    with holding(checkpoint) as folder:
        reading = observe, start, columns, period
        scenario, seen = read_counts("fit", (model, space, options), data, reading, folder)
        with located(scenario.place):
            if not (wanted := free_with_priors(free, scenario)):
                raise EpispaceError(WHAT_TO_FREE)
            algorithm, is_plain = _chosen(algorithm, scenario, wanted, given)
            shown = progress and not (is_plain and algorithm == "likelihood")
            with Runner(scenario.options.threads, cluster, shown) as runner:
                if is_plain:
                    return plain_fit(
                        scenario, seen, wanted, given, runner, algorithm == "abc", folder
                    )
                return _with_likelihood(scenario, seen, wanted, given, algorithm, runner, folder)


def _chosen(
    algorithm: str | None, scenario: ScenarioSpec, free: Mapping[str, Any], given: Mapping[str, Any]
) -> tuple[str, bool]:
    """The algorithm, and whether it needs nothing but runs."""
    method = choose_method(at_medians(scenario))
    named = {str(name).partition(".")[0] for name in free if name not in scenario.model.parameters}
    used = {key for key, value in given.items() if value is not None} | named & {*_OF_LIKELIHOODS}
    is_by_column = any(isinstance(given[key], Mapping) for key in ("reporting", "likelihood"))
    is_by_column |= any(str(name).startswith("reporting.") for name in free)
    chosen = one_of("algorithm", algorithm or ALGORITHMS[2 * method.stochastic], ALGORITHMS)
    if key := next((each for each in _UNUSED[chosen] if each in used), None):
        how = "ABC" if chosen == "abc" else "maximum likelihood"
        opening = f"the {method.name} method is fitted by {how}, which" if not algorithm else how
        cure = 'set `algorithm` to "likelihood" or "mcmc"'
        if chosen == "likelihood" or key == "chains":
            cure = 'set `algorithm` to "mcmc"'
        raise EpispaceError(f"{opening} has no use for `{key}`. Leave that out, or {cure}.")
    if chosen == "abc" and not method.stochastic:
        raise EpispaceError(
            f"ABC needs runs that differ, and the {method.name} method has one. Set `algorithm` "
            'to "mcmc", or `run.method` to a stochastic method.'
        )
    if chosen == "abc" and is_by_column:
        raise EpispaceError('ABC takes one `reporting` for all. For more, use "mcmc".')
    is_usual = given["likelihood"] not in ("binomial", "normal") and not is_by_column
    is_usual &= not (used & {*_OF_LIKELIHOODS, "particles"} or scenario.model.uncertain)
    return chosen, chosen == "abc" or (
        chosen == "likelihood" and is_usual and not method.stochastic
    )


def _with_likelihood(
    scenario: ScenarioSpec,
    seen: Observations,
    free: Mapping[str, Any],
    given: Mapping[str, Any],
    algorithm: str,
    runner: Runner,
    folder: Folder | None,
) -> Answer:
    from epispace.analysis.inference.filtering.study import study_of
    from epispace.analysis.inference.maximising.estimate import fitted_by_maximum
    from epispace.analysis.inference.sampling.chains import FOR_ESTIMATES, Effort, sample
    from epispace.analysis.inference.sampling.summary import fitted_by_chains

    study = study_of(scenario, seen, given, free, is_bayesian=algorithm == "mcmc")
    require_counts(seen, len(study.unknowns))
    effort = Effort(*(given[key] for key in Effort._fields)).checked(study)
    work = {"algorithm": algorithm, **effort._asdict(), **study.work()}
    store = open_store(folder, study.scenario, [], command="fit", **work)
    errands = runner.errands(store)
    if algorithm == "mcmc":
        found = fitted_by_chains(sample(study, effort, FOR_ESTIMATES, errands), errands)
    else:
        found = fitted_by_maximum(study, effort.particles, errands)
        if scenario.model.uncertain:
            found.assumed.append("Of each prior, maximum likelihood uses only the range.")
    changes = study.changes(found.estimates[0])
    found.numbers["changes"] = changes
    found.noticed.extend(stored_notices(store))
    return fit_answer(at_medians(scenario).replace(changes), study.unknowns, seen, found, study)
