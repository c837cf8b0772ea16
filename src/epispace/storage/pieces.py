"""Finished pieces of work on disk, from which an interrupted command carries on."""

import io
import json
import re
import shutil
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from epispace.engines.common.problem import Arrays
from epispace.errors import EpispaceError
from epispace.storage.files import write_whole, writing
from epispace.storage.folder import Folder

PIECES = "pieces"
_NAME = re.compile(r"(\d+)-(\d+)-(\d+)\.npz")


class Piece(NamedTuple):
    """Runs ``first`` to ``first + runs - 1`` of one job."""

    first: int
    runs: int
    seconds: float
    arrays: Arrays


class Store:
    """The pieces in a folder. They all belong to the work that its manifest describes."""

    def __init__(self, folder: Folder, work: Mapping[str, Any]) -> None:
        self._folder = folder
        self._path = folder.path / PIECES
        self._work = json.loads(json.dumps(work))
        self._found: dict[int, list[tuple[int, int, Path]]] = defaultdict(list)
        for path in self._path.glob("*.npz"):
            if match := _NAME.fullmatch(path.name):
                job, first, runs = map(int, match.groups())
                self._found[job].append((first, runs, path))
        self._claimed = bool(self._found)
        if self._found and (found := _differences(folder.manifest.get("work", {}), self._work)):
            raise EpispaceError(
                f"{folder.path}: this folder holds runs of different work: {'; '.join(found[:4])}. "
                "Choose another folder, or delete this one to start again."
            )

    def pieces(self, job: int, runs: int) -> Iterator[Piece]:
        """The job's stored pieces below ``runs``, in order. A damaged one is simply made again."""
        reached = 0
        for first, count, path in sorted(self._found[job]):
            if first < reached or first + count > runs:
                continue
            try:
                with np.load(path, allow_pickle=False) as stored:
                    arrays = dict(stored)
                seconds = float(arrays.pop("seconds"))
            except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error):
                continue
            reached = first + count
            yield Piece(first, count, seconds, arrays)

    def add(self, job: int, piece: Piece) -> None:
        if not self._claimed:
            self._folder.note(work=self._work)
            with writing(self._path):
                self._path.mkdir(exist_ok=True)
            self._claimed = True
        buffer = io.BytesIO()
        arrays: dict[str, Any] = {name: _narrow(array) for name, array in piece.arrays.items()}
        np.savez(buffer, seconds=piece.seconds, **arrays)
        write_whole(self._path / f"{job}-{piece.first}-{piece.runs}.npz", buffer.getvalue())


def stored_seed(folder: Folder) -> int | None:
    """The seed of unfinished work, for a scenario that names none to carry on with."""
    has_pieces = any((folder.path / PIECES).glob("*.npz"))
    return folder.manifest.get("work", {}).get("run", {}).get("seed") if has_pieces else None


def discard_pieces(folder: Folder) -> None:
    shutil.rmtree(folder.path / PIECES, ignore_errors=True)


def _narrow(array: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
    """Counts in the fewest bytes that hold them, which is far quicker than compressing."""
    if array.dtype != np.int64 or not array.size or array.min() < 0:
        return array
    return array.astype(np.min_scalar_type(-int(array.max()) - 1))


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
