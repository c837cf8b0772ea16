"""What is free in a fit that has a likelihood, and what is believed of it beforehand."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from epispace._arrays import Floats
from epispace.analysis.inference.unknowns import (
    REPORTING,
    Unknown,
    as_bounds,
    checked_bounds,
    unknown_of,
    value_in,
)
from epispace.errors import EpispaceError, listing
from epispace.model.uncertain import Uncertain
from epispace.scenario.spec import ScenarioSpec

FARTHEST = 7.0  # normal score; beyond it a share of the prior rounds to 1
_WIDE = 100  # the reach of what is seldom guessed well


def free_with_priors(free: Any, scenario: ScenarioSpec) -> dict[str, Any]:
    """An uncertain parameter is estimated, whether it is named or not."""
    uncertain = scenario.model.uncertain
    if drawn := [name for name, each in uncertain.items() if each.draws is not None]:
        raise EpispaceError(
            f"{listing(drawn)} comes from a posterior's draws, which cannot serve as a prior. Use "
            "the scenario that was fitted, or give a number or a distribution."
        )
    given = {
        bare if (bare := str(name).removeprefix("parameters.")) in uncertain else name: bounds
        for name, bounds in as_bounds(free).items()
    }
    return given | {name: None for name in uncertain if name not in given}


def at_medians(scenario: ScenarioSpec) -> ScenarioSpec:
    model = scenario.model
    if not model.uncertain:
        return scenario
    return scenario.replace({name: model.parameters[name] for name in model.uncertain})


def with_prior(name: str, prior: Uncertain, bounds: Any) -> Unknown:
    low, high = (-math.inf, math.inf) if bounds is None else checked_bounds(name, bounds)
    if prior.share_below(high) - prior.share_below(low) < 1e-9:
        raise EpispaceError(
            f"the prior of `{name}`, {prior.words}, excludes its bounds, {low:g} to {high:g}. "
            "Change the one or the other."
        )
    found = Unknown(name, 0.0, low, high, bounds is not None, prior)
    return found._replace(guess=float(found.at(0.5)))


def read_priors(
    free: Mapping[str, Any],
    scenario: ScenarioSpec,
    others: Mapping[str, tuple[float, bool]],
    *,
    is_bayesian: bool,
) -> list[Unknown]:
    """``others`` are the free values that are not the scenario's: a guess, and if it was given."""
    found = []
    for name, bounds in free.items():
        if prior := scenario.model.uncertain.get(name):
            found.append(with_prior(name, prior, bounds))
            continue
        guess, is_given = others.get(name) or (value_in(scenario, name), True)
        is_share = name in others and name.startswith(REPORTING)
        is_cut = name.startswith("interventions.") and name.endswith(".by")
        if bounds is None and (is_share or is_cut):
            bounds = 0, 1
        is_wide = name.startswith(("initial.", "dispersion")) or not is_bayesian
        each = unknown_of(name, guess, bounds, _WIDE if is_wide else 10, is_share)
        if not each.bounded and name.endswith(".fraction"):
            each = each._replace(high=min(each.high, 1.0))
        if name in others and each.low < 0:
            raise EpispaceError(f"the bounds of `{name}` begin at {each.low:g}. Give 0 or more.")
        if is_bayesian and is_given and not each.low <= guess <= each.high:
            raise EpispaceError(
                f"the prior of `{name}`, from {each.low:g} to {each.high:g}, excludes its starting "
                f"value, {guess:g}. Widen the bounds, or start within them."
            )
        if not is_given and not each.low < guess < each.high:
            each = each._replace(guess=float(each.at(0.5)))
        found.append(each)
    return found


def values_at(unknowns: Sequence[Unknown], scores: Floats) -> Floats:
    """Searches and chains move in normal scores, in which every prior is the standard normal.

    The unknowns are the first axis.
    """
    shares = special.ndtr(scores.clip(-FARTHEST, FARTHEST))
    return np.array([each.at(share) for each, share in zip(unknowns, shares, strict=True)])


def guessed_scores(unknowns: Sequence[Unknown]) -> Floats:
    shares = np.array([each.share_below(each.guess) for each in unknowns])
    return special.ndtri(shares.clip(0.01, 0.99))
