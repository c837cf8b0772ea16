"""What every analysis does first: take its scenario, and say what it leaves unused."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from epispace.errors import EpispaceError, listing, located, marked
from epispace.model.model import Model
from epispace.running.planning.jobs import with_seed
from epispace.running.results import dataset
from epispace.running.simulate import Subject
from epispace.scenario.scenario import as_scenario
from epispace.scenario.spec import ScenarioSpec
from epispace.spaces.places.strata import Strata
from epispace.spaces.space import Space

_OF_CONSTANTS = ("threshold", "exponents", "wave")
_OF_ANY_MODEL = ("reproduction",)


def scenario_for(
    name: str,
    model: Subject,
    space: Space | None,
    options: Mapping[str, Any],
    *,
    kinds: Iterable[str] = (),
    takes: Iterable[str],
    defaults: Mapping[str, Any] | None = None,
) -> tuple[ScenarioSpec, list[str]]:
    """The scenario, and a notice for the [run] keys that this analysis has no use for.

    Such a key is refused in a call, but a scenario file may hold it for other commands.
    """
    used = {*takes, "initial", "start"}
    for key in options:
        if key not in used:
            raise EpispaceError(
                f"`{name}` has no use for `{key}`; it takes {listing(map(marked, sorted(used)))}."
            )
    given = {**(defaults or {}), **options} if isinstance(model, Model) else options
    scenario = as_scenario(model, space, given)
    if kinds and scenario.structure.family not in kinds:
        raise EpispaceError(
            f"{scenario.place + ': ' if scenario.place else ''}`{name}` works on a "
            f"{listing(kinds, 'or')} space, and this one is {scenario.space.kind}. Change "
            "[space], or in Python use `space.coarsen()`."
        )
    if uncertain := list(scenario.model.uncertain):
        with located(scenario.place):
            raise EpispaceError(
                f"`{name}` does not support uncertain parameters. Give {listing(uncertain)} a "
                f"value, like `--set {uncertain[0]}={scenario.model.parameters[uncertain[0]]:.4g}`."
            )
    is_general = name in _OF_ANY_MODEL
    if not is_general:
        with located(scenario.place):
            _refuse_extras(name, scenario)
    present = scenario.options.model_fields_set - set(defaults or ()) | set(options)
    unused = sorted(present - used - {"until", "seed", "threads"})
    noticed = (
        [f"`{name}` has no use for {listing(map(marked, unused))} in [run]."] if unused else []
    )
    # So that it stays as it is while the analysis varies the rest.
    if scenario.model.target and not is_general:
        scenario = replace(scenario, model=scenario.model.settled())
    return with_seed(scenario) if "seed" in used else scenario, noticed


def was_given(key: str, options: Iterable[str], scenario: ScenarioSpec) -> bool:
    """Whether a key of [run] was given for this call. A file may hold it for other commands."""
    return key in options or f"run.{key}" in scenario.changed


def refuse_unused(
    name: str, keys: Iterable[str], options: Iterable[str], scenario: ScenarioSpec
) -> None:
    if key := next((each for each in keys if was_given(each, options, scenario)), None):
        raise EpispaceError(f"`{name}` has no use for `{key}`. Leave it out.")


def _refuse_extras(name: str, scenario: ScenarioSpec) -> None:
    """The theory beside each analysis is for constant rates among equal people."""
    tables = scenario.model.tables
    strata = scenario.structure.strata or Strata()
    used = {
        "interventions": scenario.interventions or scenario.strategies,
        "going on from an earlier result": scenario.begins,
        "drawn durations": tables.has_durations,
        "susceptibility or infectiousness": scenario.model.traits,
        "rates that depend on `t`": tables.varies_in_time and name in _OF_CONSTANTS,
        "formulas that name counts or attributes": tables.variables and name in _OF_CONSTANTS,
        "`groups` in patches": strata.contact is not None and name in ("front", "wave"),
        **dict.fromkeys(travel_of(strata), name == "wave"),
        "`transfers`": strata.transfers is not None and name in ("front", "wave"),
    }
    if feature := next((key for key, value in used.items() if value), None):
        raise EpispaceError(f"`{name}` does not support {feature}. Leave that out, or use a sweep.")


def travel_of(strata: Strata | None) -> list[str]:
    """Its kinds of travel, as users write them."""
    strata = strata or Strata()
    keys = {"flows": strata.commuting, "migration": strata.migration, "transfers": strata.transfers}
    return [marked(key) for key, value in keys.items() if value is not None]


def attributes(
    kind: str, scenario: ScenarioSpec, assumed: Iterable[str], noticed: Iterable[str]
) -> dict[str, Any]:
    return dataset.attributes(kind, scenario, [*scenario.space.assumptions, *assumed], noticed)


def random_for(scenario: ScenarioSpec) -> np.random.Generator:
    """For bootstraps and starting guesses."""
    return np.random.default_rng(scenario.options.seed)


def runs_of(scenario: ScenarioSpec, default: int, least: int, noticed: list[str]) -> int:
    runs = scenario.options.runs if "runs" in scenario.options.model_fields_set else default
    if runs < least:
        noticed.append(
            f"This takes at least {least:,} runs at a time, so it made more than {runs}."
        )
    return max(runs, least)
