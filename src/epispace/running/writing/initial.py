"""The [initial] section, or the earlier result that stands in its place."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from epispace.errors import is_number
from epispace.running.writing.fields import brief_formula
from epispace.running.writing.tables import Beside
from epispace.scenario.earlier import GoingOn, is_whole
from epispace.scenario.spec import ScenarioSpec
from epispace.spaces.places.continuum import Continuum
from epispace.spaces.places.patches import Patches
from epispace.spaces.structure import Structure


def initial_section(scenario: ScenarioSpec, beside: Beside) -> dict[str, Any] | str:
    initial, space = scenario.initial, scenario.space
    finer = scenario.structure.finer
    is_refined = isinstance(space, Continuum) and isinstance(finer, Patches)
    if isinstance(initial, GoingOn):
        if is_refined and initial.result.attrs["space"] == Patches.kind:
            return beside.result(_in_continuum(initial.result, space))
        return beside.result(initial.result) if initial.is_held else str(Path.cwd() / initial.name)
    found = dict(initial)
    if finer is not None and _lists_everybody(scenario):
        people = [name for name in found if name not in scenario.model.declared_reservoirs]
        found = {name: each for name, each in found.items() if np.any(each)}
        if is_refined:
            found[max(people, key=lambda name: np.sum(initial[name]))] = "rest"
    if isinstance(space, Continuum):
        for name, each in found.items():
            if not isinstance(each, Mapping | str) and np.ndim(each):
                formula = brief_formula(space, each)
                found[name] = {"density": formula} if formula else each
    return found


def _lists_everybody(scenario: ScenarioSpec) -> bool:
    """As a start that was carried down from a finer space does, with all its zeros."""
    initial, family = scenario.initial, scenario.structure.family
    if initial.keys() != {*scenario.model.compartments}:
        return False
    if family == "continuum":
        return all(isinstance(each, np.ndarray) for each in initial.values())
    return family == "well-mixed" and all(map(is_number, initial.values()))


def _in_continuum(result: xr.Dataset, space: Any) -> xr.Dataset:
    """The result of patches, with densities in the cells that each patch has become."""
    axes = Structure(space).axes
    if is_whole(result):
        result = result.isel(time=[-1])
    fields = result["fields"]
    patch_of = {k: np.arange(len(x)) * fields.sizes[k] // len(x) for k, x in axes.items()}
    area = np.prod(space.length) / np.prod([fields.sizes[k] for k in axes])
    densities = fields.dims, fields.isel(patch_of).values / area
    kept = result.drop_dims(list(axes)).assign_coords(axes)
    return kept.assign(fields=densities).assign_attrs(space=Continuum.kind)
