"""Finished pieces of work on disk, from which an interrupted command carries on."""

import hashlib
import itertools
import json
import os
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from epispace._version import __version__
from epispace.errors import EpispaceError, counted, listing
from epispace.storage.files import remove_partials, write_whole, writing
from epispace.storage.folder import Folder
from epispace.storage.piece_files import Piece as Piece
from epispace.storage.piece_files import PieceFile, piece_bytes, piece_files

PIECES = "pieces"


class Store:
    """The pieces in a locked folder that belong to one work. No other is used, or removed."""

    def __init__(self, folder: Folder, work: Mapping[str, Any]) -> None:
        self._folder = folder
        self._path = folder.path / PIECES
        self._work = json.loads(json.dumps(work))
        stored = folder.manifest.get("work", {})
        differences = _differences(stored, self._work)
        if not differences:
            self._work = stored  # 4 and 4.0 are the same work, and must have the same digest
        self._digest = _digest(self._work)
        files, stumps = piece_files(self._path)
        if differences and any(each.work != self._digest for each in files):
            raise _different_work(folder, differences)
        self._own = [each for each in files if _belongs(each, self._digest, folder)]
        self._found: dict[int, list[PieceFile]] = defaultdict(list)
        for each in self._own:
            self._found[each.job].append(each)
        self._damaged = set(stumps)
        self._claimed = False
        self._used: Counter[str] = Counter()  # runs, by the version that made them

    def pieces(self, job: int, runs: int) -> Iterator[Piece]:
        """The job's stored pieces below ``runs``, in order. A damaged one is simply made again."""
        reached = 0
        for file in sorted(self._found[job]):
            if file.first < reached or file.first + file.runs > runs:
                continue
            if (piece := file.read()) is None:
                self._damaged.add(file.path)
                continue
            reached = file.first + file.runs
            self._used[file.version] += file.runs
            yield piece

    def add(self, job: int, piece: Piece) -> None:
        if not self._claimed:
            self._claim()
        path = self._free_path(f"{job}-{piece.first}-{piece.runs}")
        write_whole(path, piece_bytes(self._digest, job, piece))

    def replace(self, job: int, piece: Piece) -> None:
        """For work whose latest piece holds all that came before."""
        self.add(job, piece)
        for file in piece_files(self._path)[0]:
            if (file.job, file.work) == (job, self._digest) and file.runs != piece.runs:
                with suppress(OSError):
                    file.path.unlink()

    def notices(self) -> list[str]:
        """Says so if another version made some of the runs that `pieces` gave."""
        others = {version: n for version, n in self._used.items() if version != __version__}
        if not others:
            return []
        made = listing(f"{counted(n, 'run')} made by epispace {v}" for v, n in others.items())
        return [
            f"This result keeps {made}, which may differ from what this version, {__version__}, "
            "gives. To start afresh, choose another folder or delete this one."
        ]

    def _claim(self) -> None:
        """Pieces without a label are listed now, so that none which comes later is trusted."""
        unlabelled = sorted(each.path.name for each in self._own if each.work is None)
        self._folder.note(work=self._work, unlabelled={self._digest: unlabelled})
        with writing(self._path):
            self._path.mkdir(exist_ok=True)
        remove_partials(self._path)
        self._claimed = True

    def _free_path(self, stem: str) -> Path:
        names = itertools.chain([stem], (f"{stem}-{k}" for k in itertools.count(2)))
        paths = (self._path / f"{name}.npz" for name in names)
        return next(
            path
            for path in paths
            if not os.path.lexists(path) or (path in self._damaged and not path.is_symlink())
        )


def stored_seed(folder: Folder) -> int | None:
    """The seed of unfinished work, for a scenario that names none to carry on with."""
    seed = folder.manifest.get("work", {}).get("run", {}).get("seed")
    return seed if piece_files(folder.path / PIECES)[0] else None


def require_no_pieces(folder: Folder, command: str) -> None:
    """For a command that stores no runs, any that are there are of different work."""
    if piece_files(folder.path / PIECES)[0]:
        stored = folder.manifest.get("work", {}).get("command")
        raise _different_work(folder, _differences(stored, command, ".command"))


def discard_pieces(folder: Folder) -> None:
    """Remove the pieces of the manifest's work, and their folder if it holds nothing else."""
    place = folder.path / PIECES
    digest = _digest(folder.manifest.get("work", {}))
    files, stumps = piece_files(place)
    with suppress(OSError):
        for path in stumps + [each.path for each in files if _belongs(each, digest, folder)]:
            if not path.is_symlink():
                path.unlink()
        remove_partials(place)
        place.rmdir()


def _digest(work: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(work, sort_keys=True).encode()).hexdigest()


def _belongs(file: PieceFile, digest: str, folder: Folder) -> bool:
    """A piece without a label is the manifest's, unless it came after `Store` had listed those."""
    if file.work is not None:
        return file.work == digest
    listed = folder.manifest.get("unlabelled", {}).get(digest)
    return listed is None or file.path.name in listed


def _different_work(folder: Folder, differences: list[str]) -> EpispaceError:
    return EpispaceError(
        f"{folder.path}: this folder holds runs of different work: {'; '.join(differences[:4])}. "
        "Choose another folder, or delete this one to start again."
    )


def _differences(stored: Any, wanted: Any, key: str = "") -> list[str]:
    if isinstance(stored, dict) and isinstance(wanted, dict):
        return [
            difference
            for name in {**stored, **wanted}
            for difference in _differences(stored.get(name), wanted.get(name), f"{key}.{name}")
        ]
    if stored == wanted:
        return []
    if key == ".data":
        return ["the space's input data differ"]
    was, now = ("not set" if value is None else json.dumps(value) for value in (stored, wanted))
    return [f"{key[1:]} was {was} and is now {now}"]
