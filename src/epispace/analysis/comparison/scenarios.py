"""The scenarios of the levels that can be trusted, ready to run."""

import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property

import xarray as xr

from epispace.analysis.answer import Answer, with_files
from epispace.analysis.comparison.arms import Arm, Arms
from epispace.analysis.comparison.levels import Level
from epispace.analysis.comparison.matching.free import QUANTITIES
from epispace.analysis.comparison.summary import comparison_answer
from epispace.analysis.comparison.trust import QUESTIONS, Trusted, trusted_levels
from epispace.errors import EpispaceError, listing
from epispace.running.planning.jobs import Job
from epispace.running.writing.files import job_files
from epispace.running.writing.toml import comment

_WIDTH = 96


def with_scenarios(result: xr.Dataset, levels: list[Level], arms: Arms) -> Answer:
    trusted = trusted_levels(levels)
    result = result.assign_attrs(scenarios=" ".join(f"{each.stem}.toml" for each in trusted))
    wanted = {
        each.stem: (_job(each.level, arms), _heading(each, levels[0], result)) for each in trusted
    }
    return with_files(comparison_answer(result, levels), {}, _Files(wanted))


def _job(level: Level, arms: Arms) -> Job:
    value = level.fitted.value if level.fitted else None
    job = arms.job(Arm(level.name, value=value, has_curves=True), level.outcomes.runs)
    scenario = arms.with_strategies(level.name, value).with_options(runs=job.runs)
    return replace(job, scenario=scenario)


def _heading(trusted: Trusted, finest: Level, result: xr.Dataset) -> str:
    said = f"The level {trusted.level.name} of a comparison by epispace."
    if fitted := trusted.level.fitted:
        said += f" Its {fitted.name} is refitted to {QUANTITIES[result.attrs['match']]}."
    questions = listing(QUESTIONS[name] for name in trusted.questions)
    said += f" It can stand in for {finest.definite_phrase} on {questions}."
    return textwrap.fill(said, _WIDTH)


class _Files(Mapping[str, bytes]):
    """Made only for a report, since a town's network is large."""

    def __init__(self, wanted: dict[str, tuple[Job, str]]) -> None:
        self._wanted = wanted

    @cached_property
    def _made(self) -> dict[str, bytes]:
        made: dict[str, bytes] = {}
        for stem, (job, heading) in self._wanted.items():
            try:
                made |= job_files(job, stem, heading)
            except EpispaceError as error:  # the rest of the report must not be lost
                said = f"{heading}\nIts scenario cannot be written: {error}"
                made[f"{stem}.toml"] = comment(said).encode()
        return made

    def __getitem__(self, name: str) -> bytes:
        return self._made[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._made)

    def __len__(self) -> int:
        return len(self._made)

    def __reduce__(self) -> tuple[type, tuple[dict[str, bytes]]]:
        return dict, (self._made,)
