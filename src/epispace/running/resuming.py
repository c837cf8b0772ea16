"""Ties a scenario to the folder in which its finished pieces are stored."""

import hashlib
import os
import pathlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from epispace._forking import require_locks
from epispace.errors import EpispaceError
from epispace.running.planning.jobs import Job, with_seed
from epispace.scenario.earlier import GoingOn
from epispace.scenario.spec import ScenarioSpec
from epispace.spaces.structure import Structure
from epispace.spaces.tables import with_tables
from epispace.storage.folder import Folder, locked_folder
from epispace.storage.pieces import Store, discard_pieces, stored_seed

Path = str | os.PathLike[str]


class Impossible(EpispaceError):
    """The work can never be finished, so its pieces would only block the corrected command."""


@contextmanager
def holding(checkpoint: Path | None) -> Iterator[Folder | None]:
    """The folder, if there is one, locked from the reading of its seed to its last piece."""
    require_locks()
    with nullcontext() if checkpoint is None else locked_folder(checkpoint) as folder:
        try:
            yield folder
        except Impossible:
            if folder:
                discard_pieces(folder)
            raise


def seeded_for(scenario: ScenarioSpec, folder: Folder | None) -> ScenarioSpec:
    earlier = scenario.initial
    if folder and isinstance(earlier, GoingOn) and not earlier.is_held:
        file = pathlib.Path(earlier.name).resolve()
        if folder.path.resolve() in (file, file.parent):
            raise EpispaceError(
                f"{folder.path}: the runs go on from the result in this folder, which they would "
                "replace. Give another."
            )
    if folder is None or scenario.options.seed is not None:
        return with_seed(scenario)
    return with_seed(scenario, stored_seed(folder))


def open_store(
    folder: Folder | None, scenario: ScenarioSpec, jobs: Iterable[Job | None], **work: Any
) -> Store | None:
    """The store, once it is known to hold no other work's pieces.

    The number of runs may differ, since run k does not depend on it. Input files may move, since
    their content is compared.
    """
    if folder is None:
        return None
    sections = scenario.described()
    sections["run"].pop("runs", None)
    sections.pop("compare", None)
    space = with_tables(sections["space"], lambda _: None)
    sections["space"] = {key: value for key, value in space.items() if value is not None}
    spaces = dict.fromkeys([scenario.space, *(job.scenario.space for job in jobs if job)])
    digests = dict.fromkeys(Structure(space).digest() for space in spaces)
    digests |= dict.fromkeys(each.digest for each in scenario.model.inputs.values())
    posteriors = {k: e.draws for k, e in scenario.model.uncertain.items() if e.draws is not None}
    for name, draws in posteriors.items():
        sections["parameters"][name] = hashlib.sha256(draws.tobytes()).hexdigest()[:16]
    for name, each in sections.get("inputs", {}).items():
        sections["inputs"][name] = {key: value for key, value in each.items() if key != "source"}
    if isinstance(scenario.initial, GoingOn):
        sections["initial"] = scenario.initial.digest
    data = hashlib.sha256("".join(digests).encode()).hexdigest()
    return Store(folder, {**work, **sections, "data": data})


def stored_notices(store: Store | None) -> list[str]:
    return store.notices() if store else []
