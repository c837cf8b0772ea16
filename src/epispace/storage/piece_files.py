"""One piece as a file: an ``.npz`` archive, whose comment says what it belongs to."""

import io
import json
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from epispace._version import __version__
from epispace.engines.common.problem import Arrays

UNLABELLED_VERSION = "0.1.0"  # the only one whose pieces have no comment
_NAME = re.compile(r"(\d+)-(\d+)-(\d+)(-\d+)?\.npz")
_ZIP = b"PK\x03\x04"
_DAMAGE = (OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error)


class Piece(NamedTuple):
    """Runs ``first`` to ``first + runs - 1`` of one job."""

    first: int
    runs: int
    seconds: float
    arrays: Arrays


class PieceFile(NamedTuple):
    job: int
    first: int
    runs: int
    path: Path
    work: str | None  # the digest of the work that it belongs to
    version: str

    def read(self) -> Piece | None:
        """None if it is damaged."""
        try:
            with self.path.open("rb") as stream, np.load(stream, allow_pickle=False) as stored:
                arrays = dict(stored)
            seconds = float(arrays.pop("seconds"))
        except _DAMAGE:
            return None
        return Piece(self.first, self.runs, seconds, arrays)


def piece_bytes(work: str, job: int, piece: Piece) -> bytes:
    buffer = io.BytesIO()
    arrays: dict[str, Any] = {name: _narrow(array) for name, array in piece.arrays.items()}
    np.savez(buffer, seconds=piece.seconds, **arrays)
    label = {"work": work, "runs": [job, piece.first, piece.runs], "version": __version__}
    with zipfile.ZipFile(buffer, "a") as archive:
        archive.comment = json.dumps(label).encode()
    return buffer.getvalue()


def piece_files(folder: Path) -> tuple[list[PieceFile], list[Path]]:
    """The pieces in a folder, and the stumps of pieces that were cut short. Not other files."""
    found, stumps = [], []
    for path in folder.glob("*.npz"):
        if not (match := _NAME.fullmatch(path.name)) or not path.is_file():
            continue
        job, first, runs = map(int, match.groups()[:3])
        try:
            with zipfile.ZipFile(path) as archive:
                archive.getinfo("seconds.npy")
                comment = archive.comment
            if not comment:
                found.append(PieceFile(job, first, runs, path, None, UNLABELLED_VERSION))
            elif (label := json.loads(comment))["runs"] == [job, first, runs]:
                found.append(PieceFile(job, first, runs, path, label["work"], label["version"]))
        except zipfile.BadZipFile:
            with path.open("rb") as stream:
                if _ZIP.startswith(stream.read(len(_ZIP))):
                    stumps.append(path)
        except (*_DAMAGE, TypeError):
            continue
    return found, stumps


def _narrow(array: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
    """Counts in the fewest bytes that hold them, which is far quicker than compressing."""
    if array.dtype != np.int64 or not array.size or array.min() < 0:
        return array
    return array.astype(np.min_scalar_type(-int(array.max()) - 1))
