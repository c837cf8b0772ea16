"""Which of a program's settings each free value changes, so that a new point needs no new plan."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from epispace._arrays import Floats
from epispace.analysis.inference.filtering.process import dynamics_of
from epispace.analysis.inference.filtering.study import Study
from epispace.engines.particles.dynamics import PARAMETER, Dynamics, settings_of, skeleton_of
from epispace.errors import located
from epispace.model.formulas.rewriting import in_tests_of_attributes

_NUDGE = 0.02  # of the prior


class Shortcuts(NamedTuple):
    dynamics: Dynamics
    settings: dict[Hashable, float]  # where every free value is 0
    # [setting, unknown, by how much it changes the setting]; None if a point needs a new plan.
    slopes: list[tuple[Hashable, int, float]] | None

    def settings_at(self, point: Any) -> dict[Hashable, Any]:
        found: dict[Hashable, Any] = dict(self.settings)
        for key, k, slope in self.slopes or ():
            found[key] = found[key] + slope * point[k]
        return found


def shortcuts_for(study: Study) -> Shortcuts:
    model = study.scenario.model
    own = [k for k, name in enumerate(study.names) if name not in study.sets]
    tables = model.tables
    is_tied = model.target or model.attributes or tables.has_durations or tables.jumps_in_time
    if own and (
        is_tied or tables.movement.given or {*study.names} - {*study.sets, *model.parameters}
    ):
        return _by_trying(study, own)
    dynamics = dynamics_of(study.scenario, study.process)
    slopes: Any = [((PARAMETER, study.names[k]), k, 1.0) for k in own]
    return Shortcuts(dynamics, settings_of(dynamics) | {key: 0.0 for key, _, _ in slopes}, slopes)


def _by_trying(study: Study, own: list[int]) -> Shortcuts:
    """Each is nudged alone, and then all together, which must come to the same."""

    def nudged(times: Floats) -> Floats:
        shares = np.array([each.share_below(each.guess) for each in study.unknowns]).clip(0, 1)
        shares += np.where(shares < 0.9, _NUDGE, -_NUDGE) * times
        return np.array(
            [each.at(share) for each, share in zip(study.unknowns, shares, strict=True)]
        )

    def tried(point: Floats) -> Dynamics:
        changes = study.changes(point)
        with located(f"at {', '.join(f'{name} = {value:.4g}' for name, value in changes.items())}"):
            return dynamics_of(study.scenario.replace(changes), study.process)

    ones = np.full(len(study.unknowns), 0.1)
    base, last = nudged(ones), nudged(ones + 2.3)
    dynamics = tried(base)
    settings, skeleton = settings_of(dynamics), skeleton_of(dynamics, study.evidence.at.max())
    anew = Shortcuts(dynamics, settings, None)
    tested = {
        n for _, each in study.scenario.model.formulas() for n in in_tests_of_attributes(each)
    }
    if tested & {name.removeprefix("parameters.") for name in study.names}:
        return anew
    slopes: list[tuple[Hashable, int, float]] = []
    at_zero = dict(settings)
    for k in own:
        point = nudged(ones + (np.arange(len(ones)) == k))
        other = tried(point)
        if skeleton_of(other, study.evidence.at.max()) != skeleton:
            return anew
        for key, value in settings_of(other).items():
            if slope := float(f"{(value - settings[key]) / (point[k] - base[k]):.10g}"):
                slopes.append((key, k, slope))
                at_zero[key] -= slope * base[k]
    rounding = {key: 1e-9 * abs(value) for key, value in settings.items()}
    at_zero = {key: value * (abs(value) > rounding[key]) for key, value in at_zero.items()}
    found = Shortcuts(dynamics, at_zero, slopes)
    together = tried(last)
    if skeleton_of(together, study.evidence.at.max()) != skeleton:
        return anew
    actual, expected = settings_of(together), found.settings_at(last)
    return found if all(np.isclose(actual[k], expected[k], 1e-8, 0) for k in actual) else anew
