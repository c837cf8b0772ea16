"""Ties a scenario to the folder in which its finished pieces are stored."""

import hashlib
import os
from collections.abc import Iterable
from typing import Any

from epispace.running.planning.jobs import Job, with_seed
from epispace.scenario.spec import ScenarioSpec
from epispace.spaces.space import TABLES
from epispace.spaces.structure import Structure
from epispace.storage.folder import Folder
from epispace.storage.pieces import Store, stored_seed

Path = str | os.PathLike[str]


def seeded_for(scenario: ScenarioSpec, checkpoint: Path | None) -> ScenarioSpec:
    return with_seed(scenario, None if checkpoint is None else stored_seed(Folder(checkpoint)))


def open_store(
    checkpoint: Path | None, scenario: ScenarioSpec, jobs: Iterable[Job | None], **work: Any
) -> Store | None:
    """The store, once it is known to hold no other work's pieces.

    The number of runs may differ, since run k does not depend on it. Input files may move, since
    their content is compared.
    """
    if checkpoint is None:
        return None
    sections = scenario.described()
    sections["run"].pop("runs", None)
    sections.pop("compare", None)
    space = sections["space"]
    sections["space"] = {k: v for k, v in space.items() if k not in TABLES or isinstance(v, int)}
    spaces = dict.fromkeys([scenario.space, *(job.scenario.space for job in jobs if job)])
    digests = dict.fromkeys(Structure(space).digest() for space in spaces)
    data = hashlib.sha256("".join(digests).encode()).hexdigest()
    return Store(Folder(checkpoint), {**work, **sections, "data": data})
