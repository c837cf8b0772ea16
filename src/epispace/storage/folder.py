"""An output folder. Its manifest lists what epispace wrote, and nothing else is ever replaced."""

import hashlib
import json
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from epispace.errors import EpispaceError
from epispace.storage.files import is_partial, partial_in, remove_partials, write_whole, writing
from epispace.storage.lock import LOCK, locked
from epispace.storage.results import FORMAT, kind_of

MANIFEST = ".epispace.json"
REPORT = ("report.html", "summary.json", "result.nc")  # what every output has
# The kinds of answer whose files other commands read.
_MAKE_INPUTS = ("town", "network", "fit", "forecast", "population")


@contextmanager
def locked_folder(path: str | os.PathLike[str]) -> Iterator["Folder"]:
    """The folder, which nobody else can write until the block ends."""
    Folder(path)  # not even a lock is put into a folder that is not ours
    with locked(Path(path)):
        yield Folder(path)


class Folder:
    """In the manifest, ``written`` has each file's digests, and the kind of answer that made it."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        """Check that the folder may be written. It is made when first needed."""
        self.path = Path(path)
        self.manifest: dict[str, Any] = {"format": FORMAT, "files": []}
        places = self.path, *self.path.absolute().parents
        nearest = next(each for each in places if os.path.lexists(each))
        if not os.path.isdir(nearest) or not os.access(nearest, os.W_OK):  # noqa: PTH112 - never raises
            raise EpispaceError(
                f"{self.path}: {nearest} is not a folder that can be written. Choose another."
            )
        with writing(self.path):
            names = {each.name for each in self.path.glob("*") if not is_partial(each)} - {LOCK}
        if MANIFEST in names:
            self.manifest = self._read_manifest()
        elif names:
            raise EpispaceError(
                f"{self.path}: this folder holds files that epispace did not write. "
                "Choose a new or empty folder."
            )

    def note(self, **entries: Any) -> None:
        """Add to the manifest."""
        with writing(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
        self.manifest |= entries
        write_whole(self.path / MANIFEST, json.dumps(self.manifest, indent=1).encode())

    def require_replaceable(self, names: Iterable[str]) -> None:
        """Refuse if one of these files is there, and is not as epispace left it."""
        for name in names:
            if os.path.lexists(self.path / name) and not self._is_ours(name):
                changed = " as it is now" if name in self.manifest["files"] else ""
                raise EpispaceError(
                    f"{self.path / name}: epispace did not write this file{changed}, and will not "
                    "replace it. Move it away, and run the same command again."
                )

    def publish(self, files: Mapping[str, bytes], kind: str = "") -> None:
        """Replace the earlier output. Nothing changes unless every file could be written.

        A town's tables, exported graphs and written scenarios give way only to their own ``kind``.
        """
        self.require_replaceable(files)
        earlier = self._earlier(files)
        inputs = {name: each for name, each in earlier.items() if _is_input(name, each, kind)}
        for name in sorted(inputs.keys() & files.keys()):
            raise EpispaceError(
                f"{self.path / name}: `{inputs[name]['kind']}` wrote this file, and `{kind}` will "
                "not replace it. Choose another folder."
            )
        new = {
            name: {"kind": kind, "sha256": [hashlib.sha256(content).hexdigest()]}
            for name, content in files.items()
        }
        meanwhile = earlier | new  # a kill may leave either
        for name in earlier.keys() & new.keys():
            meanwhile[name] = {
                "kind": kind,
                "sha256": new[name]["sha256"] + earlier[name]["sha256"],
            }
        staging = partial_in(self.path)
        try:
            with writing(self.path):
                staging.mkdir(parents=True)
                for name, content in files.items():
                    (staging / name).write_bytes(content)
                self._list(meanwhile)
                for name in files:
                    (staging / name).replace(self.path / name)
                for name in earlier.keys() - files.keys() - inputs.keys():
                    (self.path / name).unlink(missing_ok=True)
                self._list(inputs | new)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
            remove_partials(self.path)

    def _list(self, written: Mapping[str, Any]) -> None:
        self.note(files=sorted(written), written=written)

    def _earlier(self, checked: Iterable[str]) -> dict[str, Any]:
        """The records of the files that are still ours, given that the ``checked`` ones are."""
        written = self.manifest.get("written", {})
        found = {}
        for name in self.manifest["files"]:
            if (self.path / name).exists() and (name in checked or self._is_ours(name)):
                found[name] = written.get(name) or {
                    "kind": kind_of(self.path / "result.nc"),
                    "sha256": [_digest(self.path / name)],
                }
        return found

    def _is_ours(self, name: str) -> bool:
        """Version 0.1.0 kept no digests, so its list is taken at its word."""
        path = self.path / name
        if name not in self.manifest["files"] or path.is_symlink() or not path.is_file():
            return False
        record = self.manifest.get("written", {}).get(name)
        return record is None or _digest(path) in record["sha256"]

    def _read_manifest(self) -> dict[str, Any]:
        try:
            manifest = json.loads((self.path / MANIFEST).read_text())
            if manifest["format"] <= FORMAT:
                _check_manifest(manifest)
                return manifest
        except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
            raise EpispaceError(
                f"{self.path / MANIFEST}: this file is damaged ({error}). Choose another folder."
            ) from None
        raise EpispaceError(f"{self.path}: a newer epispace wrote this folder. Upgrade epispace.")


def _check_manifest(manifest: dict[str, Any]) -> None:
    if any(Path(name).name != name for name in manifest["files"]):
        raise ValueError("it names files outside the folder")
    for each in manifest.get("written", {}).values():
        if not (isinstance(each["kind"], str) and isinstance(each["sha256"], list)):
            raise ValueError("it does not say what was written")
    if not all(isinstance(manifest.get(key, {}), dict) for key in ("work", "unlabelled")):
        raise ValueError("it does not describe the work")


def _is_input(name: str, record: Mapping[str, Any], kind: str) -> bool:
    """Whether another kind of answer wrote this for commands to read, and not for its report."""
    is_for_report = name in REPORT or name.startswith("by_")
    is_level = record["kind"] == "compare" and (name.endswith(".toml") or "-" in name)
    makes_inputs = record["kind"] in _MAKE_INPUTS or is_level
    return makes_inputs and record["kind"] != kind and not is_for_report


def _digest(path: Path) -> str | None:
    with suppress(OSError), path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
    return None
